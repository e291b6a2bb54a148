"""The table of one fit's terms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from nhfs_jax.files.errors import counted
from nhfs_jax.model.fit import Status
from nhfs_jax.model.signal import Kind
from nhfs_jax.report.result import Result, Term
from nhfs_jax.report.typeset import ANYWHERE, Bounds, aligned, own_stretch, with_error
from nhfs_jax.report.units import Units

_HEADINGS = ("frequency", "period", "amplitude", "phase", "decay", "Q", "time constant", "kind")


def verdict(result: Result) -> str:
    if result.status is Status.INVALID_INPUT:
        return result.status.name
    terms = counted(len(result.terms), "term")
    return f"{result.status.name}, {terms}, residual {result.residual:.4g}"


def distortion(thd: float, sinad: float) -> str:
    return f"THD {100 * thd:.4g}%, SINAD {sinad:.4g} dB"


@dataclass(frozen=True)
class TermTable:
    """What a table needs to know besides the result."""

    units: Units = field(default_factory=Units)
    has_errors: bool = False
    has_offset: bool = True
    known: Sequence[float] = ()
    nyquist: float = math.nan

    def lines(self, result: Result) -> Iterator[str]:
        """The doubts, the terms, and the offset or the trend."""
        if result.status is Status.INVALID_INPUT:
            return
        if result.doubts:
            yield f"  doubts: {', '.join(str(doubt.name) for doubt in result.doubts)}"
        if terms := [term for term in result.terms if not term.is_trend(result.span)]:
            yield from aligned([_HEADINGS, *(self._cells(term, terms) for term in terms)])
        if result.trends:
            yield self._trend(result)
        elif self.has_offset:
            real, imag = (
                self._number(x, result.offset_error)
                for x in (result.offset.real, result.offset.imag)
            )
            is_complex = isinstance(result.offset, complex)
            yield f"  offset ({real}) + ({imag}) i" if is_complex else f"  offset {real}"
        if result.is_harmonic and result.terms:
            yield f"  {distortion(*result.distortion)}"

    def rate(self, rate: float, error: float, others: Sequence[float] = ()) -> str:
        """A frequency or a decay, which does not read like any of the others."""
        size = self.units.size
        within = own_stretch(rate * size, (other * size for other in others))
        return self._number(rate * size, error * size, within)

    def duration(self, rate: float, error: float, others: Sequence[float] = ()) -> str:
        """Likewise its inverse: a period or a time constant."""
        name, size = self.units.for_duration(1 / abs(rate))
        value = 1 / abs(rate) / size
        # A tone and its mirror image may share a period.
        within = own_stretch(value, (1 / abs(x) / size for x in others if x and x * rate > 0))
        return f"{self._number(value, value * (error / abs(rate)), within)} {name}".rstrip()

    def label(self, term: Term) -> str:
        if term.is_pure_decay:
            return "pure decay" if term.decay else "constant"
        if term.kind not in (Kind.COS, Kind.EXP):
            return term.kind.name.lower()
        if any(term.frequency in (x, float(np.float32(x))) for x in self.known):
            return "known"
        at_nyquist = math.isclose(term.frequency, self.nyquist, rel_tol=1e-12)
        return "at Nyquist" if at_nyquist and term.kind is Kind.COS else ""

    def _number(self, value: float, error: float, within: Bounds = ANYWHERE) -> str:
        return with_error(value, error if self.has_errors else None, within)

    def _cells(self, term: Term, terms: list[Term]) -> tuple[str, ...]:
        frequency = term.frequency, term.frequency_error, [x.frequency for x in terms]
        # Rounded up to 2π, a phase would be out of its range.
        turn = (-math.inf, math.tau) if term.oscillates else ANYWHERE
        phase = self._number(term.phase, term.phase_error, turn)
        if term.is_pure_decay:
            phase = "0" if not term.phase else "π" if abs(term.phase - math.pi) < 1e-6 else phase
        return (
            "0" if term.is_pure_decay else self.rate(*frequency),
            self.duration(*frequency) if term.oscillates else "",
            self._number(term.amplitude, term.amplitude_error),
            phase,
            *self._damping(term, [x.decay for x in terms if x.frequency == term.frequency]),
            self.label(term),
        )

    def _damping(self, term: Term, others: list[float]) -> tuple[str, str, str]:
        """The decay. If it is clearly above 0, also Q, or the time constant if it barely rings."""
        if not (term.decay or term.decay_error):
            return "", "", ""
        decay = self.rate(term.decay, term.decay_error, others)
        if term.decay <= 2 * term.decay_error < math.inf or term.decay <= 0:
            return decay, "", ""
        if term.quality is None or term.quality < 1:
            return decay, "", self.duration(term.decay, term.decay_error, others)
        relative = math.hypot(term.decay_error / term.decay, term.frequency_error / term.frequency)
        return decay, self._number(term.quality, term.quality * relative), ""

    def _trend(self, result: Result) -> str:
        slope = sum(term.slope(result.span / 2) for term in result.trends) * self.units.size
        first, middle, last = (result.baseline(share * result.span) for share in (0, 0.5, 1))
        is_curved = abs(first + last - 2 * middle) > 1e-3 * abs(last - first)
        return (
            f"  trend: {'curved, ' if is_curved else ''}slope {slope:.4g} per {self.units.time} "
            f"and level {middle:.6g} halfway through"
        )
