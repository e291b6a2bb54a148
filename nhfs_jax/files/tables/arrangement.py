"""Decide whether a text holds a signal in each column, one in each row, or one over all rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, listed
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.tables.arrays import signal_names
from nhfs_jax.files.tables.months import find_months, month_named, turned_months
from nhfs_jax.files.time.grid import LARGEST_TIME, direction_of, fit_grid, is_on_grid
from nhfs_jax.files.time.units import time_unit

_FIRST_ROWS = 200
_LEAST_ROWS = 6
_SMOOTHER = 1.5  # Unrelated signals change at most √2 times as much down a column as along a row.


def arranged(table: Table, layout: str | None, keys: Sequence[str | int]) -> Table:
    """The table with one signal a column. `keys` are the columns that the user names."""
    if layout == "columns":
        return table
    if not (layout or keys) and (turned := turned_months(table.columns)):
        table = _with_years_as_rows(table, *turned)
    height, width = len(table.rows), len(table.columns)
    if layout != "rows" and (found := find_months(table.columns)):
        years = found[0]
        names_of_years = {years.name.casefold(), "1" if years is table.columns[0] else ""}
        if layout or {str(key).casefold() for key in keys} <= names_of_years:
            return _by_months(table, *found)
    if layout == "wrapped":
        return _by_request(table)
    if layout == "rows" or (height <= 3 and width >= 8):
        return _transposed(table)
    if width > height:
        table.notes.append(
            "there are more columns than rows; if rows are signals, give --layout rows"
        )
    return table if keys else _by_evidence(table)


def _transposed(table: Table) -> Table:
    limits.check_limit(len(table.rows), limits.MAX_COLUMNS, "signals")
    first, *rest = table.columns
    kept = rest if first.holds_text and rest else table.columns
    series = _side_by_side(kept)
    columns = list(map(Column, signal_names("row", len(series)), series))
    return _rebuilt(table, columns, range(1, len(kept) + 1), "each row was read as one series")


def _with_years_as_rows(table: Table, columns: list[Column], others: list[Column]) -> Table:
    for column in others:
        # A mean or a total is headed by a word. A flaw below a year must not pass for a gap.
        if np.isfinite(column.values[0]) and column.problem:
            raise InputError(column.problem)
        table.notes.append(f"skipped {column}: no year stands above it")
    note = (
        "the first row was read as years, and the table turned; to keep it, give --layout columns"
    )
    return _rebuilt(table, columns, range(1, len(columns[0].values) + 1), note)


def _by_months(table: Table, years: Column, months: list[Column]) -> Table:
    how = "year after year"
    if (first := month_named(months[0]) or 1) > 1:
        how += f", each row taken to begin in month {first} of its year"
    note = (
        f"{months[0]} to {months[-1]} were read as one series, {how}; if each is a signal, give "
        "--layout columns"
    )
    starts = replace(years, values=years.values + (first - 1) / 12, unit="year")
    if others := [x.name for x in table.columns if x is not years and x not in months]:
        table.notes.append(f"skipped {listed(others)}: no part of the series")
    is_numbered = [month.values[0] for month in months] == list(range(1, 13))
    top = int(is_numbered and np.isnan(years.values[0]))  # With no word, a header passes for data.
    return _unwrapped(table, months, note, (starts, 1), top)


def _by_request(table: Table) -> Table:
    table.notes += [f"{x} {x.skipped} and was skipped" for x in table.columns if x.skipped]
    columns = [column for column in table.columns if not column.skipped] or table.columns
    note = "the values were read as one series, row after row"
    if len(columns) < 3 or not _times_the_rows(first := columns[0]):
        return _unwrapped(table, columns, note)
    step = fit_grid(first.values, lambda k: f"row {table.rows[k]} of {first}").step
    starts = replace(first, calendar=None, unit=time_unit(first) or "")
    note += f", with the time of each row in {first}"
    return _unwrapped(table, columns[1:], note, (starts, step))


def _by_evidence(table: Table) -> Table:
    """Unwrap columns without names if two signs say so. One alone earns a note."""
    columns = [x for x in table.columns if x.holds_text or not x.skipped]
    are_named = any(x.is_named for x in columns[1:])  # A title may pass for the first name.
    if len(columns) < 2 or are_named or any(x.skipped or x.problem or x.calendar for x in columns):
        return table
    is_timed = _times_the_rows(columns[0])
    absent = [bool(np.isnan(column.values[-1])) for column in columns]
    ends_short = absent[-1] and absent == sorted(absent) and not any(map(_times_the_rows, columns))
    runs_on = _runs_on(columns[is_timed:])
    if ends_short and runs_on:
        note = (
            "the values were read as one series, as each row runs on into the next and the last "
            "is short; if the columns are signals, give --layout columns"
        )
        return _unwrapped(table, columns, note)
    if ends_short or runs_on:
        sign = "the last row is short" if ends_short else "each row seems to run on into the next"
        table.notes.append(f"{sign}; if the rows hold one series, give --layout wrapped")
    return table


def _times_the_rows(column: Column) -> bool:
    top = column.values[:_FIRST_ROWS]
    if column.calendar or top.dtype != float or len(top) < 3:
        return column.calendar is not None
    return bool(np.all(np.abs(top) < LARGEST_TIME)) and is_on_grid(top)


def _runs_on(columns: list[Column]) -> bool:
    """Whether values change less along the rows, and across their ends, than down the columns."""
    top = np.stack([column.values[:_FIRST_ROWS] for column in columns], axis=1)
    top = top[np.isfinite(top).all(axis=1)]
    if len(top) < _LEAST_ROWS or len(columns) < 2:
        return False
    along, down = (np.abs(np.diff(top, axis=axis)).mean() for axis in (1, 0))
    across_ends = np.abs(top[1:, 0] - top[:-1, -1]).mean()
    return bool(down > _SMOOTHER * max(along, across_ends))


def _unwrapped(
    table: Table,
    columns: list[Column],
    note: str,
    time: tuple[Column, float] | None = None,
    top: int = 0,
) -> Table:
    """Join the rows from `top` on. `time` has the start of each row, and how long a row lasts."""
    width, order = len(columns), np.arange(top, len(table.rows))
    if time and direction_of(time[0].values) < 0:
        order = order[::-1]
    values = _side_by_side(columns)[order].ravel()
    length = len(values) - int(np.argmax(~np.isnan(values[::-1])))  # The last row may be short.
    notes = [note for column in columns for note in column.notes]
    joined = [Column("series", values[:length], notes=notes, first_cell=columns[0].first_cell)]
    if time:
        starts, duration = time
        times = starts.values[order, None] + duration * np.arange(width) / width
        joined.insert(0, replace(starts, values=times.ravel()[:length]))
    elif table.empty_rows:
        table.notes.append(table.skipped_rows_note())
    rows = np.repeat(np.array(table.rows)[order], width)[:length]
    return _rebuilt(table, joined, rows.tolist(), note)


def _side_by_side(columns: list[Column]) -> np.ndarray:
    for column in columns:
        if column.problem or column.calendar or column.holds_text:
            raise InputError(column.problem or f"{column} is not numbers; give --layout columns")
    return np.stack([column.values for column in columns], axis=1)


def _rebuilt(table: Table, columns: list[Column], rows: Sequence[int], note: str) -> Table:
    """It keeps what the text states of the step, but nothing that is tied to the old rows."""
    stated = {name: getattr(table, name) for name in ("step", "time_unit", "statement")}
    return Table(columns, rows, [*table.notes, note], **stated)
