"""The fits of a batch as plain numbers, one signal or window at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nhfs_jax import Doubt, Kind, Status
from nhfs_jax.cli.fit.batch import Batch

# Each kind's function and its derivative.
_FUNCTIONS: dict[Kind, tuple[Any, Any]] = {
    Kind.COS: (np.cos, lambda angle: -np.sin(angle)),
    Kind.COSH: (np.cosh, np.sinh),
    Kind.SINH: (np.sinh, np.cosh),
    Kind.EXP: (lambda angle: np.exp(1j * angle), None),
}
_TREND_CYCLES = 0.1
_BLURRED_CYCLES = 0.01  # below, rounding can hide most of a frequency's error


class Term(NamedTuple):
    kind: Kind
    frequency: float
    amplitude: float
    phase: float
    frequency_error: float
    amplitude_error: float
    phase_error: float
    decay: float = 0.0
    decay_error: float = 0.0

    def __call__(self, t: Any) -> Any:
        return self.envelope(t) * _FUNCTIONS[self.kind][0](self._angle(t))

    def envelope(self, t: Any) -> Any:
        return self.amplitude * np.exp(-self.decay * t)

    @property
    def oscillates(self) -> bool:
        return self.kind in (Kind.COS, Kind.EXP) and self.frequency != 0

    @property
    def quality(self) -> float | None:
        """Q, which is negative for a term that grows."""
        return (
            math.pi * abs(self.frequency) / self.decay if self.decay and self.oscillates else None
        )

    @property
    def time_constant(self) -> float | None:
        return 1 / self.decay if self.decay else None

    def slope(self, t: float) -> float:
        rate = 2 * math.pi * self.frequency
        return float(self.amplitude * rate * _FUNCTIONS[self.kind][1](self._angle(t)))

    def is_trend(self, span: float) -> bool:
        """Whether this is a line or a parabola: so slow that its frequency may as well be 0."""
        cycles = self.frequency * span
        is_slow = cycles < _TREND_CYCLES and self.kind is not Kind.EXP and not self.decay
        deviations = 2 if cycles > _BLURRED_CYCLES else 100
        return is_slow and not deviations * self.frequency_error < self.frequency

    def _angle(self, t: Any) -> Any:
        return 2 * math.pi * self.frequency * t + self.phase


@dataclass(frozen=True)
class Result:
    """One fit. Its terms count time from `start`."""

    name: str
    start: float
    span: float
    missing: int
    status: Status
    offset: float | complex
    offset_error: float
    residual: float
    terms: list[Term]
    doubts: Doubt
    outliers: list[float]  # their times
    band: tuple[float, float] | None = None

    def __call__(self, t: Any) -> Any:
        return sum((term(t) for term in self.terms), self.offset + 0 * t)

    @property
    def trends(self) -> list[Term]:
        return [term for term in self.terms if term.is_trend(self.span)]

    @property
    def tones(self) -> list[Term]:
        return [t for t in self.terms if t.oscillates and not t.is_trend(self.span)]

    @property
    def strongest_tone(self) -> Term | None:
        return max(self.tones, key=lambda tone: tone.amplitude, default=None)

    def baseline(self, t: Any) -> Any:
        """The offset and the trends, which may be huge apart and make sense only together."""
        return sum((term(t) for term in self.trends), self.offset + 0 * t)


@dataclass(frozen=True, eq=False)
class Results:
    batch: Batch
    fit: Any
    """A `Fit` that holds NumPy arrays."""
    errors: Any
    """Likewise, its `StandardErrors`."""
    exact: bool
    fits_offset: bool
    band: tuple[float, float] | None = None
    known: tuple[float, ...] = ()

    @property
    def damped(self) -> bool:
        return bool(self.fit.signal.damped)

    @property
    def all_usable(self) -> bool:
        return bool(np.isin(self.fit.status, [Status.OK, Status.INCOMPLETE]).all())

    def __len__(self) -> int:
        return len(self.batch)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, k: int) -> Result:
        signal, errors, count = self.fit.signal, self.errors, self.fit.num_terms[k]
        columns = [
            getattr(source, name)[k, :count].tolist()
            for source in (signal, errors)
            for name in ("frequency", "amplitude", "phase")
        ]
        if self.damped:
            columns += [source.decay[k, :count].tolist() for source in (signal, errors)]
        status = Status(self.fit.status[k])
        return Result(
            name=self.batch.name(k),
            start=self.batch.start(k),
            span=self.batch.span,
            missing=int(self.batch.missing[k]),
            status=status,
            offset=math.nan if status is Status.INVALID_INPUT else signal.offset[k].item(),
            offset_error=float(errors.offset[k]),
            residual=float(self.fit.residual[k]),
            terms=list(map(Term, map(Kind, signal.kind[k, :count].tolist()), *columns)),
            doubts=Doubt(self.fit.doubts[k]),
            outliers=self.batch.outlier_times(k),
            band=self.band,
        )
