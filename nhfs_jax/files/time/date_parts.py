"""The parts of a date: their names, and how their values tell them without any."""

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.table import Column
from nhfs_jax.files.time.calendar import Calendar, midnights, with_century
from nhfs_jax.files.time.grid import count_turns

PART_NAMES = (
    ("year", "yr", "yy", "yyyy", "jahr"),
    ("month", "mon", "mo", "mm", "monat"),
    ("day", "dy", "dd", "da", "tag"),
    ("hour", "hr", "hh", "stunde"),
    ("minute", "min", "mi", "mn", "mm"),
    ("second", "sec", "ss"),
)
DAY_OF_YEAR_NAMES = "doy", "yday", "jday", "dayofyear", "day_of_year", "day of year"
QUARTER_NAMES = "quarter", "qtr", "quartal"
PLAUSIBLE_YEARS = (1600, 2200)
_PLACES = {"ymd": (0, 1, 2), "dmy": (2, 1, 0), "mdy": (2, 0, 1)}  # Of the year, month and day.
_FIRST_COLUMNS = 8  # Dates stand at the front, at most behind some identifiers.
_FIRST_ROWS = 100
_LEAST_ROWS = 6
FEW = 0.1  # Of the rows. So many may repeat or turn back by mistake.


def as_calendar(fields: list[np.ndarray]) -> Calendar | None:
    """The instants with these years, months, days, ..., if every row makes one."""
    ones = np.ones(len(fields[0]))
    year, month, day, hour, minute, second = fields + [ones, *[0 * ones] * 3][len(fields) - 2 :]
    known = np.isfinite(fields).all(axis=0)
    if len(fields) > 2 and np.all((year[known] >= 0) & (year[known] < 100)):
        year = with_century(np.where(known, year, np.nan))
    whole = midnights(year, month, day) + 3600 * hour + 60 * minute + np.floor(second)
    possible = np.isfinite(whole) & (hour <= 24) & (minute < 60) & (second <= 60)
    possible &= (hour >= 0) & (minute >= 0) & (second >= 0)
    possible &= (year >= PLAUSIBLE_YEARS[0]) & (year <= PLAUSIBLE_YEARS[1])
    if not (known.any() and possible[known].all()):
        return None
    return Calendar(np.where(known, whole, np.nan), second % 1)


def may_be_part(column: Column) -> bool:
    is_numeric = column.values.dtype == float and not (column.calendar or column.skipped)
    return is_numeric or bool(column.month_labels)


def find_unnamed_parts(columns: list[Column], date_order: str | None) -> list[Column]:
    """Return neighbouring columns that run like a year, a month, a day, ..., in that order."""
    for first in range(min(_FIRST_COLUMNS, len(columns))):
        run = []
        for column in columns[first : len(columns) - 1][:6]:  # One column is left for a signal.
            if not may_be_part(column):
                break
            run.append(column)
        readings = {
            order: parts
            for order, places in _PLACES.items()
            if order == (date_order or order) and (len(run) > 2 or order == "ymd")
            if (parts := running_parts([run[k] for k in places if k < len(run)] + run[3:]))
            if len(parts) > 2 or order == "ymd"
        }
        if readings:
            return _densest(readings)
        if month_first := running_parts(run[1::-1]):
            return month_first
    return []


def find_year_and_day(columns: list[Column]) -> list[Column]:
    """The first columns, if they run like a year, a day of the year, and any hour and minute."""
    run = columns[:-1][:4]
    if len(run) < 2 or len(run[0].values) < _LEAST_ROWS or run[0].is_named:
        return []
    if not PLAUSIBLE_YEARS[0] <= run[0].values[0] <= PLAUSIBLE_YEARS[1]:
        return []
    years, days = np.diff(run[0].values), np.diff(run[1].values)
    if np.any(run[1].values % 1) or not np.all(np.where(years == 1, days < -300, years == 0)):
        return []
    elapsed = days + 366 * years
    for count, per_day in [(2, 1), (3, 24), (4, 1440)][: len(run) - 1]:
        if count > 2:
            elapsed = elapsed + np.diff(run[count - 1].values) / per_day
            if not np.all((run[count - 1].values >= 0) & (run[count - 1].values < 60)):
                break
        # A clock must start again on a new day, or it is a counter beside two constants.
        if np.all(elapsed > 0) and days.any():
            return run[:count] if count == 2 or np.all(run[2].values <= 24) else []
    return []


def running_parts(run: list[Column]) -> list[Column]:
    """As many of the columns as it takes to tell the rows apart, and constant ones after those."""
    if len(run) < 2 or len(run[0].values) < _LEAST_ROWS:
        return []
    top = [column.values[:_FIRST_ROWS] for column in run[:3]]
    is_short = top[0][0] < 100
    if (is_short and run[0].is_named) or not as_calendar(top[: 2 + is_short]):
        return []
    few = FEW * len(run[0].values)
    year_turns = count_turns(run[0].values)
    if sum(year_turns) > len(run[0].values) / 2:
        return []  # Years that seldom repeat need no month.

    parts: list[Column] = []
    ties = len(run[0].values) - 1
    for count in range(2 + is_short, len(run) + 1):
        last = run[count - 1].values
        if ties <= few and np.any(last != last[0]):
            break
        calendar = as_calendar([column.values for column in run[:count]])
        if calendar is None or (count < 6 and np.any(last % 1 > 0) and ties <= few):
            break
        turns = count_turns(calendar.whole + calendar.fraction)
        if min(turns) > FEW * max(turns):
            break
        parts, ties = run[:count], len(last) - 1 - sum(turns)
    # Small numbers pass for dates more easily, and a constant year may be a named setting.
    is_doubtful = is_short or (run[0].is_named and not any(year_turns))
    if len(parts) == 2 and ties > few and not _carries(*parts):
        return []  # Two slow signals repeat their values too.
    varying = sum(any(count_turns(part.values)) for part in parts)
    return parts if varying > is_doubtful or (varying and _has_day_count(run, parts)) else []


def _carries(year: Column, month: Column) -> bool:
    """Whether the year changes, and mostly where the month starts again."""
    years, months = np.diff(year.values), np.diff(month.values)
    return bool(2 * np.sum(years * months < -5) > np.sum(np.abs(years) > 0))


def _has_day_count(run: list[Column], parts: list[Column]) -> bool:
    """Whether the column after a date rises by one a day, as a Julian day does."""
    after = run[len(parts) : len(parts) + 1]
    return len(parts) == 3 and any(np.ptp(x.values - parts[2].values) == 0 for x in after)


def _densest(readings: dict[str, list[Column]]) -> list[Column]:
    """Of several orders, a wrong one tears the rows apart at each new month or year."""

    def unevenness(parts: list[Column]) -> float:
        calendar = as_calendar([part.values for part in parts])
        assert calendar
        intervals = np.abs(np.diff(calendar.seconds()[0]))
        return float(np.nanmean(intervals) / np.min(intervals[intervals > 0]))

    best, *others = sorted(readings, key=lambda order: unevenness(readings[order]))
    if others and unevenness(readings[others[0]]) < 1.5 * unevenness(readings[best]):
        raise InputError(
            f"{', '.join(map(str, readings[best][:3]))} hold a date, but in which order is "
            f"ambiguous; give --date-order {' or '.join(readings)}"
        )
    return readings[best]
