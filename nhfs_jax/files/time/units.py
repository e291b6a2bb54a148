"""The units of time, and how headings spell them."""

import re

from nhfs_jax.files.table import Column, split_unit, words_of
from nhfs_jax.files.time.calendar import DAY, MEAN_MONTH

_SPELLINGS = {
    ("ps", 1e-12): "ps psec picosecond picoseconds",
    ("ns", 1e-9): "ns nsec nanosecond nanoseconds",
    ("µs", 1e-6): "us µs μs usec microsecond microseconds micros",
    ("ms", 1e-3): "ms msec millisecond milliseconds millis",
    ("s", 1): "s sec secs second seconds sekunden",
    ("min", 60): "min mins minute minutes",
    ("h", 3600): "h hr hrs hour hours",
    ("day", DAY): "d day days jd mjd",
    ("week", 7 * DAY): "week weeks",
    ("month", MEAN_MONTH): "month months",
    ("year", 12 * MEAN_MONTH): "yr year years",
}
UNITS = {word: unit for (unit, _), words in _SPELLINGS.items() for word in words.split()}
SECONDS = {unit: seconds for unit, seconds in _SPELLINGS}
_RATE_UNIT = re.compile(
    r"(?P<prefix>[kmg]?)(?:hz|hertz|sps|(?:1|sa?|samples?|scans?) ?(?:/|per ) ?(?P<per>\w+))"
)
# Without a unit, "m" may mean metres or minutes, and a large prefix on a step kelvins or months.
RATE_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
STEP_PREFIXES = {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
JULIAN_WORDS = {"jd", "mjd", "hjd", "bjd"}


def as_rate(unit: str) -> tuple[float, str] | None:
    """The samples that a unit like kHz stands for, and in which unit of time."""
    rate = _RATE_UNIT.fullmatch(unit.lower())
    per = UNITS.get(rate["per"] or "s") if rate else None
    if not (rate and per):
        return None
    factor = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[rate["prefix"]]
    return 1e-3 if unit.startswith("mHz") else factor, per


def time_unit(column: Column) -> str | None:
    """Return the unit that a column's heading or cells name, in a standard spelling."""
    if stated := column.unit or split_unit(column.heading)[1]:
        words = words_of(stated)
        return UNITS.get(words[0]) if len(words) == 1 or "since" in words else None
    words = words_of(column.heading)
    if len(words) == 1 and (len(words[0]) == 1 or words == ["ps"]):
        return None  # A lone s, h, d or ps names a variable.
    if JULIAN_WORDS.intersection(words):
        return "day"
    return UNITS.get(words[-1]) if words else None
