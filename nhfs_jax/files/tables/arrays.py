"""Lay the arrays of an .npy or .npz file out as the columns of a table."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, counted, quoted
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.time.calendar import from_datetime64
from nhfs_jax.files.time.grid import is_on_grid

_FEW_SAMPLES = 16  # A shorter last axis more likely counts channels.


def array_table(
    arrays: dict[str, np.ndarray], layout: str | None, keys: Sequence[str | int] = ()
) -> Table:
    """Take the arrays as long as the first that `keys` name, or else of the commonest length."""
    arrays = split_fields(arrays)
    step = take_positive_number(arrays, "step", "dt")
    rate = take_positive_number(arrays, "rate", "fs", "sr", "sample_rate", "samplerate")
    if step and rate and abs(step * rate - 1) > 1e-6:
        raise InputError("the step and the rate in the file disagree; remove one of them")
    mask = take_named(arrays, "mask")
    usable = {k: a for k, a in arrays.items() if a.size > 1 and a.dtype.kind in "biufcMm"}
    if not usable:
        raise InputError("the file holds no array of two or more numbers; save the samples again")
    notes = [
        f"array {quoted(name)} is not a series of numbers and was skipped"
        for name in arrays
        if name not in usable
    ]

    times = [a for a in usable.values() if a.dtype.kind in "Mm" or _is_time(a)]
    lengths = {len(array) for array in times if len(array) >= _FEW_SAMPLES}
    if mask is not None:
        usable = masked(usable, mask, notes)
    signals = {k: as_signals(a, layout, lengths, notes) for k, a in usable.items()}
    limits.check_limit(sum(map(len, signals.values())), limits.MAX_COLUMNS, "signals")
    sizes: Counter[int] = Counter()
    for array in signals.values():
        sizes[array.shape[1]] += array.size
    named = (a for key in keys for k, a in signals.items() if key in signal_names(k, len(a)))
    length = next((array.shape[1] for array in named), sizes.most_common(1)[0][0])

    columns: list[Column] = []
    for name, array in signals.items():
        if array.shape[1] == length:
            columns += map(as_column, signal_names(name, len(array)), array)
        else:
            notes.append(
                f"array {quoted(name)} was skipped: it has {array.shape[1]:,} samples, "
                f"not {length:,}"
            )
    rows = range(1, length + 1)
    return Table(
        columns, rows, notes, step=1 / rate if rate else step, time_unit="s" if rate else None
    )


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


def split_fields(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Make each field of a structured array an array of its own."""
    fields = {}
    for name, array in arrays.items():
        for field in array.dtype.names or [""]:
            key = f"{name}.{field}" if field and len(arrays) > 1 else field or name
            fields[key] = array[field] if field else array
    return fields


def masked(
    arrays: dict[str, np.ndarray], mask: np.ndarray, notes: list[str]
) -> dict[str, np.ndarray]:
    """Blank the signals where the mask is false. An array of times keeps all its values."""
    blanked = {
        name: np.where(mask, array, np.nan)
        for name, array in arrays.items()
        if mask.dtype.kind in "biu"
        and array.dtype.kind in "iufc"
        and mask.shape in (array.shape, array.shape[-1:])
        and not _is_time(array)
    }
    if not blanked:
        raise InputError("the array 'mask' must hold booleans in the shape of the samples")
    notes.append("the array 'mask' was taken to be true where a sample is observed")
    return arrays | blanked


def as_signals(
    array: np.ndarray,
    layout: str | None,
    lengths: set[int],
    notes: list[str],
    prefer_longer: bool = False,
) -> np.ndarray:
    """Return the array as (signals, samples).

    Samples run along the last axis as a rule, or along the longer one if that is preferred.
    """
    if array.ndim == 1:
        return array[None]
    first, last = array.shape[0], array.shape[-1]
    if layout is not None:
        in_columns = layout == "columns"
    elif (array.ndim > 2 and not prefer_longer) or last in lengths:
        in_columns = False
    else:
        has_time_column = first >= _FEW_SAMPLES and (
            _is_time(array[:, 0]) or _is_time(array[:, -1])
        )
        is_tall = last < first and (prefer_longer or last < _FEW_SAMPLES)
        in_columns = first in lengths or has_time_column or is_tall
    signals = array.reshape(first, -1).T if in_columns else array.reshape(-1, last)
    if layout is None and len(signals) > 1:
        notes.append(
            f"the array of shape {array.shape} was read as {len(signals):,} series of "
            f"{counted(signals.shape[1], 'sample')}; for the other way round, give "
            f"--layout {'rows' if in_columns else 'columns'}"
        )
    return signals


def _is_time(values: np.ndarray) -> bool:
    is_real_vector = values.ndim == 1 and values.dtype.kind in "iuf"
    return is_real_vector and bool(np.isfinite(values).all()) and is_on_grid(values.astype(float))


@np.errstate(invalid="ignore")  # Widening a signalling NaN warns.
def as_column(name: str, values: np.ndarray) -> Column:
    if values.dtype.kind == "M":
        dates = Column(name, values)
        dates.set_calendar(from_datetime64(values))
        return dates
    if values.dtype.kind == "m":
        return Column(name, values.astype("m8[ns]") / np.timedelta64(1, "s"), "s")
    column = Column(name, values.astype(complex if values.dtype.kind == "c" else float, copy=False))
    if np.isnan(column.values).all():
        column.skipped = "holds no data"
    return column
