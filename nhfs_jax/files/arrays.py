"""NumPy's .npy and .npz files, with every header checked before its array is made."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from typing import IO

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, quoted

_DAMAGE = (
    *(ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError),  # in a header
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),  # in an archive
)


def read_arrays(content: bytes) -> dict[str, np.ndarray]:
    """Return the arrays by name. That of an .npy file has the name ""."""
    try:
        # NumPy warns of headers written by Python 2, which it reads correctly.
        with warnings.catch_warnings(action="ignore"):
            if content.startswith(b"PK"):
                return _read_archive(content)
            return {"": _read_array(io.BytesIO(content), len(content))}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"the file is cut off or damaged ({quoted(str(error))}); save it again"
        ) from error


def take_named(arrays: dict[str, np.ndarray], *names: str) -> np.ndarray | None:
    """Remove and return the first array that has one of these names, in any letter case."""
    return next((arrays.pop(name) for name in arrays if name.casefold() in names), None)


def take_positive_number(arrays: dict[str, np.ndarray], *names: str) -> float | None:
    """Remove and return a single number stored under one of these names."""
    for name, array in arrays.items():
        if name.casefold() in names and array.size == 1:
            if array.dtype.kind not in "iuf" or not 0 < array.item() < math.inf:
                raise InputError(f"{quoted(name)} in the file must be a positive number")
            return float(arrays.pop(name).item())
    return None


def signal_names(name: str, count: int) -> list[str]:
    """Name the signals of one array, numbered from 1 as `--column` counts them."""
    return [name] if name and count == 1 else [f"{name or 'signal'} {k + 1}" for k in range(count)]


def _read_archive(content: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if not members or not all(member.filename.endswith(".npy") for member in members):
            raise InputError(
                "the file is a workbook or a zip archive, not a set of NumPy arrays; save the "
                "sheet as CSV, or unpack the archive"
            )
        limits.check_limit(len(members), limits.MAX_COLUMNS, "arrays")
        unpacked = sum(member.file_size for member in members)
        limits.check_limit(unpacked, limits.MAX_FILE_BYTES, "unpacked bytes")
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = _read_array(stream, member.file_size)
        return arrays


def _read_array(stream: IO[bytes], size: int) -> np.ndarray:
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "the file holds Python objects, which need pickle and are never loaded; save a plain "
            "array of numbers"
        )
    limits.check_limit(math.prod(max(length, 1) for length in shape), limits.MAX_VALUES, "values")
    declared, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if declared > held:
        raise InputError(
            f"the file is cut off: it holds {held:,} of the {declared:,} bytes that its array "
            "declares; save it again"
        )
    if declared < held:
        raise InputError("the file goes on after its array; save several arrays with numpy.savez")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
