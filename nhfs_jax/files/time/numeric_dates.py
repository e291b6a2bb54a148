"""Dates that look like plain numbers: 20240131, or year, month and day in columns of their own."""

from collections.abc import Sequence

import numpy as np

from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.time.calendar import DAY, Calendar
from nhfs_jax.files.time.date_parts import (
    DAY_OF_YEAR_NAMES,
    PART_NAMES,
    QUARTER_NAMES,
    as_calendar,
    find_unnamed_parts,
    find_year_and_day,
    may_be_part,
    running_parts,
)
from nhfs_jax.files.time.grid import count_turns
from nhfs_jax.files.time.retold_dates import mark_other_times, mark_repeated_parts

_YEAR_AND_DAY = PART_NAMES[0], DAY_OF_YEAR_NAMES
_LONGER_PARTS = {2: "half-year", 4: "quarter"}
_FEW_ROWS = 100  # Enough to reject most columns cheaply.


def recognise_numeric_dates(table: Table, date_order: str | None = None) -> None:
    """Turn such columns into dates. As numbers, each new month would look like a gap."""
    candidates = list(filter(may_be_part, table.columns))
    numeric = [column for column in candidates if not column.skipped]
    parts = _named_parts(candidates, PART_NAMES)
    are_named = len(parts) > 1 and _make_dates(parts[0], [part.values for part in parts])
    if not are_named and _date_by_day(pair := _named_parts(numeric, _YEAR_AND_DAY)):
        parts, are_named = pair, True
    if not are_named:
        roles = [names[0] for names in PART_NAMES]
        if parts := find_unnamed_parts(table.columns, date_order) or _year_and_label(candidates):
            fields = [part.values for part in parts]
            if count := _parts_a_year(parts):
                fields[1], roles[1] = 1 + (fields[1] - 1) * 12 / count, _LONGER_PARTS[count]
            _make_dates(parts[0], fields)
        elif _date_by_day(run := find_year_and_day(numeric)):
            parts, roles = run, ["year", "day of the year", *roles[3:]]
        if parts:
            table.notes.append(
                f"{', '.join(map(str, parts))} were read as {', '.join(roles[: len(parts)])}; if "
                "they are signals, give --time none"
            )
    if parts:
        _merge(parts)
        numeric = [column for column in numeric if column not in parts]
        mark_other_times(parts[0], numeric, are_guessed=not are_named)
    for column in numeric:
        _read_run_of_digits(column)
    days = next((c for c in table.columns if c.calendar and c.calendar.dated), None)
    if days:
        clocks = [c for c in table.columns if c.calendar and not c.calendar.dated]
        _add_clock(days, clocks[:1] or _named_parts(numeric, PART_NAMES[3:]))
        after = (x for x in table.columns[table.columns.index(days) + 1 : -1] if not x.part_of)
        if (digits := next(after, None)) in numeric and digits:
            _add_run_of_digits(days, digits, table.notes)
        mark_repeated_parts(days, numeric)


def _named_parts(columns: list[Column], part_names: Sequence[Sequence[str]]) -> list[Column]:
    """Return a column for each part in turn, up to the first that has none."""
    parts: list[Column] = []
    for names in part_names:
        named = (c for c in columns if c.is_called(names) and c not in parts)
        if (part := next(named, None)) is None:
            break
        parts.append(part)
    return parts


def _year_and_label(columns: list[Column]) -> list[Column]:
    """A named year, and a column anywhere that names its quarters or months."""
    labels = [x for x in columns if x.month_labels or x.is_called(QUARTER_NAMES)]
    return running_parts([*_named_parts(columns, PART_NAMES[:1]), *labels[:1]])


def _parts_a_year(parts: list[Column]) -> int:
    """How many a year has, if its only part is numbered like quarters or halves; or else 0."""
    if len(parts) > 2 or parts[1].month_labels or parts[1].is_called(PART_NAMES[1]):
        return 0
    highest = np.nanmax(parts[1].values)
    return int(highest) if highest in _LONGER_PARTS else 0


def _date_by_day(parts: list[Column]) -> bool:
    """Make dates of a year, its day and any clock, unless that day alone can be the time."""
    if len(parts) < 2:
        return False
    year, day, *clock = (part.values for part in parts)
    starts = as_calendar([year, np.ones(len(year))])
    is_enough = np.all(year == year[0]) and np.all(np.diff(day) != 0)
    if not starts or is_enough or not np.all((day >= 1) & (day < 367)):
        return False
    seconds = (day - 1) * DAY + sum(part * 60 ** (2 - k) for k, part in enumerate(clock))
    whole, fraction = np.divmod(np.round(seconds, 3), 1)
    parts[0].set_calendar(Calendar(starts.whole + whole, fraction))
    return True


def _merge(parts: list[Column]) -> None:
    parts[0].name = " + ".join(part.name for part in parts)
    parts[0].problem = next((part.problem for part in parts if part.problem), "")
    for part in parts[1:]:
        part.part_of = parts[0]


def _read_run_of_digits(column: Column) -> None:
    first = column.values[0]
    digits = len(str(int(first))) if 1e5 < first < 1e14 else 0
    if digits not in (6, 8, 10, 12, 14):
        return

    def fields(values: np.ndarray) -> list[np.ndarray]:
        year, *rest = (values // 10**power for power in range(digits - 4, -1, -2))
        return [year, *(field % 100 for field in rest)]

    spread = column.values[:: len(column.values) // _FEW_ROWS + 1]
    may_be_dates = np.isfinite(spread).all() and as_calendar(fields(spread))
    is_sorted = may_be_dates and _is_sorted_integers(column.values)
    if is_sorted and _make_dates(column, fields(column.values)):
        column.notes.append(f"numbers like {first:.0f} in {column} were read as dates")


def _add_clock(days: Column, clock: list[Column]) -> None:
    """Complete dates that repeat with a time of day, or with hours, minutes and seconds."""
    repeats = np.any(days.values[1:] == days.values[:-1])
    if not (clock and days.calendar and repeats) or np.any(days.calendar.whole % DAY > 0):
        return
    if time := clock[0].calendar:
        seconds, fraction = time.whole % DAY, time.fraction
    elif not any(np.any((part.values < 0) | (part.values > 60)) for part in clock):
        total = sum(part.values * 60 ** (2 - k) for k, part in enumerate(clock))
        seconds, fraction = np.divmod(total, 1)
    else:
        return
    days.set_calendar(Calendar(days.calendar.whole + seconds, fraction))
    _merge([days, *clock])


def _add_run_of_digits(days: Column, clock: Column, notes: list[str]) -> None:
    """Complete dates that repeat with hh, hhmm or hhmmss, if that spaces the rows evenly."""
    assert days.calendar
    whole, digits = days.calendar.whole, clock.values
    if clock.calendar or clock.part_of or np.any(whole % DAY) or np.any(digits % 1):
        return
    if not np.diff(whole).any() or np.diff(whole).all() or digits.min() < 0:
        return
    for form, scale in [("hh", 10_000), ("hhmm", 100), ("hhmmss", 1)]:
        hour, minute, second = (digits * scale // 100**k % 100 for k in (2, 1, 0))
        times = whole + 3600 * hour + 60 * minute + second
        intervals = np.diff(times)
        is_clock = digits.max() * scale <= 240_000 and max(minute.max(), second.max()) < 60
        # A count within each day rises too, but leaves a gap at every midnight.
        overnight = intervals[np.diff(whole) != 0]
        if is_clock and intervals.min() > 0 and np.median(overnight) == np.median(intervals):
            notes.append(f"{clock} was read as the time of day, {form}")
            days.set_calendar(Calendar(times, days.calendar.fraction))
            _merge([days, clock])
            return


def _is_sorted_integers(values: np.ndarray) -> bool:
    rises, falls = count_turns(values)
    return bool(rises) != bool(falls) and bool(np.isfinite(values).all()) and not (values % 1).any()


def _make_dates(column: Column, fields: list[np.ndarray]) -> bool:
    """Give the column these years, months, ... as its dates, if every row makes a date."""
    if calendar := as_calendar(fields):
        column.set_calendar(calendar)
    return calendar is not None
