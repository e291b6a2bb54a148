"""The fit of one signal or window, as plain numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nhfs_jax.model.arrays import as_numbers
from nhfs_jax.model.doubts import Doubt
from nhfs_jax.model.fit import Fit, Status
from nhfs_jax.model.signal import Kind, Signal

# Each kind's function and its derivative.
_FUNCTIONS: dict[Kind, tuple[Any, Any]] = {
    Kind.COS: (np.cos, lambda angle: -np.sin(angle)),
    Kind.COSH: (np.cosh, np.sinh),
    Kind.SINH: (np.sinh, np.cosh),
    Kind.EXP: (lambda angle: np.exp(1j * angle), None),
}
_TREND_CYCLES = 0.1
# A slow term shows only the square of its frequency, for which this is three deviations.
_CLEAR = 6


class Term(NamedTuple):
    kind: Kind
    frequency: float
    amplitude: float
    phase: float
    frequency_error: float = math.nan
    amplitude_error: float = math.nan
    phase_error: float = math.nan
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
    def is_pure_decay(self) -> bool:
        return self.kind is Kind.COS and not self.frequency

    @property
    def is_determined(self) -> bool:
        """Whether it is known or determined, unlike the huge terms that cancel in a failed fit."""
        return self.frequency_error == 0 or not self.amplitude_error >= self.amplitude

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
        cycles = abs(self.frequency) * span
        is_slow = cycles < _TREND_CYCLES and self.kind is not Kind.EXP and not self.decay
        return is_slow and not _CLEAR * self.frequency_error < self.frequency

    def _angle(self, t: Any) -> Any:
        return 2 * math.pi * self.frequency * t + self.phase


@dataclass(frozen=True)
class Result:
    """One fit. Its terms count time from `start`."""

    status: Status
    doubts: Doubt
    terms: list[Term]
    offset: float | complex
    offset_error: float
    residual: float
    name: str = ""
    start: float = 0.0
    span: float = math.nan
    missing: int = 0
    outliers: Sequence[float] = ()  # their times
    band: tuple[float, float] | None = None
    power_a_residual: float | None = None
    """If the terms are harmonics: the mean square in time of a misfit whose residual is 1."""

    @classmethod
    def of(cls, fit: Any, errors: Any, index: Any, **place: Any) -> "Result":
        """One signal of a `Fit` that holds NumPy arrays, with its `StandardErrors` if given."""
        signal, status = fit.signal, Status(fit.status[index])
        filled = filled_slots(signal.kind[index], fit.num_terms[index])
        names = ["frequency", "amplitude", "phase", *["decay"] * signal.damped]
        columns = {name: getattr(signal, name) for name in names}
        if errors is not None:
            columns |= {f"{name}_error": getattr(errors, name) for name in names}
        rows = zip(*(x[index][filled].tolist() for x in columns.values()), strict=True)
        kinds = signal.kind[index][filled].tolist()
        return cls(
            status=status,
            doubts=Doubt(fit.doubts[index]),
            terms=[
                Term(Kind(kind), **dict(zip(columns, row, strict=True)))
                for kind, row in zip(kinds, rows, strict=True)
            ],
            offset=math.nan if status is Status.INVALID_INPUT else signal.offset[index].item(),
            offset_error=math.nan if errors is None else float(errors.offset[index]),
            residual=float(fit.residual[index]),
            **place,
        )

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
        """Of those that are determined."""
        determined = (tone for tone in self.tones if tone.is_determined)
        return max(determined, key=lambda tone: tone.amplitude, default=None)

    @property
    def is_harmonic(self) -> bool:
        return self.power_a_residual is not None

    @property
    def distortion(self) -> tuple[float, float]:
        """Of harmonics: THD, and SINAD in dB."""
        first, *others = [term.amplitude for term in self.terms] or [math.nan]
        noise = math.sqrt(2 * (self.power_a_residual or 0)) * self.residual
        with np.errstate(all="ignore"):
            overtones, rest = np.divide([math.hypot(*others), math.hypot(*others, noise)], first)
            return float(overtones), float(-20 * np.log10(rest))

    def baseline(self, t: Any) -> Any:
        """The offset and the trends, which may be huge apart and make sense only together."""
        return sum((term(t) for term in self.trends), self.offset + 0 * t)


def filled_slots(kind: np.ndarray, count: Any) -> np.ndarray:
    """The first `count` that are not empty."""
    used = np.asarray(kind) != Kind.EMPTY
    return used & (np.cumsum(used, axis=-1) <= np.asarray(count)[..., None])


def on_host(fit: Fit) -> Any:
    """The same fit in NumPy arrays, each with the whole batch shape.

    Raises:
        TypeError: if its leaves are not the numbers of a fit, as when they are traced.
    """

    def array(leaf: Any, shape: tuple[int, ...], kinds: str) -> np.ndarray:
        return np.broadcast_to(as_numbers("a leaf", np.asarray(leaf), kinds), shape)

    try:
        signal, batch = fit.signal, fit.batch_shape
        slots = (*batch, signal.amplitude.shape[-1])
        names = ["amplitude", "frequency", "phase", *["decay"] * signal.damped]
        terms = {name: array(getattr(signal, name), slots, "f") for name in names}
        terms |= {"kind": array(signal.kind, slots, "iu")}
        count, status, doubts = (
            array(x, batch, "iu") for x in (fit.num_terms, fit.status, fit.doubts)
        )
        signal = Signal.unchecked(**terms, offset=array(signal.offset, batch, "fc"))
        residual = array(fit.residual, batch, "iuf")
    except (AttributeError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise TypeError(
            "this needs a Fit that holds concrete numbers: call it outside jax.jit, vmap and grad"
        ) from error
    return Fit(signal, count, status, residual, doubts)  # type: ignore[arg-type]
