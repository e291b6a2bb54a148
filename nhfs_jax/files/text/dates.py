"""Read a column of dates, times of day, or both."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.text.spelling import MONTHS, match_date
from nhfs_jax.files.time.calendar import DAY, Calendar, midnights, midnights_of_weeks, with_century
from nhfs_jax.files.time.grid import fit_grid
from nhfs_jax.files.time.zones import zone_hours

Fields = defaultdict[str, np.ndarray]

_WORD_FIELDS = ("mark", "month_name", "half", "zone", "sign")


def parse_dates(
    cells: list[str],
    shapes: list[str],
    heading: str,
    date_order: str | None,
    place: Callable[[int], str],
    notes: list[str],
) -> Calendar:
    """Read the cells that are dates, or raise at the first, named by `place`, that is wrong.

    `heading` is the column's name and unit, which may spell out a pattern such as dd/mm/yyyy.
    """
    fields, is_date = _read_fields(cells, shapes)
    dated = is_date & np.isfinite(np.fmax.reduce([fields[f] for f in ("year", "first", "month")]))
    zoned = np.isfinite(fields["offset"])
    for has, what in ((dated, "a date"), (zoned, "a known time zone")):
        if has.any() and (is_date & ~has).any():
            row = int(np.argmax(is_date & ~has))
            raise InputError(f"{place(row)} lacks {what}, which other rows have; add it")

    if np.isfinite(fields["day_or_year"]).sum() > 1:
        # Jan-24 is a month of 2024 if the month moves on from row to row, as that of days does not.
        if np.mean(np.diff(fields["month"][is_date]) == 0) > 0.5:
            raise InputError(f"{place(int(np.argmax(is_date)))} lacks a four-digit year; add it")
        fields["year"] = np.fmax(fields["year"], fields["day_or_year"])

    seconds, fraction = _clock(fields, dated.any(), heading, notes)
    seconds = np.where(is_date, seconds - np.nan_to_num(fields["offset"]), np.nan)
    zone = float(fields["offset"][zoned][0]) if zoned.any() else None
    if dated.any():
        orders = _possible_orders(fields, heading, date_order)
        readings = {
            order: Calendar(_midnights(fields, order) + seconds, fraction, True, zone)
            for order in orders
        }
    else:
        readings = {"": Calendar(_across_midnight(seconds, fields), fraction, False, zone)}

    flaws = {order: is_date & np.isnan(reading.whole) for order, reading in readings.items()}
    valid = {order: reading for order, reading in readings.items() if not flaws[order].any()}
    if not valid:
        row = int(np.argmax(min(flaws.values(), key=np.count_nonzero)))
        how = f"in the order {date_order}" if date_order else "spelled like the others"
        raise InputError(f"{place(row)} is not a date or time {how}; correct it")
    return _choose_reading(valid, is_date, cells, place, notes)


def _read_fields(cells: list[str], shapes: list[str]) -> tuple[Fields, np.ndarray]:
    """Return each field (year, hour, ...) as a column with NaN where a cell lacks it."""
    fields: Fields = defaultdict(lambda: np.full(len(cells), np.nan))
    is_date = np.zeros(len(cells), dtype=bool)
    groups = defaultdict(list)
    for row, shape in enumerate(shapes):
        groups[shape].append(row)
    matches = {x: match for x in groups if len(x) <= 120 and (match := match_date(x))}
    zones = zone_hours([match.groupdict().get("zone") or "" for match in matches.values()])
    for shape, match in matches.items():
        members = groups[shape]
        rows = np.array(members)
        is_date[rows] = True
        # Cells of one shape have each field in the same place.
        text = "".join([cells[row] for row in members]).encode("ascii", "replace")
        digits = np.frombuffer(text, np.uint8).reshape(len(rows), -1) - ord("0")
        found = {name: part for name, part in match.groupdict().items() if part}
        for name in found.keys() - _WORD_FIELDS:
            powers = 10.0 ** np.arange(len(found[name]))[::-1]
            value = digits[:, slice(*match.span(name))] @ powers
            fields[name][rows] = value / (10 * powers[0]) if name == "fraction" else value
        _interpret_words(found, fields, rows, zones)
    return fields, is_date


def _interpret_words(
    found: dict[str, str], fields: Fields, rows: np.ndarray, zones: dict[str, float]
) -> None:
    if "month_name" in found:
        fields["month"][rows] = MONTHS[found["month_name"]]
    if "quarter" in found:
        fields["month"][rows] = 3 * fields["quarter"][rows] - 2
    if "half" in found:
        hour = fields["hour"][rows]
        fields["hour"][rows] = np.where(hour > 12, hour, hour % 12 + 12 * (found["half"] == "p"))
    if "sign" in found:
        minutes = 60 * fields["zone_hour"][rows] + np.nan_to_num(fields["zone_minute"][rows])
        fields["offset"][rows] = minutes * (60 if found["sign"] == "+" else -60)
    elif found.get("zone") in zones:
        fields["offset"][rows] = 3600 * zones[found["zone"]]


def _clock(
    fields: Fields, dated: bool, heading: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return whole seconds since midnight, NaN for an impossible time, and their fractions."""
    days, hour, minute, second, fraction = (
        np.nan_to_num(fields[name]) for name in ("days", "hour", "minute", "second", "fraction")
    )
    two_parts = np.isnan(fields["second"])
    if dated:  # A fraction after hh:mm is of a minute.
        extra, fraction = np.divmod(np.where(two_parts, 60, 1) * fraction, 1)
        second = second + extra
    elif fraction[two_parts].any() or re.search(r"(?<!h:)mm?:ss|min:s", heading.lower()):
        hour, minute, second = np.where(two_parts, [0 * hour, hour, minute], [hour, minute, second])
        return np.where(second < 60, 3600 * hour + 60 * minute + second, np.nan), fraction
    elif two_parts.all():
        notes.append(
            "times like 12:30 were read as hours and minutes; if they are not, give --step"
        )
    possible = (minute < 60) & (second <= 60) & ((hour <= 24) | (not dated))
    return np.where(possible, DAY * days + 3600 * hour + 60 * minute + second, np.nan), fraction


def _across_midnight(seconds: np.ndarray, fields: Fields) -> np.ndarray:
    """Let a clock without dates run on into the next day."""
    known = np.isfinite(seconds)
    if known.any() and not (fields["hour"] > 24).any() and np.isnan(fields["days"]).all():
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    return seconds


def _possible_orders(fields: Fields, heading: str, date_order: str | None) -> list[str]:
    pattern = re.search(r"\b(d|m|y)\1*[-/.](d|m)\2*[-/.](d|y)\3*\b", heading.lower())
    letters = "".join(pattern.groups()) if pattern else ""
    if stated := date_order or (letters if letters in ("dmy", "mdy", "ymd") else None):
        return [stated]
    if np.isnan(fields["first"]).all():
        return ["dmy"]
    return ["dmy", "mdy"] if (fields["last"] > 99).any() else ["dmy", "mdy", "ymd"]


def _midnights(fields: Fields, order: str) -> np.ndarray:
    numbered = dict(zip(order, (fields["first"], fields["middle"], fields["last"]), strict=True))
    year = np.fmax(fields["year"], numbered["y"])
    month = np.fmax(fields["month"], numbered["m"])
    day = np.fmax(fields["day"], numbered["d"])
    days = midnights(with_century(year), month, np.nan_to_num(day, nan=1))
    if "week" not in fields:
        return days
    weekday = np.nan_to_num(fields["weekday"], nan=1)
    return np.fmax(days, midnights_of_weeks(year, fields["week"], weekday))


def _choose_reading(
    readings: dict[str, Calendar],
    is_date: np.ndarray,
    cells: list[str],
    place: Callable[[int], str],
    notes: list[str],
) -> Calendar:
    """Settle the order of day and month by which reading spaces the rows evenly."""
    first, *others = readings.values()
    differs = np.any([is_date & (other.whole != first.whole) for other in others], axis=0)
    if not differs.any():
        return first
    if all(np.ptp((other.whole - first.whole)[is_date]) == 0 for other in others):
        notes.append("the order of day and month is unknown, which affects only the time origin")
        return replace(first, written=cells)
    filled = {order: _share_filled(r.seconds()[0][is_date]) for order, r in readings.items()}
    best, second = sorted(filled, key=filled.__getitem__, reverse=True)[:2]
    if filled[best] >= 0.5 and filled[second] <= filled[best] / 2:
        notes.append(f"the dates were read in the order {best}, which spaces them evenly")
        return readings[best]
    raise InputError(
        f"{place(int(np.argmax(differs)))} is ambiguous: the day or the month may come first; "
        f"give --date-order {' or '.join(readings)}"
    )


def _share_filled(seconds: np.ndarray) -> float:
    distinct = np.unique(seconds)
    try:
        return len(distinct) / fit_grid(distinct, str).size
    except InputError:
        return 0.0
