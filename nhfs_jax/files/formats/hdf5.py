"""HDF5 files, which include netCDF-4 and MATLAB 7.3. Nothing outside the file is opened."""

import functools
import io
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import quoted
from nhfs_jax.files.formats.conventions import decoded, numbers_of, text_of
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
    matlab_class = text_of(node, "MATLAB_class") or "struct"
    is_empty_or_sparse = "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs
    if is_empty_or_sparse or not _MATLAB_NUMBERS.fullmatch(matlab_class):
        return workspace.skip(path)
    if is_dataset and _is_field_of_structs(workspace, path, node):
        yield from _of_structs(workspace, path, node, seen)
        return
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


def _is_field_of_structs(workspace: Workspace, path: Path, dataset: "h5py.Dataset") -> bool:
    """MATLAB stores that as a reference for each struct. A cell array has a class of its own."""
    import h5py

    if not workspace.is_matlab or len(path) < 2 or "MATLAB_class" in dataset.attrs:
        return False
    is_inside = not (dataset.is_virtual or dataset.external)
    return is_inside and dataset.id.get_type().equal(h5py.h5t.STD_REF_OBJ)


def _of_structs(
    workspace: Workspace, path: Path, field: "h5py.Dataset", seen: set[Any]
) -> Iterator[tuple[Path, "h5py.Dataset"]]:
    """As in earlier versions, one number in each struct makes a vector."""
    limits.check_limit(field.size, limits.MAX_COLUMNS, "arrays")
    found: list[tuple[Path, h5py.Dataset]] = []
    for k, reference in enumerate(np.ravel(field[()]), 1):
        own = (*path[:-2], f"{path[-2]}({k})", path[-1])
        found += _datasets(workspace, own, field.file[reference], seen)
    if len(found) == field.size and all(
        len(own) == len(path) and x.size == 1 and not x.dtype.names for own, x in found
    ):
        workspace.reserve(field.size)
        workspace.add(path, np.array([x[()] for _, x in found]))
    else:
        yield from found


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
        values = decoded(values, dataset, quoted(workspace.name_of(part)), notes)
        variable = workspace.add(part, values.T if workspace.is_matlab else values)
        variable.unit, variable.notes = text_of(dataset, "units") or text_of(dataset, "unit"), notes


def _attributes(workspace: Workspace, path: Path, node: Any) -> Iterator[Variable]:
    """Yield the attributes that are one number, or a text like "2.5 kHz"."""
    for name in node.attrs:
        numbers, unit = numbers_of(node, name), ""
        if quantity := _QUANTITY.fullmatch(text_of(node, name)):
            numbers, unit = [float(quantity[1])], quantity[2]
        if len(numbers) == 1:
            unit = unit or text_of(node, f"{name}_units") or text_of(node, f"{name}_unit")
            full = (*path, str(name))
            yield Variable(full, workspace.name_of(full), np.array(numbers[0]), unit)
