"""What the attributes of an HDF5 dataset say of its values, by the conventions of netCDF and CF.

xarray's decoding leaves out the valid range, and is slow to import.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nhfs_jax.files.errors import counted

if TYPE_CHECKING:
    import h5py


def decoded(stored: np.ndarray, dataset: "h5py.Dataset", name: str, notes: list[str]) -> np.ndarray:
    """Blank what is filler, invalid or never written, and scale the rest."""
    values, kind = stored, stored.dtype.kind
    if kind + text_of(dataset, "_Unsigned").lower() in ("itrue", "ufalse"):
        values = stored.view(stored.dtype.str.translate(str.maketrans("iu", "ui")))

    def like_values(numbers: list[Any]) -> np.ndarray:
        """An attribute may be more precise than the samples, or have their wrong sign."""
        array = np.array(numbers)
        is_alike = kind == "f" or (values is not stored and array.dtype.kind in "iu")
        return array.astype(values.dtype) if is_alike else array

    scale = next(iter(numbers_of(dataset, "scale_factor")), 1)
    offset = next(iter(numbers_of(dataset, "add_offset")), 0)
    is_packed = (scale, offset) != (1, 0)
    scaled = values * np.float64(scale) + np.float64(offset) if is_packed else values

    fillers = [*numbers_of(dataset, "_FillValue"), *numbers_of(dataset, "missing_value")]
    if not dataset.dtype.names and np.any(dataset.fillvalue):  # The default, 0, is also a sample.
        fillers += list(np.ravel(dataset.fillvalue))
    filled = np.isin(values, like_values(fillers)) | _unwritten(dataset, values.shape)

    invalid, ends = np.zeros_like(filled), numbers_of(dataset, "valid_range")
    limits = (
        ends[:1] or numbers_of(dataset, "valid_min"),
        ends[1:] or numbers_of(dataset, "valid_max"),
    )
    for limit, is_beyond in zip(limits, (np.less, np.greater), strict=True):
        # On packed integers, a limit that is a float is in the units of the scaled values.
        if limit and is_packed and kind in "iu" and isinstance(limit[0], np.floating):
            invalid |= is_beyond(scaled, limit[0]) & (abs(scaled - limit[0]) > abs(scale) / 2)
        elif limit and kind != "c":
            invalid |= is_beyond(values, like_values(limit)[0])

    for marked, what in (filled, "fill value"), (invalid & ~filled, "invalid value"):
        if marked.any():
            notes.append(f"{name} has {counted(int(marked.sum()), what)}, taken as missing")
            scaled = np.where(marked, np.nan, scaled)
    if is_packed:
        notes.append(f"{name} was scaled by {scale:.9g} and offset by {offset:.9g}, as it states")
    return scaled


def _unwritten(dataset: "h5py.Dataset", shape: tuple[int, ...]) -> np.ndarray | bool:
    if not dataset.chunks:
        return False
    counts = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() >= math.prod(counts):
        return False
    unwritten = np.ones(shape, bool)

    def clear(chunk: Any) -> None:
        spans = zip(chunk.chunk_offset, dataset.chunks, strict=True)
        unwritten[tuple(slice(start, start + size) for start, size in spans)] = False

    dataset.id.chunk_iter(clear)
    return unwritten


def numbers_of(node: Any, name: str) -> list[Any]:
    values = _attribute(node, name)
    return list(values) if values.dtype.kind in "iuf" else []


def text_of(node: Any, name: str) -> str:
    values = _attribute(node, name)
    text = values[0] if len(values) == 1 else None
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    return str(text) if isinstance(text, str) else ""


def _attribute(node: Any, name: str) -> np.ndarray:
    try:
        return np.ravel(node.attrs.get(name, []))
    except TypeError:  # NumPy has no such type.
        return np.empty(0)
