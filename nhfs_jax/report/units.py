"""The units in which times and frequencies are shown."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from nhfs_jax.files.time.calendar import DAY, MEAN_MONTH

LONGEST_NAME = 60  # characters of a unit in a title; it may hold a column's name
_MINUTE, _HOUR, _YEAR = 60, 3600, 12 * MEAN_MONTH
# Each unit with its length in seconds, and the least time that is told in it.
_DURATIONS = (
    ("yr", _YEAR, 2 * _YEAR),
    ("d", DAY, 2 * DAY),
    ("h", _HOUR, 2 * _HOUR),
    ("min", _MINUTE, 10 * _MINUTE),
    ("s", 1, 0.1),
    ("ms", 1e-3, 1e-4),
)
_SHORTEST_DURATION = ("us", 1e-6)
# For dates: each unit of rates with its length, and the least step and record that it suits.
_RATES = (
    ("year", _YEAR, 6 * DAY, _YEAR / 2),
    ("day", DAY, _MINUTE, DAY),
    ("hour", _HOUR, 10, _HOUR),
    ("minute", _MINUTE, 2, _MINUTE),
)


class Clock(NamedTuple):
    """How to show an instant: in lengths of `size` from `zero`."""

    title: str = "time"
    zero: float = 0.0
    size: float = 1.0

    def reading(self, time: Any) -> Any:
        return (time - self.zero) / self.size


@dataclass(frozen=True)
class Units:
    """Frequencies, decays and slopes are shown per `time`, which is `size` of the fit's unit."""

    time: str = "unit of time"
    size: float = 1.0
    in_seconds: bool = False
    """Whether the fit's unit is the second."""
    clock: Clock = Clock()

    @classmethod
    def for_dates(cls, step: float, span: float, clock: Clock) -> "Units":
        """Those that suit a fit over `span` seconds, with a sample every `step`."""
        for name, size, least_step, least_span in _RATES:
            if step >= 0.99 * least_step and span >= 0.99 * least_span:
                return cls(name, size, True, clock)
        return cls("s", 1, True, clock)

    @property
    def frequency(self) -> str:
        return "Hz" if self.time == "s" else f"cycles per {self.time}"

    def for_duration(self, duration: float) -> tuple[str, float]:
        """The name and the length of the unit that suits a period, if there is a choice."""
        if not self.in_seconds:
            return "", 1
        # Beside cycles per year, the year's harmonics read best as its fractions.
        return readable_unit(_DURATIONS[0][2] if self.size == _YEAR < 7 * duration else duration)


def readable_unit(seconds: float) -> tuple[str, float]:
    """The name and the length of the unit that suits this many seconds."""
    suited = ((name, size) for name, size, least in _DURATIONS if seconds >= least)
    return next(suited, _SHORTEST_DURATION)
