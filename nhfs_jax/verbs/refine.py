"""`refine`: least squares from a given start."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..domains.domain import Domain
from ..least_squares import descent
from ..least_squares.derivative import least_squares_fit
from ..least_squares.descent import Descent, Limits
from ..least_squares.optimizers import LaneOptimizer
from ..least_squares.problem import Problem, Series, Span, prepare
from ..least_squares.result import from_signal, misfit_of, to_fit, to_signal
from ..least_squares.terms import Shape, Terms, in_standard_order
from ..model.arrays import whole_number
from ..model.data import Data
from ..model.fit import Fit
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.lanes import choose, resized
from ..numerics.scheduling import DONE, Staged
from .arguments import matched, usable_signal


def refine(
    signal: Signal,
    data: Data,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 100,
) -> Fit:
    """Minimise Σ |data - signal|² over every term of `signal` and the offset.

    The optimiser moves the frequencies, in cycles per window. Amplitudes, phases and the offset
    follow by linear least squares at every step, so a guess only needs good frequencies. A cosine
    stays a cosine. The result never fits worse than `signal`.

    Args:
        signal: the start; its batch broadcasts against that of `data`.
        data: `Coefficients` or `Samples`, which may be masked.
        optimizer: any optax transformation; by default `levenberg_marquardt()`. Each signal gets
            its own copy. Build it once: every new object compiles anew.
        max_steps: a signal that has not settled after so many is `NOT_CONVERGED`.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = 2 * np.cos(2 * np.pi * 7.3 * 0.01 * np.arange(128) + 1)
        >>> fit = nhfs.refine(nhfs.Signal([1.0], [7.0], [0.0]), nhfs.Samples(x, step=0.01))
        >>> print(fit.signal.frequency.round(4), fit.signal.amplitude.round(4))
        [7.3] [2.]
    """
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be an optax transformation, not {optimizer!r}")
    signal, arrays = matched(signal, data)
    steps = min(whole_number("max_steps", max_steps, 0), np.iinfo(np.int32).max)
    options = signal, np.broadcast_to(np.int32(steps), signal.offset.shape)
    return least_squares_fit(_Refine(data.domain.shared(), optimizer), *arrays, options)


class _Fixed(NamedTuple):
    problem: Problem
    given: Signal
    max_steps: Array


class _State(NamedTuple):
    stage: Array
    descent: Descent
    optimizer: Any


@dataclasses.dataclass(frozen=True)
class _Refine(Staged):
    domain: Domain
    optimizer: optax.GradientTransformation | None

    def start(self, series: Series, span: Span, options: tuple) -> tuple[_Fixed, _State]:  # type: ignore[override]
        given, max_steps = options
        problem = prepare(self.domain, series, span, usable_signal(given))
        domain, (terms, weights) = problem.domain, from_signal(problem, given)
        used = ~is_kind(given.kind, Kind.EMPTY) & (problem.size > 0)[None]
        used = resized(used[::-1], len(weights))[::-1]
        # A line or an alternation stays one; any other term on an edge starts beside it.
        stays = terms.has(Shape.CONSTANT) | (used & terms.used & ~terms.hyperbolic & ~terms.free)
        stays |= used & terms.held
        terms = Terms.free_ones(domain, terms.cycles, terms.hyperbolic, used).where(stays, terms)
        start = Descent.start(in_standard_order(terms, weights)[0])
        state = self.optimizer and LaneOptimizer(self.optimizer).init(start.trial)
        return _Fixed(problem, given, max_steps), _State(start.stage(domain), start, state)

    def advance(self, stage: Array, fixed: _Fixed, state: _State) -> _State:
        problem, limits, update = fixed.problem, Limits(fixed.max_steps), None
        outlook = descent.look(problem, state.descent, stage, limits, True, bool(self.optimizer))
        own = state.optimizer
        if self.optimizer:
            update, own = LaneOptimizer(self.optimizer).update(
                problem, state.descent.terms, outlook, own
            )
            own = choose(outlook.reliable, own, state.optimizer)
        going = descent.step(problem.domain, state.descent, outlook, limits, update)
        return _State(jnp.where(going.running, going.stage(problem.domain), DONE), going, own)

    def finish(self, fixed: _Fixed, state: _State) -> Fit:
        problem, best = fixed.problem, state.descent.best
        signal = to_signal(problem, *in_standard_order(best.terms, best.weights))
        misfit = misfit_of(problem, signal)
        # At the level of rounding the start may be the better one.
        given = _tidied(problem, fixed.given)
        given_misfit = misfit_of(problem, given)
        signal, misfit = choose(misfit <= given_misfit, (signal, misfit), (given, given_misfit))
        determined = jnp.all(jnp.isfinite(best.variance), axis=0) & ~best.collapsed
        return to_fit(problem, signal, misfit, False, best.converged & determined)


def _tidied(problem: Problem, given: Signal) -> Signal:
    """`given` in the standard form; untouched, to the last digit, if it has that form already."""
    has_offset, (terms, weights) = problem.domain.has_offset, from_signal(problem, given)
    ordered, weights = in_standard_order(terms, weights)
    tidy = to_signal(problem, ordered, weights)
    cosine, empty = is_kind(given.kind, Kind.COS), is_kind(given.kind, Kind.EMPTY)
    in_range = (given.amplitude > 0) & (given.phase >= 0) & (given.phase < 2 * jnp.pi)
    in_place = (ordered.place == terms.place)[int(has_offset) :]
    standard = in_place & (given.frequency > 0) & (in_range | ~cosine) & ~empty
    standard &= problem.valid[None]
    kept = [
        jnp.where(standard, getattr(given, name), getattr(tidy, name))
        for name in ("amplitude", "frequency", "phase", "kind")
    ]
    offset = jnp.where(problem.valid & has_offset, given.offset, 0)
    return Signal.unchecked(*kept, offset)  # type: ignore[call-arg]
