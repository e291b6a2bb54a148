"""HDF5 files, which include netCDF-4 and MATLAB 7.3. Nothing outside the file is opened."""

import functools
import io
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import counted, quoted
from nhfs_jax.files.formats.guards import import_extra
from nhfs_jax.files.formats.isolation import read_isolated
from nhfs_jax.files.workspace.tree import Path, Variable, Workspace

if TYPE_CHECKING:
    import h5py

_ELSEWHERE = "stored outside the file, which is never followed"
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical|struct")
_QUANTITY = re.compile(r"\s*(\d+\.?\d*(?:[eE][+-]?\d+)?)\s*([^\W\d]*)\s*")
_GROWTH = 4  # The arrays, a chunk, and the copies that scaling makes.


def read_hdf5(content: bytes, is_matlab: bool = False) -> Workspace:
    what = "MATLAB 7.3 file" if is_matlab else "HDF5 file"
    import_extra("h5py", "hdf5", f"this {what}")
    reader = functools.partial(_load, is_matlab=is_matlab)
    return read_isolated(reader, content, what, _GROWTH * limits.MAX_FILE_BYTES)


def _load(content: bytes, is_matlab: bool) -> Workspace:
    import h5py

    workspace = Workspace(is_matlab)
    with h5py.File(io.BytesIO(content), "r") as file:
        datasets, size = [], 0
        for path, dataset in _datasets(workspace, (), file, set()):
            workspace.reserve(dataset.size * max(len(_numeric_fields(dataset.dtype)), 1))
            size += dataset.nbytes
            chunk_size = math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize
            limits.check_unpacked(max(size, chunk_size))
            datasets.append((path, dataset))
        for path, dataset in datasets:
            _add_dataset(workspace, path, dataset)
    return workspace


def _datasets(
    workspace: Workspace, path: Path, node: Any, seen: set[Any]
) -> Iterator[tuple[Path, "h5py.Dataset"]]:
    """Yield the datasets of numbers, and enter the attributes and all else in the workspace."""
    import h5py

    if node.id in seen:  # Hard links may form a loop.
        return
    seen.add(node.id)
    is_dataset = isinstance(node, h5py.Dataset)
    matlab_class = _text(node, "MATLAB_class") or "struct"
    is_empty_or_sparse = "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs
    if is_empty_or_sparse or not _MATLAB_NUMBERS.fullmatch(matlab_class):
        return workspace.skip(path)
    if is_dataset and (reason := _why_unreadable(node)):
        return workspace.skip(path, reason)
    workspace.attributes += _attributes(workspace, path, node)
    if is_dataset:
        yield path, node
    for key in node if isinstance(node, h5py.Group) else ():
        name = key if isinstance(key, str) else key.decode("latin-1")
        link = node.id.links.get_info(key.encode() if isinstance(key, str) else key).type
        # A soft link leads to what is visited anyway, or else through an external one.
        if link == h5py.h5l.TYPE_HARD and name not in ("#refs#", "#subsystem#"):
            yield from _datasets(workspace, (*path, name), node[key], seen)
        elif link == h5py.h5l.TYPE_SOFT:
            workspace.skip((*path, name), "only a link")
        elif link != h5py.h5l.TYPE_HARD:
            workspace.skip((*path, name), _ELSEWHERE)


def _why_unreadable(dataset: "h5py.Dataset") -> str | None:
    import h5py

    # These come first, since even to ask for the shape may open the other files.
    if dataset.is_virtual or dataset.external:
        return _ELSEWHERE
    storage = dataset.id.get_create_plist()
    filters = [storage.get_filter(k)[0] for k in range(storage.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, filters)):
        return "compressed by a plug-in (h5repack -f GZIP=4 converts it)"
    try:
        has_numbers = dataset.dtype.base.kind in "biufc" or bool(_numeric_fields(dataset.dtype))
    except TypeError:  # NumPy has no such type.
        has_numbers = False
    return None if has_numbers and dataset.size else "not an array of numbers"


def _numeric_fields(dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if dtype[name].base.kind in "biufc"]


def _add_dataset(workspace: Workspace, path: Path, dataset: "h5py.Dataset") -> None:
    if not dataset.id.get_storage_size():
        return workspace.skip(path, "never written")
    fields = _numeric_fields(dataset.dtype)
    stored = np.asarray(dataset.fields(fields)[()] if fields else dataset[()])
    names = dataset.dtype.names or ()
    if tuple(map(str.casefold, names)) in _COMPLEX_FIELDS and len(fields) == 2:
        joined = stored[fields[0]].astype(np.result_type(stored[fields[0]], np.complex64))
        joined.imag = stored[fields[1]]
        stored, names = joined, ()
    for name in names:
        if name not in fields:
            workspace.skip((*path, name))
    parts = {(*path, name): stored[name] for name in fields} if names else {path: stored}
    for part, values in parts.items():
        notes: list[str] = []
        values = _decoded(values, dataset, quoted(workspace.name_of(part)), notes)
        variable = workspace.add(part, values.T if workspace.is_matlab else values)
        variable.unit, variable.notes = _text(dataset, "units") or _text(dataset, "unit"), notes


def _decoded(
    values: np.ndarray, dataset: "h5py.Dataset", name: str, notes: list[str]
) -> np.ndarray:
    """Blank what is filler or was never written, and scale as the CF conventions say."""
    fillers = [*_numbers(dataset, "_FillValue"), *_numbers(dataset, "missing_value")]
    if not dataset.dtype.names and np.any(dataset.fillvalue):  # The default, 0, is also a sample.
        fillers += list(np.ravel(dataset.fillvalue))
    # An attribute may be more precise than the samples that it marks.
    missing = np.isin(values, np.array(fillers, values.dtype if values.dtype.kind == "f" else None))
    if dataset.chunks:
        missing |= _unwritten(dataset, values.shape)
    if missing.any():
        notes.append(f"{name} has {counted(int(missing.sum()), 'fill value')}, taken as missing")
        values = np.where(missing, np.nan, values)
    scale = next(iter(_numbers(dataset, "scale_factor")), 1)
    offset = next(iter(_numbers(dataset, "add_offset")), 0)
    if (scale, offset) != (1, 0):
        notes.append(f"{name} was scaled by {scale:.9g} and offset by {offset:.9g}, as it states")
        values = values * np.float64(scale) + np.float64(offset)
    return values


def _unwritten(dataset: "h5py.Dataset", shape: tuple[int, ...]) -> np.ndarray | bool:
    counts = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() >= math.prod(counts):
        return False
    unwritten = np.ones(shape, bool)

    def clear(chunk: Any) -> None:
        spans = zip(chunk.chunk_offset, dataset.chunks, strict=True)
        unwritten[tuple(slice(start, start + size) for start, size in spans)] = False

    dataset.id.chunk_iter(clear)
    return unwritten


def _attributes(workspace: Workspace, path: Path, node: Any) -> Iterator[Variable]:
    """Yield the attributes that are one number, or a text like "2.5 kHz"."""
    for name in node.attrs:
        numbers, unit = _numbers(node, name), ""
        if quantity := _QUANTITY.fullmatch(_text(node, name)):
            numbers, unit = [float(quantity[1])], quantity[2]
        if len(numbers) == 1:
            unit = unit or _text(node, f"{name}_units") or _text(node, f"{name}_unit")
            full = (*path, str(name))
            yield Variable(full, workspace.name_of(full), np.array(numbers[0]), unit)


def _attribute(node: Any, name: str) -> np.ndarray:
    try:
        return np.ravel(node.attrs.get(name, []))
    except TypeError:  # NumPy has no such type.
        return np.empty(0)


def _numbers(node: Any, name: str) -> list[Any]:
    values = _attribute(node, name)
    return list(values) if values.dtype.kind in "iuf" else []


def _text(node: Any, name: str) -> str:
    values = _attribute(node, name)
    text = values[0] if len(values) == 1 else None
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    return str(text) if isinstance(text, str) else ""
