"""Give each row of a table its place in time, and keep the rows between a start and a stop."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nhfs_jax.files.errors import InputError, counted, quoted
from nhfs_jax.files.indices import Indices, as_array, as_index, where
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.text.dates import parse_dates
from nhfs_jax.files.text.spelling import Kind, kinds_of, plain, shapes_of
from nhfs_jax.files.time.calendar import DAY, Calendar
from nhfs_jax.files.time.column import TimeChoice, is_named_time
from nhfs_jax.files.time.grid import count_turns
from nhfs_jax.files.time.stated import adopt_step, counts_samples, place_blocks, unit_beside_header
from nhfs_jax.files.time.units import time_unit

Bound = float | str | None

_REVERSED = "the newest row is first, so the rows were reversed"


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Indices
    """Indices into the table, oldest first."""
    positions: Indices
    """The sample that each of those rows holds."""
    written: np.ndarray | None
    """The time of each, unless it is `start` plus its position in steps."""
    step: float
    unit: str | None
    calendar: Calendar | None = None
    is_exact: bool = True
    """Whether the times lie on the grid of the positions, but for their rounding."""
    start: float = 0.0

    def times(self, part: slice = slice(None)) -> np.ndarray:
        """On the scale of --start and --stop."""
        if self.written is None:
            return self.start + as_array(self.positions[part]) * self.step
        return self.written[part]

    def time(self, k: int) -> float:
        return float(self.times(slice(k, k + 1 or None))[0])


def build_timeline(
    table: Table,
    time: TimeChoice,
    signals: list[Column],
    step: float | None,
    empty_rows: str | None,
    notes: list[str],
) -> Timeline:
    column, grid = time.column, time.grid
    rows: Indices
    if column is not None and time.is_uneven:
        _refuse_values_without_time(table, column, signals)
        rows = range(len(column.values))
        if not np.all(column.values[1:] >= column.values[:-1]):
            rows = np.argsort(column.values, kind="stable")[: np.sum(~np.isnan(column.values))]
        times = _times_in(column, rows)
        scale = median_interval(times), time_unit(column), column.calendar
        return Timeline(rows, range(len(rows)), times, *scale, is_exact=False)
    if column is None or grid is None:
        return _without_times(table, column, step, empty_rows, notes)

    _refuse_values_without_time(table, column, signals)
    rows, positions = where(~np.isnan(column.values)), grid.positions
    if positions[0] > 0:
        notes.append(_REVERSED)
        rows, positions = rows[::-1], positions[::-1]
    if step and grid.gapless_step and abs(step - grid.gapless_step) < abs(step - grid.step):
        positions = range(len(rows))
    elif grid.gapless_step:
        notes.append(
            "the gaps are evenly spread; if no row is absent and the times are only rounded, "
            f"give --step {grid.gapless_step:.9g}"
        )
    if grid.jitter:
        notes.append(f"the times stray from an even grid by up to {grid.jitter:.1%} of a step")
    notes += _describe_gaps(table, column, rows, positions, grid.step)
    if step:
        return Timeline(rows, positions, None, step, None, column.calendar)
    if table.statement and counts_samples(table, column, grid.step, is_named_time(column)):
        step = adopt_step(table, notes)
        return Timeline(rows, positions, None, step, table.time_unit, start=table.statement.start)
    scale = grid.step, unit_beside_header(table, column, grid.step, notes), column.calendar
    return Timeline(rows, positions, _times_in(column, rows), *scale, is_exact=grid.is_exact)


def _times_in(column: Column, rows: Indices) -> np.ndarray:
    times = column.values[as_index(rows)]
    return times - times[0] if column.calendar else times


def _without_times(
    table: Table, unusable: Column | None, step: float | None, empty: str | None, notes: list[str]
) -> Timeline:
    rows, positions = range(len(table.rows)), _positions_without_times(table, empty, notes)
    rises, falls = count_turns(unusable.values) if unusable else (0, 0)
    if falls > rises:
        notes.append(_REVERSED)
        rows, positions = rows[::-1], positions[-1] - as_array(positions)[::-1]
    if step:
        return Timeline(rows, positions, None, step, None)
    if not table.step:
        notes.append("no column is the time, so the step is 1 sample; --step sets it")
    step = adopt_step(table, notes) if table.step else 1.0
    start = table.statement.start if table.statement else 0.0
    positions = place_blocks(table, positions, step, notes)
    return Timeline(rows, positions, None, step, table.time_unit, start=start)


def median_interval(times: np.ndarray) -> float:
    """Between distinct times, which must be sorted."""
    intervals = np.diff(times)
    intervals = intervals[as_index(where(intervals > 0))]
    if not len(intervals):
        raise InputError("the samples are all at one time; at least two times are needed")
    # `numpy.median` partitions at several places at once, which is many times slower.
    middle = len(intervals) // 2
    intervals.partition(middle)
    return float(intervals[: len(intervals) - middle].max() + intervals[middle]) / 2


def crop(timeline: Timeline, start: Bound, stop: Bound, is_uneven: bool) -> Timeline:
    """Keep start <= time < stop, and count the positions from the first row kept."""
    keep = np.ones(len(timeline.rows), dtype=bool)
    if start is not None:
        keep &= _has_reached(timeline, start, "--start")
    if stop is not None:
        keep &= ~_has_reached(timeline, stop, "--stop")
    if np.count_nonzero(keep) < 2:
        first, last = (time_label(timeline, k) for k in (0, -1))
        seconds = f" (0 to {timeline.time(-1):.15g} as numbers)" if timeline.calendar else ""
        raise InputError(
            f"--start and --stop leave {counted(int(keep.sum()), 'sample')}; the recording "
            f"runs from {first} to {last}{seconds}"
        )
    positions, times = as_array(timeline.positions)[keep], timeline.times()[keep]
    return replace(
        timeline,
        rows=as_array(timeline.rows)[keep],
        positions=positions - positions[0],
        written=times,
        step=median_interval(times) if is_uneven else timeline.step,
    )


def time_label(timeline: Timeline, k: int) -> str:
    calendar = timeline.calendar
    return calendar.label(timeline.rows[k]) if calendar else f"{timeline.time(k):.15g}"


def _has_reached(timeline: Timeline, bound: float | str, option: str) -> np.ndarray:
    slack = 1e-6 * timeline.step  # So that 3 × 0.1 counts as 0.3.
    text, calendar = str(bound), timeline.calendar
    if kinds_of([text]) != [Kind.DATE]:
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if math.isnan(number):
            raise InputError(f"{option} must be a number or a date, not {quoted(text)}")
        return timeline.times() >= number - slack
    if calendar is None or calendar.written:
        raise InputError(f"{option} is a date, but the file has no certain dates; give a number")
    cells = plain([text])
    given = parse_dates(cells, shapes_of(cells), "", None, lambda _: f"{option} {text}", [])
    if given.written:
        raise InputError(f"{option} {text} is ambiguous; write the date as YYYY-MM-DD")
    if given.dated and not calendar.dated:
        raise InputError(f"{option} has a date, but the file has only times of day; leave it out")
    # A bound without a zone is in the file's zone, and one without a date is on its first day.
    zone, rows = calendar.zone or 0, as_index(timeline.rows)
    whole = calendar.whole[rows] + (zone if given.zone is None else 0)
    if not given.dated:
        whole -= whole[0] // DAY * DAY
    return whole - given.whole[0] + calendar.fraction[rows] >= given.fraction[0] - 1e-10


def _positions_without_times(table: Table, empty_rows: str | None, notes: list[str]) -> Indices:
    positions = range(len(table.rows))
    if not table.empty_rows:
        return positions
    if empty_rows == "missing":
        return as_array(positions) + np.searchsorted(table.empty_rows, table.rows)
    doubt = "; if a sample is missing there, give --empty-rows missing"
    notes.append(table.skipped_rows_note() + ("" if empty_rows else doubt))
    return positions


def _refuse_values_without_time(table: Table, time: Column, signals: list[Column]) -> None:
    untimed = np.flatnonzero(np.isnan(time.values))
    for signal in signals:
        if len(stranded := untimed[~np.isnan(signal.values[untimed])]):
            raise InputError(
                f"row {table.rows[stranded[0]]} has a value but no time in {time}; fill in the "
                "time or remove the row"
            )


def _describe_gaps(
    table: Table, time: Column, rows: Indices, positions: Indices, step: float
) -> list[str]:
    if positions[-1] < len(positions):
        return []
    absent = np.diff(positions)
    absent -= 1
    longest = int(np.argmax(absent))
    notes = [
        f"gaps in {time} leave {counted(int(absent.sum()), 'sample')} missing; the longest, of "
        f"{absent[longest]:,}, follows row {table.rows[rows[longest]]}"
    ]
    if time.calendar and time.calendar.dated and time.calendar.zone is None:
        before = as_array(rows)[:-1][np.isclose(absent * step, 3600)]
        # Clocks go forward early on a Sunday, and 1 January 1970 was a Thursday.
        since_sunday = (time.calendar.whole[before] - 3 * DAY) % (7 * DAY)
        notes += [
            f"the hour missing after row {table.rows[row]} may be a change to summer time; if "
            "so, export the times in UTC"
            for row in before[since_sunday < 3 * 3600][:1]
        ]
    return notes
