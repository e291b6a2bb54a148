"""Decide which columns are signals, and lay their samples out in time."""

import re

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, counted
from nhfs_jax.files.indices import as_index
from nhfs_jax.files.signals.marks import suspect_values
from nhfs_jax.files.signals.sigma import errors_among
from nhfs_jax.files.table import Column, Table, words_of
from nhfs_jax.files.time.column import TimeChoice
from nhfs_jax.files.time.timeline import Timeline

_IDENTIFYING_WORDS = {"id", "no", "nr", "number", "code", "serial", "site", "station", "stn"}
_IDENTIFYING_WORDS |= {"lat", "latitude", "lon", "longitude", "elevation", "run", "trial", "year"}
_NUMBERED_THINGS = {"sensor", "device", "channel", "subject", "node", "unit", "flag"}
_LEAST_CONSTANT_ROWS = 4


def choose_signals(
    table: Table, chosen: list[Column], time: TimeChoice, errors: list[Column], notes: list[str]
) -> list[Column]:
    signals = list(chosen)
    reasons = []
    for column in () if chosen else table.columns:
        if column is time.column or column.part_of or column in errors:
            continue
        if column.skipped or column.calendar:
            reasons.append(f"{column} {column.skipped or 'holds dates'}")
        elif column in time.doubles:
            reasons.append(f"{column} runs like the time or a row number")
        else:
            signals.append(column)
    if not chosen:
        labels = _identifiers_among(signals, table, time.column)
        numbers = {column: k for k, column in enumerate(table.columns, 1)}
        reasons += [
            f"{x} holds {x.first_cell} throughout, like an identifier (if it is a signal, give "
            f"--column {numbers[x]}),"
            for x in labels
        ]
        signals = [signal for signal in signals if signal not in labels]
        owners = errors_among(signals)
        advice = "" if errors else " (to weight the samples by it, give --sigma)"
        reasons += [f"{x} is the error of {owners[x]}{advice}" for x in owners]
        signals = [signal for signal in signals if signal not in owners]
    notes += [f"{reason} and was skipped" for reason in reasons[:20]]
    if len(reasons) > 20:
        notes.append(f"{counted(len(reasons) - 20, 'more column')} likewise")
    if not signals:
        found = [f"{time.column} is the time"] if time.column else []
        spare = [x for x in (*time.doubles, time.column) if x and not (x.calendar or x.problem)]
        way_out = f", or give --column {table.columns.index(spare[0]) + 1}" if spare else ""
        raise InputError(
            f"no column holds a signal: {', '.join(found + reasons[:3]).rstrip(',')}; check the "
            f"export{way_out}"
        )
    for signal in signals:
        if signal is time.column or signal.calendar:
            raise InputError(f"{signal} is a time, not a signal; choose another with --column")
        if signal.problem and not all(other.problem for other in signals):
            raise InputError(f"{signal.problem}, or choose other signals with --column")
        signal.require_usable()
        notes += signal.notes
    return signals


def _identifiers_among(
    signals: list[Column], table: Table, time: Column | None
) -> dict[Column, None]:
    """The constant columns of a text whose name, place or spelling is not a dead channel's."""
    if len(table.rows) < _LEAST_CONSTANT_ROWS:
        return {}
    constant = dict.fromkeys(x for x in signals if x.first_cell and np.all(x.values == x.values[0]))
    varying = [signal for signal in signals if signal not in constant]
    are_counts = all(re.fullmatch(r"[-+]?\d+", signal.first_cell) for signal in varying)
    before_time = set(table.columns[: table.columns.index(time)] if time else ())

    def identifies(column: Column) -> bool:
        cell = column.first_cell
        if _IDENTIFYING_WORDS.intersection(words_of(column.name)):
            return True
        if column in before_time and time and time.calendar:
            return True
        if not cell.isdigit():
            return False
        is_foreign = bool(cell.strip("0")) and not are_counts and (cell[4:] or not column.is_named)
        is_padded = cell[0] == "0" and len(cell) > 1
        is_placed = column in before_time or column.name.casefold() in _NUMBERED_THINGS
        return bool(is_foreign or is_padded or is_placed)

    return dict.fromkeys(filter(identifies, constant if varying else ()))


def place_on_grid(
    table: Table, signals: list[Column], timeline: Timeline, notes: list[str]
) -> np.ndarray:
    """Return (signals, samples), with NaN where a sample is missing."""
    size = int(timeline.positions[-1]) + 1
    if size < 2:
        raise InputError("one row is not a recording; at least two samples are needed")
    limits.check_samples(len(signals), size)
    rows, warnings = as_index(timeline.rows), []
    for signal in signals:
        samples = signal.values[rows]
        if (infinite := np.isinf(samples)).any():
            place = table.rows[timeline.rows[int(np.argmax(infinite))]]
            warnings.append(f"{signal} is infinite in row {place}, so it cannot be fitted")
        elif remark := suspect_values(samples.real):
            warnings.append(f"{signal} {remark}")
    notes += warnings[:20]

    is_whole = isinstance(timeline.rows, range) and timeline.rows == range(size)
    if is_whole and (values := _in_place(table, signals)) is not None:
        return values
    values = np.full((len(signals), size), np.nan, np.result_type(float, signals[0].values))
    for signal, row in zip(signals, values, strict=True):
        row[as_index(timeline.positions)] = signal.values[rows]
    return values


def _in_place(table: Table, signals: list[Column]) -> np.ndarray | None:
    """The signals without a copy, if they are neighbours that fill half of the table or more."""
    if table.matrix is None or 2 * len(signals) < len(table.columns):
        return None
    first = table.columns.index(signals[0]) if signals[0] in table.columns else 0
    run = slice(first, first + len(signals))
    are_views = all(np.may_share_memory(signal.values, table.matrix) for signal in signals)
    return table.matrix[run] if are_views and table.columns[run] == signals else None
