"""Read Fourier coefficients from a file of any supported format."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, counted, quoted
from nhfs_jax.files.formats.archives import unpack
from nhfs_jax.files.formats.foreign import refuse_by_name
from nhfs_jax.files.formats.signatures import Format
from nhfs_jax.files.reading import decode
from nhfs_jax.files.signals.coefficients import (
    INDEX_NAMES,
    PERIOD_NAMES,
    find_index_column,
    find_signals,
)
from nhfs_jax.files.source import Source, load
from nhfs_jax.files.table import Column, Table, find_name
from nhfs_jax.files.tables.arrays import (
    array_table,
    signal_names,
    split_fields,
    take_named,
    take_positive_number,
)
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.workspace.coefficients import coefficient_arrays
from nhfs_jax.files.workspace.tree import Workspace
from nhfs_jax.files.writing import printable


@dataclass(frozen=True, eq=False)
class CoefficientSet:
    """The Fourier coefficients of some signals, at indices that they share."""

    names: tuple[str, ...]
    """As in the file; pass them through `printable` before showing them."""
    values: np.ndarray
    """(signals, indices). complex64 if an array has single precision, else complex128."""
    indices: np.ndarray
    """Distinct integers, in the order of the file."""
    notes: tuple[str, ...]
    """What was skipped or assumed, as printable lines that the user should see."""
    period: float | None = None
    """The period, if a file of arrays stores one."""


def read_coefficients(
    source: Source,
    *,
    columns: Sequence[str | int] = (),
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    sheet: str | int | None = None,
) -> CoefficientSet:
    """Read coefficients, or raise `InputError`. The arguments are those of `read_samples`.

    In text, `columns` picks a signal by its name or by either of its columns.
    """
    options = TextOptions(skip_rows, delimiter, decimal, None, encoding, missing)
    refuse_by_name(source)
    content, file_format, notes = unpack(load(source))
    if file_format is Format.WAV:
        raise InputError("a WAV file holds samples, not Fourier coefficients; leave out --period")
    held = decode(content, file_format, options, sheet)
    if isinstance(held, Workspace):
        held = coefficient_arrays(held, columns, notes)
    if isinstance(held, Table):
        found = _from_table(held, columns)
    else:
        arrays = split_fields(held)
        period = take_positive_number(arrays, *PERIOD_NAMES)
        found = replace(_from_arrays(arrays, columns), period=period)

    notes += found.notes
    if len(flawed := np.argwhere(~np.isfinite(found.values))):
        signal, k = flawed[0]
        notes.append(
            f"{counted(len(np.unique(flawed[:, 0])), 'signal')} cannot be fitted for a missing or "
            f"infinite value, first {quoted(found.names[signal])} at index {found.indices[k]}"
        )
    return replace(found, notes=tuple(map(printable, notes)))


def _from_table(table: Table, keys: Sequence[str | int]) -> CoefficientSet:
    limits.check_limit(len(table.rows), limits.MAX_COEFFICIENTS, "coefficients")
    notes = list(table.notes)
    index = find_index_column(table)
    signals = find_signals(table, index, notes)
    if keys:
        signals = [signals[k] for k in dict.fromkeys(_find(table, signals, key) for key in keys)]
    for column in ([index] if index else []) + [part for _, parts in signals for part in parts]:
        column.require_usable()
        notes += column.notes

    values = np.zeros((len(signals), len(table.rows)), dtype=complex)
    for row, (_, parts) in zip(values, signals, strict=True):
        row[:] = parts[0].values
        if len(parts) == 2:
            row.imag = parts[1].values
    kept = np.flatnonzero(~np.isnan(values).all(axis=0))
    if not len(kept):
        raise InputError("no row holds a whole coefficient; check the export")
    if len(kept) < len(table.rows):
        first = table.rows[int(np.argmax(np.isnan(values).all(axis=0)))]
        count = counted(len(table.rows) - len(kept), "row")
        notes.append(f"skipped {count} with a missing coefficient, first at row {first}")

    if index:
        indices = _as_indices(index.values[kept], lambda k: f"row {table.rows[kept[k]]} of {index}")
    else:
        if table.empty_rows:
            notes.append(
                f"{table.skipped_rows_note()}; if a coefficient is missing there, write NA"
            )
        indices = _default_indices(len(table.rows), notes)[kept]
    return CoefficientSet(
        tuple(name for name, _ in signals), values[:, kept], indices, tuple(notes)
    )


def _find(table: Table, signals: list[tuple[str, list[Column]]], key: str | int) -> int:
    for k, (name, _) in enumerate(signals):
        if name == key:
            return k
    column = table.find(key)
    for k, (_, parts) in enumerate(signals):
        if column in parts:
            return k
    raise InputError(f"{column} holds no coefficients; choose another with --column")


def _from_arrays(arrays: dict[str, np.ndarray], keys: Sequence[str | int]) -> CoefficientSet:
    batches = {k: a for k, a in arrays.items() if a.dtype.kind in "iufc" and a.ndim and a.shape[-1]}
    # Real arrays that are too narrow to be signals, or that come in parts, make a table.
    if batches and not any(map(np.iscomplexobj, batches.values())):
        shapes = [a.shape for name, a in batches.items() if name.casefold() not in INDEX_NAMES]
        is_narrow = len(shapes) == 1 and len(shapes[0]) == 2 and shapes[0][1] in (2, 3)
        if is_narrow or len(shapes) > 1:
            return _from_table(array_table(arrays, "columns" if is_narrow else "rows"), keys)

    notes = [
        f"array {quoted(k)} holds no coefficients and was skipped"
        for k in arrays
        if k not in batches
    ]
    given = take_named(batches, *INDEX_NAMES)
    if not batches:
        raise InputError("the file holds no array of coefficients; save one of shape (..., L)")
    for name, array in list(batches.items()):
        if not np.iscomplexobj(array) and len(batches) > 1:
            notes.append(f"array {quoted(name)} is not complex and was skipped")
            del batches[name]
        elif not np.iscomplexobj(array):
            notes.append("the array is real, so every imaginary part is 0")
        elif array.shape[1:] == (1,):
            batches[name] = array.T
    lengths = {array.shape[-1] for array in batches.values()}
    if len(lengths) > 1 or (given is not None and {given.size} != lengths):
        raise InputError(
            "the arrays differ in length; save coefficients of shape (..., L) and 'indices' of "
            "shape (L,)"
        )
    (length,) = lengths
    counts = {name: math.prod(array.shape[:-1]) for name, array in batches.items()}
    limits.check_limit(length, limits.MAX_COEFFICIENTS, "coefficients")
    limits.check_limit(sum(counts.values()), limits.MAX_COEFFICIENT_SIGNALS, "signals")
    limits.check_limit(sum(counts.values()) * length, limits.MAX_VALUES, "values")

    names = [signal for name, count in counts.items() for signal in signal_names(name, count)]
    values = np.concatenate([array.reshape(-1, length) for array in batches.values()])
    is_single = values.dtype.char in "efF"
    values = values.astype(np.complex64 if is_single else np.complex128, copy=False)
    if keys:
        picked = list(dict.fromkeys(find_name(names, key) for key in keys))
        names, values = [names[k] for k in picked], values[picked]
    if given is None:
        indices = _default_indices(length, notes)
    else:
        indices = _as_indices(given.ravel(), lambda k: f"entry {k + 1} of the indices")
    return CoefficientSet(tuple(names), values, indices, tuple(notes))


def _default_indices(length: int, notes: list[str]) -> np.ndarray:
    notes.append(f"the file gives no indices, so they were taken as 1 to {length}")
    return np.arange(1, length + 1)


def _as_indices(values: np.ndarray, place: Callable[[int], str]) -> np.ndarray:
    real = values.real.astype(float)
    valid = (values == np.round(real)) & (np.abs(real) <= limits.MAX_INDEX)
    if not valid.all():
        k = int(np.argmin(valid))
        raise InputError(
            f"the index in {place(k)} is {'missing' if np.isnan(real[k]) else values[k]}; write "
            f"a whole number within ±{limits.MAX_INDEX:,}"
        )
    indices = real.astype(np.int64)
    repeats = np.delete(np.arange(len(indices)), np.unique(indices, return_index=True)[1])
    if len(repeats):
        k = int(repeats[0])
        raise InputError(f"the index {indices[k]} in {place(k)} is a repeat; keep only one of them")
    return indices
