"""Recognise a table with a row for each year and a column for each month or quarter."""

import numpy as np

from nhfs_jax.files.date_parts import PLAUSIBLE_YEARS
from nhfs_jax.files.grid import count_turns
from nhfs_jax.files.table import Column
from nhfs_jax.files.text.spelling import MONTHS

_YEAR_NAMES = ("year", "years", "yr", "yyyy", "jahr", "année", "año")
_NUMBERS = [str(month) for month in range(1, 13)]
_HEADINGS = (
    list("jfmamjjasond"),
    # Running means about each month.
    ["djf", "jfm", "fma", "mam", "amj", "mjj", "jja", "jas", "aso", "son", "ond", "ndj"],
    [f"m{number}" for number in _NUMBERS],
    ["q1", "q2", "q3", "q4"],
)
_FIRST_COLUMNS = 8  # The year stands at the front, at most behind some identifiers.
_LEAST_UNNAMED_ROWS = 4  # Fewer rows of this width are signals themselves.
_SUMMARY_SLACK = 0.02  # Of the range of a year's values: rounding, and months of unequal length.


def find_months(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """Return the column of years, and those of the parts of a year."""
    for first in range(1, min(_FIRST_COLUMNS, len(columns))):
        years, run = columns[first - 1], columns[first : first + 12]
        if not _are_years(years):
            continue
        names = [x.heading.casefold().rstrip(".").replace("m0", "m").lstrip("0") for x in run]
        steps = np.diff([MONTHS.get(name, np.nan) for name in names])
        if len(run) == 12 and np.all((steps == 1) | (steps == -11)):  # It may begin in any month.
            return years, run
        for headings in _HEADINGS:
            if names[: len(headings)] == headings:
                return years, run[: len(headings)]
        # Channels are numbered too, so here the first column must not claim to be something else.
        may_be_years = not years.is_named or years.is_called(_YEAR_NAMES)
        if may_be_years and (names == _NUMBERS or _are_unnamed_months(columns[first:])):
            return years, run
    return None


def first_month(months: list[Column]) -> int:
    return MONTHS.get(months[0].heading.casefold().rstrip("."), 1)


def _are_years(column: Column) -> bool:
    first = column.values[1:2].real  # The row above may number the months.
    is_plausible = np.any((first >= PLAUSIBLE_YEARS[0]) & (first <= PLAUSIBLE_YEARS[1]))
    if column.values.dtype != float or column.calendar:
        return False
    if not (is_plausible or column.is_called(_YEAR_NAMES)):
        return False
    known = column.values[np.isfinite(column.values)]
    # A repeated or misplaced year is reported later, as in any time column.
    return not np.any(known % 1) and max(count_turns(known)) >= max(0.8 * (len(known) - 1), 1)


@np.errstate(invalid="ignore", over="ignore")
def _are_unnamed_months(columns: list[Column]) -> bool:
    """Whether they are twelve, or twelve and then their mean or their total."""
    if len(columns) < 12 or len(columns[0].values) < _LEAST_UNNAMED_ROWS:
        return False
    if any(x.is_named or x.skipped or x.calendar for x in columns[:12]):
        return False
    if len(columns) == 12:
        return True
    months, summary = np.array([x.values.real for x in columns[:12]]), columns[12].values.real
    slack = _SUMMARY_SLACK * np.ptp(months, axis=0)
    return any(
        np.mean(np.abs(months.mean(axis=0) - summary / count) <= slack) > 0.5 for count in (1, 12)
    )
