"""Output that cannot damage an existing file, run in a spreadsheet or drive a terminal."""

import csv
import io
import os
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

_FORMULA_STARTS = ("=", "+", "-", "@")
# Controls, invisible formatting (which includes direction overrides), surrogates, line breaks.
_UNPRINTABLE_CATEGORIES = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Give `path` this content, or raise OSError and leave it as it was.

    An existing file keeps its permissions, and a symbolic link keeps pointing at it.
    """
    write_together({os.fspath(path): content})


def write_together(contents: Mapping[str, bytes]) -> None:
    """Do as `write_atomically` for several files: if one fails, none is replaced."""
    # A pipe or a device must not be replaced by a file.
    streams = [path for path in contents if os.path.exists(path) and not os.path.isfile(path)]
    files = {path: Path(os.path.realpath(path)) for path in contents if path not in streams}
    with ExitStack() as tidy, ExitStack() as undo:

        def spare_name(target: Path) -> Path:
            name = target.with_name(f".{secrets.token_hex(8)}.tmp")
            tidy.callback(_remove, name)
            return name

        staged = {path: spare_name(target) for path, target in files.items()}
        try:
            for path, target in files.items():
                _write_like(target, staged[path], contents[path])
            for path in streams:
                Path(path).write_bytes(contents[path])
            for later, (path, target) in zip(range(len(files))[::-1], files.items(), strict=True):
                restore = partial(_remove, target)
                if later and target.exists():  # A later renaming may yet fail.
                    restore = partial(os.replace, shutil.copy2(target, spare_name(target)), target)
                os.replace(staged[path], target)
                if later:
                    undo.callback(restore)
        except OSError as error:
            raise OSError(error.errno, error.strerror or str(error), path) from error
        undo.pop_all()


def _write_like(target: Path, temporary: Path, content: bytes) -> None:
    with open(temporary, "xb") as file:
        if target.exists():
            shutil.copymode(target, temporary)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _remove(path: Path) -> None:
    if os.path.exists(path):
        path.unlink()


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Return a UTF-8 CSV table. Numbers keep every digit, None is empty, and text stays text."""
    output = io.StringIO()
    # Quoting all text also holds it together in a spreadsheet that splits at semicolons.
    writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in (header, *rows):
        writer.writerow([_as_text(cell) if isinstance(cell, str) else cell for cell in row])
    return output.getvalue().encode()


def printable(text: str) -> str:
    r"""Spell out the characters that a terminal would obey rather than show, as in `\x1b`."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNPRINTABLE_CATEGORIES
        else character
        for character in text
    )


def _as_text(cell: str) -> str:
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
