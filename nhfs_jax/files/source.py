"""The bytes of a file or of standard input, and the format that they show."""

import os
import re
import sys
from typing import BinaryIO, Literal

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError

Source = str | os.PathLike[str]

_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"\x89HDF|CDF[\x01\x02\x05]|MATLAB \d\.\d MAT|PAR1\x15": "a binary data set; export CSV",
    rb"fLaC|OggS|ID3[\x02-\x04]|FORM....AIF|....ftyp": "audio that is not WAV; convert it to WAV",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the array with numpy.save",
    rb"%PDF-": "a PDF document; export the data as CSV",
    rb"\s*<(\?xml|!DOCTYPE|!doctype|html)": "HTML or XML; export the data as CSV",
    rb'\s*(\{\s*"|\[\s*[\[{]|\[\s*-?[\d.]+\s*,)': "JSON; export the data as CSV",
}


def load(source: Source) -> bytes:
    """Return all of a file, or of standard input for "-"."""
    name = "standard input" if source == "-" else f"'{os.fspath(source)}'"
    try:
        if source == "-":
            if sys.stdin is None:
                raise InputError("standard input is closed; name a file")
            content = _read_within_limit(sys.stdin.buffer)
        else:
            limits.check_limit(os.path.getsize(source), limits.MAX_FILE_BYTES, "bytes")
            with open(source, "rb") as file:
                content = _read_within_limit(file)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error
    if not content:
        raise InputError(f"{name} is empty; export the data again")
    return content


def detect_format(content: bytes) -> Literal["wav", "npy", "npz", "text"]:
    """Go by the content, since standard input has no extension and a file's may be wrong."""
    if content[:4] in (b"RIFF", b"RIFX", b"RF64"):
        return "wav"
    if content.startswith(b"\x93NUMPY"):
        return "npy"
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    for signature, description in _UNSUPPORTED.items():
        if re.match(signature, content[:256], re.DOTALL):
            raise InputError(f"the file is {description}")
    return "text"


def _read_within_limit(stream: BinaryIO) -> bytes:
    """A pipe has no size to check beforehand."""
    chunks, size = [], 0
    while chunk := stream.read(2**24):
        size += len(chunk)
        limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes")
        chunks.append(chunk)
    return b"".join(chunks)
