"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import contextlib
import io
import math
import struct
import zlib

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.formats.guards import damaged, refusing_damage
from nhfs_jax.files.formats.hdf5 import read_hdf5
from nhfs_jax.files.formats.isolation import read_isolated
from nhfs_jax.files.formats.signatures import is_matlab_4
from nhfs_jax.files.workspace.tree import Path, Workspace

_WHAT = "MATLAB file"
_HEADER_BYTES = 128
_COMPRESSED = 15  # The type of an element.
_BLOCK = 2**12  # It unpacks to 5 MB at most.
_GROWTH = 20  # Complex numbers may be stored in two bytes, and SciPy makes copies.


def read_matlab(content: bytes) -> Workspace:
    if is_matlab_4(content):
        size = len(content)
    elif content[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        return read_hdf5(content, is_matlab=True)
    else:
        with refusing_damage(_WHAT):
            size = _unpacked_size(memoryview(content))
    return read_isolated(_load, content, _WHAT, _GROWTH * size)


def _unpacked_size(content: memoryview) -> int:
    """Unpack each variable and keep none of it, since the size that it states may be wrong."""
    order = "<" if content[126:128] == b"IM" else ">"
    position, total = _HEADER_BYTES, 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, position)
        element = content[position + 8 : position + 8 + size]
        position += 8 + size
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            for start in range(0, len(element), _BLOCK):
                total += len(inflater.decompress(element[start : start + _BLOCK]))
                limits.check_unpacked(total)
        else:
            total += len(element)
    if position != len(content):
        raise damaged(_WHAT, "it ends inside a variable")
    return total


def _load(content: bytes) -> Workspace:
    import scipy.io

    with contextlib.suppress(TypeError):  # SciPy cannot list a file with an object, like a table.
        listing = scipy.io.whosmat(io.BytesIO(content))
        declared = sum(math.prod(shape) for _, shape, kind in listing if kind != "sparse")
        limits.check_limit(declared, limits.MAX_VALUES, "values")
    workspace = Workspace(is_matlab=True)
    for name, value in scipy.io.loadmat(io.BytesIO(content)).items():
        if isinstance(value, scipy.io.matlab.MatlabOpaque) and name == "None":
            name = value.item()[0].decode("latin-1")  # SciPy leaves an object's name inside it.
        if not name.startswith("__"):
            _add(workspace, (name,), value)
    return workspace


def _add(workspace: Workspace, path: Path, value: object) -> None:
    if _is_numeric(value):
        workspace.reserve(np.size(value))  # type: ignore[arg-type]
        workspace.add(path, np.asarray(value))
    elif type(value) is np.ndarray and value.dtype.names and value.size:
        records = value.ravel(order="F")
        for field in value.dtype.names:
            _add_field(workspace, path, field, records[field])
    else:
        workspace.reserve(0)
        workspace.skip(path)


def _add_field(workspace: Workspace, path: Path, field: str, values: np.ndarray) -> None:
    """Add one field of a struct, or of an array of structs."""
    if len(values) == 1:
        _add(workspace, (*path, field), values[0])
    elif all(_is_numeric(value) and value.size == 1 for value in values):
        _add(workspace, (*path, field), np.array([value.item() for value in values]))
    else:
        for k, value in enumerate(values, 1):
            _add(workspace, (*path[:-1], f"{path[-1]}({k})", field), value)


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 0
