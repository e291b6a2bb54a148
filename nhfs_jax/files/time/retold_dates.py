"""Find the columns of numbers that only tell the dates beside them again, whole or in part."""

import numpy as np

from nhfs_jax.files.table import Column
from nhfs_jax.files.time.calendar import DAY
from nhfs_jax.files.time.date_parts import DAY_OF_YEAR_NAMES, FEW, PART_NAMES, QUARTER_NAMES
from nhfs_jax.files.time.grid import count_turns, is_on_grid
from nhfs_jax.files.time.units import SECONDS

_NEVER = 10_000  # More than any part counts to.
# What a part is called, the unit that it counts, and the unit at which it starts again.
_PARTS = (
    (PART_NAMES[0], "Y", f"{_NEVER}Y"),
    (QUARTER_NAMES, "3M", "Y"),
    (PART_NAMES[1], "M", "Y"),
    (PART_NAMES[2], "D", "M"),
    ((*DAY_OF_YEAR_NAMES, "day"), "D", "Y"),
    (("weekday", "dow", "dayofweek", "day_of_week", "day of week", "day"), "D", "W"),
    (PART_NAMES[3], "h", "D"),
    (PART_NAMES[4], "m", "h"),
    (PART_NAMES[5], "s", "m"),
)


def mark_repeated_parts(dates: Column, others: list[Column]) -> None:
    """Mark the columns that are named like a part of the dates, and run like it in every row."""
    assert dates.calendar
    known = np.isfinite(dates.calendar.whole)
    instants = (dates.calendar.whole[known] + (dates.calendar.zone or 0)).astype("M8[s]")
    for names, unit, cycle in _PARTS:
        for column in (x for x in others if x.is_called(names)):
            starts = instants.astype(f"M8[{cycle}]").astype(f"M8[{unit}]")
            part = (instants.astype(f"M8[{unit}]") - starts).astype(int)
            # The count may begin at 0 or 1, and a week on any day.
            offsets = (column.values[known] - part) % (7 if cycle == "W" else _NEVER)
            column.retells_dates |= any(count_turns(part)) and bool(np.ptp(offsets) == 0)


def mark_other_times(dates: Column, others: list[Column], are_guessed: bool) -> None:
    """Mark the columns that give the same instants as a decimal year or a count of days."""
    assert dates.calendar
    whole = dates.calendar.whole
    intervals = np.abs(np.diff(whole))
    if not np.any(intervals > 0) or not np.isfinite(whole).all():
        return
    # The dates may stand for the start of a month, and the number for its middle.
    slack = max(1.01 * np.min(intervals[intervals > 0]), 2 * DAY)
    are_too_coarse = np.mean(intervals == 0) > FEW
    for column in others:
        rises, falls = count_turns(column.values)
        if min(rises, falls) > FEW * max(rises, falls) or 2 * (rises + falls) < len(whole):
            continue
        unit = None
        if np.abs((column.values - 1970) * SECONDS["year"] - whole).max() <= slack:
            unit = "year"
        elif np.ptp(column.values * DAY - whole) <= min(slack, np.ptp(whole) / 4):
            unit = "day"
        column.retells_dates = unit is not None
        if are_guessed and unit:
            column.outranks_dates, column.unit = True, unit
        elif are_guessed and are_too_coarse and max(rises, falls) == len(intervals):
            column.outranks_dates = is_on_grid(column.values)
        if are_guessed and unit == "year":
            _even_out(column, dates)


def _even_out(years: Column, dates: Column) -> None:
    """Days are not evenly spaced in decimal years, since leap years have more of them."""
    if not is_on_grid(years.values) and is_on_grid(dates.values):
        years.values = years.values[0] + (dates.values - dates.values[0]) / SECONDS["year"]
        years.notes.append(f"{years} was evened out by the dates, to years of 365.2425 days")
