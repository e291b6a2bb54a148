"""Recognise a table with a row for each year and a column for each month or quarter."""

import numpy as np

from nhfs_jax.files.table import Column, split_unit
from nhfs_jax.files.text.spelling import MONTHS, PARTS_OF_YEAR
from nhfs_jax.files.time.date_parts import PLAUSIBLE_YEARS
from nhfs_jax.files.time.grid import count_turns

_YEAR_NAMES = ("year", "years", "yr", "yyyy", "jahr", "année", "año")
_NUMBERS = [str(month) for month in range(1, 13)]
_HEADINGS = list("jfmamjjasond"), *PARTS_OF_YEAR
_FIRST_COLUMNS = 8  # The year stands at the front, at most behind some identifiers.
_LEAST_UNNAMED_ROWS = 4  # Fewer rows of this width are signals themselves.
_MOST_TURNED_ROWS = 20  # The years, the months, and some seasons or means.
_MOST_YEARS_APART = 10  # Totals above the months may lie among the years too, but further apart.
_SUMMARY_SLACK = 0.02  # Of the range of a year's values: rounding, and months of unequal length.


def find_months(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """Return the column of years, and those of the parts of a year."""
    if len(named := [x for x in columns if month_named(x)]) == 12:
        # A year may begin in any month, but a pivot table may also sort them by their names.
        is_in_turn = np.all(np.diff([month_named(x) for x in named]) % 12 == 1)
        year_column = next((x for x in columns if x not in named and _are_years(x)), None)
        if year_column and len(set(map(month_named, named))) == 12:
            return year_column, named if is_in_turn else sorted(named, key=month_named)
    for first in range(1, min(_FIRST_COLUMNS, len(columns))):
        years, run = columns[first - 1], columns[first : first + 12]
        if not _are_years(years):
            continue
        names = [x.heading.casefold().lstrip("0") for x in run]
        for headings in _HEADINGS:
            if names[: len(headings)] == headings:
                return years, run[: len(headings)]
        # Channels are numbered too, so here the first column must not claim to be something else.
        may_be_years = not years.is_named or years.is_called(_YEAR_NAMES)
        if (may_be_years and names == _NUMBERS) or _are_unnamed_months(columns[first:]):
            return years, run
    return None


def turned_months(columns: list[Column]) -> tuple[list[Column], list[Column]] | None:
    """For a row of years above a row for each month: those rows as columns, and the rest."""
    labels = next((x for x in columns if 0 < len(x.month_labels) <= _MOST_TURNED_ROWS), None)
    if labels is None or not np.isnan(labels.values[0]):
        return None
    others, (first, last) = [x for x in columns if x is not labels], PLAUSIBLE_YEARS
    years = [x for x in others if first <= x.values[0].real <= last and not x.problem]
    years.sort(key=lambda column: column.values[0].real)
    strides = np.diff([x.values[0].real for x in years])
    if len(years) < 2 or not 1 <= np.median(strides) <= _MOST_YEARS_APART:
        return None
    names = ["year", *map(str.strip, labels.month_labels[1:])]
    turned = list(map(Column, names, np.stack([x.values for x in years], axis=1)))
    return turned, [x for x in others if x not in years]


def month_named(column: Column) -> int:
    """From 1 for January, or 0 for any other name."""
    return MONTHS.get(split_unit(column.heading)[0].casefold().rstrip("."), 0)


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
