"""NumPy's .npy and .npz files, with every header checked before its array is made."""

import io
import math
import zipfile
from typing import IO

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.formats.archives import members_of
from nhfs_jax.files.formats.guards import refusing_damage


def read_arrays(content: bytes) -> dict[str, np.ndarray]:
    """Return the arrays by name. That of an .npy file has the name ""."""
    with refusing_damage("file"):
        if content.startswith(b"PK"):
            return _read_archive(content)
        return {"": _read_array(io.BytesIO(content), len(content))}


def _read_archive(content: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = members_of(archive)
        limits.check_limit(len(members), limits.MAX_COLUMNS, "arrays")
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
