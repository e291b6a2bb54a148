"""Calendar arithmetic on whole columns."""

from dataclasses import dataclass

import numpy as np

DAY = 86_400
MEAN_MONTH = 2_629_746  # A twelfth of the Gregorian year, in seconds.
_MONTH_LENGTHS_FROM = 27 * DAY


@dataclass(frozen=True, eq=False)
class Calendar:
    """The instants in a column of dates or times of day."""

    whole: np.ndarray
    """Whole seconds since 1970, as floats; NaN where a row has no time."""
    fraction: np.ndarray
    """Kept apart because a float cannot hold nanoseconds since 1970."""
    dated: bool = True
    zone: float | None = None
    """The first row's offset in seconds, if the file gives zones; `whole` is then in UTC."""
    written: list[str] | None = None
    """The cells, where they fix the spacing of the rows but not the date."""

    def seconds(self) -> tuple[np.ndarray, list[str]]:
        """Return seconds from the earliest row, and a note if months were evened out."""
        known = np.isfinite(self.whole)
        if not known.any():
            return self.whole, []
        seconds = self.whole - self.whole[known].min() + self.fraction
        months = _month_numbers(self.whole[known] + (self.zone or 0))
        if months is None:
            return seconds, []
        seconds[known] = (months - months.min()) * MEAN_MONTH
        return seconds, ["the dates go by calendar months, each taken as 30.436875 days"]

    def label(self, row: int) -> str:
        """Return one instant in ISO 8601."""
        if self.written:
            return self.written[row]
        text = str(np.datetime64(int(self.whole[row]), "s"))
        text += f"{self.fraction[row]:.9f}"[1:].rstrip("0").rstrip(".")
        return (text if self.dated else text[11:]) + ("" if self.zone is None else "Z")


def from_datetime64(instants: np.ndarray) -> Calendar:
    whole = instants.astype("M8[s]")
    second = np.timedelta64(1, "s")
    return Calendar((whole - np.datetime64(0, "s")) / second, (instants - whole) / second)


def midnights(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return seconds since 1970, or NaN where there is no such date."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(int).astype("m8[D]")
    return np.where(valid & (days.astype("M8[M]") == months), days.astype(float) * DAY, np.nan)


def midnights_of_weeks(year: np.ndarray, week: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """`midnights` for the weeks of ISO 8601, each of which belongs to the year of its Thursday."""
    ones = np.ones_like(year)
    first, following = (midnights(x, ones, ones) for x in (year, year + 1))
    thursday = 7 * DAY * (np.ceil(first / (7 * DAY)) + week - 1)  # 1 January 1970 was one.
    valid = (week >= 1) & (thursday < following) & (weekday >= 1) & (weekday <= 7)
    return np.where(valid, thursday + (weekday - 4) * DAY, np.nan)


def with_century(year: np.ndarray) -> np.ndarray:
    """Read two-digit years as one unbroken run that ends between 1969 and 2068."""
    short = year < 100
    if not short.any():
        return year
    run = np.unwrap(year[short], period=100)
    year = year.copy()
    year[short] = run + 100 * ((2068 - run.max()) // 100)
    return year


def _month_numbers(seconds: np.ndarray) -> np.ndarray | None:
    """Number the months, if the instants keep their place in the month rather than a spacing."""
    intervals = np.abs(np.diff(seconds))
    if len(seconds) < 3 or np.median(intervals) < _MONTH_LENGTHS_FROM or np.ptp(intervals) == 0:
        return None
    months = seconds.astype(int).astype("M8[s]").astype("M8[M]")
    since_start = seconds - months.astype("M8[s]").astype(float)
    # The last day of a month varies by three days, and so may its first working day.
    return months.astype(float) if np.ptp(since_start) <= 4 * DAY else None
