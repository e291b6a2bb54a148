"""The bytes of a file or of standard input."""

import os
import sys
from typing import BinaryIO

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError

Source = str | os.PathLike[str]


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


def _read_within_limit(stream: BinaryIO) -> bytes:
    """A pipe has no size to check beforehand."""
    chunks, size = [], 0
    while chunk := stream.read(2**24):
        size += len(chunk)
        limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes")
        chunks.append(chunk)
    return b"".join(chunks)
