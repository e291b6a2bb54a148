"""Formats that would pass for a table of samples, and be misread as one."""

import os
import re

from nhfs_jax.files.errors import InputError

_HEAD_BYTES = 2**16
_COMTRADE = (
    "a COMTRADE record, which holds unscaled counts; convert it with the package comtrade: "
    "comtrade.load_as_dataframe(FILE).to_csv('record.csv')"
)
_TOUCHSTONE = "Touchstone: a frequency response, which is no sum of cosines; give a record in time"
_START = rb"(?i)(?:\xef\xbb\xbf)?"
# A .cff file's first heading, or the counts of channels in the second row of a .cfg file.
_CONFIGURATION = re.compile(
    _START + rb"(?:\s*-{3} *file type: *CFG|[^\n]*\n *\d+ *, *\d+ *A *, *\d+ *D[ ,]*\r?\n)"
)
# Below any comments: the version, or options in any order. Fewer may be a row of units.
_OPTIONS = re.compile(
    _START + rb"(?:\s*+![^\n]*+)*+\s*+(?:\[version\] +2|#"
    rb"(?=.*\b[syzhg]\b)(?=.*\b(?:db|ma|ri)\b)(?=.*(?:hz|\br)\b)"
    rb"(?:[ \t]*\b(?:[kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+[\d.e+]+)\b){3,4}[ \t.]*[!\r\n])"
)


def refuse_by_content(content: bytes) -> None:
    for signature, description in (_CONFIGURATION, _COMTRADE), (_OPTIONS, _TOUCHSTONE):
        if signature.match(content, 0, _HEAD_BYTES):
            raise InputError(f"the file is {description}")


def refuse_by_name(path: str | os.PathLike[str]) -> None:
    """Touchstone's options may all be left out, and COMTRADE's data tell nothing by themselves."""
    stem, extension = os.path.splitext(path)
    if re.fullmatch(r"(?i)\.s\d+p", extension):
        raise InputError(f"the file is {_TOUCHSTONE}")
    beside = stem + (".CFG" if extension.isupper() else ".cfg")
    if extension.lower() == ".dat" and os.path.isfile(beside) and os.access(beside, os.R_OK):
        with open(beside, "rb") as file:
            if _CONFIGURATION.match(file.read(_HEAD_BYTES)):
                raise InputError(f"the file is part of {_COMTRADE}")
