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
from ..least_squares.group import Group, side_by_side
from ..least_squares.optimizers import LaneOptimizer
from ..least_squares.problem import Problem, Series, Span, prepare
from ..least_squares.result import from_signal, misfit_of, standard, to_fit, to_signal
from ..least_squares.terms import Shape, Terms, in_standard_order
from ..model.arrays import whole_number
from ..model.data import Data
from ..model.doubts import Doubt
from ..model.fit import Fit
from ..model.signal import Signal
from ..model.weights import Kind, is_hyperbolic, is_kind
from ..numerics.lanes import choose, resized
from ..numerics.scheduling import DONE, Staged
from .arguments import matched, usable_signal


def refine(
    signal: Signal,
    data: Data,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 100,
    shared: bool = False,
    offset: bool = True,
) -> Fit:
    """Minimise Σ |data - signal|² over every term of `signal` and the offset.

    The optimiser moves the frequencies, in cycles per window. Amplitudes, phases and the offset
    follow by linear least squares at every step, so a guess only needs good frequencies. A cosine
    stays a cosine. If `signal` carries decays, they move too.
    The result never fits worse than `signal`.

    Args:
        signal: the start; its batch broadcasts against that of `data`.
        data: `Coefficients` or `Samples`, which may be masked.
        optimizer: any optax transformation; by default `levenberg_marquardt()`. Each signal gets
            its own copy. Build it once: every new object compiles anew.
        max_steps: a signal that has not settled after so many is `NOT_CONVERGED`.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
            They start from those of the first.
        offset: False holds the offset at 0.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = 2 * np.cos(2 * np.pi * 7.3 * 0.01 * np.arange(128) + 1)
        >>> fit = nhfs.refine(nhfs.Signal([1.0], [7.0], [0.0]), nhfs.Samples(x, step=0.01))
        >>> print(fit.signal.frequency.round(4), fit.signal.amplitude.round(4))
        [7.3] [2.]
    """
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be an optax transformation, not {optimizer!r}")
    signal, arrays, model = matched(signal, data, shared, offset)
    steps = min(whole_number("max_steps", max_steps, 0), np.iinfo(np.int32).max)
    options = signal, np.broadcast_to(np.int32(steps), signal.offset.shape)
    return least_squares_fit(_Refine(*model, optimizer), *arrays, options)


class _Fixed(NamedTuple):
    group: Group
    given: Signal  # folded
    max_steps: Array


class _State(NamedTuple):
    stage: Array
    descent: Descent
    optimizer: Any


@dataclasses.dataclass(frozen=True)
class _Refine(Staged):
    domain: Domain
    channels: int
    optimizer: optax.GradientTransformation | None

    def variance(self, problem: Problem, options: tuple) -> None:
        """The noise is never known."""

    def start(self, series: Series, span: Span, options: tuple) -> tuple[_Fixed, _State]:  # type: ignore[override]
        series, span, (given, max_steps) = side_by_side(self.channels, (series, span, options))
        problem = prepare(self.domain, series, span, usable_signal(given), self.channels)
        domain, group = problem.domain, Group.of(problem, self.channels)
        terms, weights = group.first(from_signal(problem, given))
        used = ~is_kind(group.first(given.kind), Kind.EMPTY) & (group.size > 0)[None]
        used = resized(used[::-1], len(weights))[::-1]
        # A pinned term stays pinned; any other term on an edge starts beside it.
        stays = terms.has(Shape.CONSTANT) | (used & terms.used & ~terms.hyperbolic & ~terms.free)
        stays |= used & terms.held
        terms = Terms.free_ones(domain, terms.cycles, terms.hyperbolic, used, terms.decay).where(
            stays, terms
        )
        start = Descent.start(group, in_standard_order(terms, weights)[0])
        state = self.optimizer and LaneOptimizer(self.optimizer).init(start.trial)
        return _Fixed(group, group.fold(given), group.first(max_steps)), _State(
            start.stage(domain), start, state
        )

    def advance(self, stage: Array, fixed: _Fixed, state: _State) -> _State:
        group, limits, update = fixed.group, Limits(fixed.max_steps), None
        outlook = descent.look(group, state.descent, stage, limits, True, bool(self.optimizer))
        own = state.optimizer
        if self.optimizer:
            update, own = LaneOptimizer(self.optimizer).update(
                group, state.descent.terms, outlook, own
            )
            own = choose(outlook.reliable, own, state.optimizer)
        going = descent.step(group.domain, state.descent, outlook, limits, update)
        return _State(jnp.where(going.running, going.stage(group.domain), DONE), going, own)

    def finish(self, fixed: _Fixed, state: _State) -> Fit:
        group, problem, best = fixed.group, fixed.group.channels, state.descent.best
        found = group.spread(best.terms), group.unfold(best.weights)
        signal = to_signal(problem, *standard(problem, *found))
        # At the level of rounding the start may be the better one.
        given = _tidied(problem, group.unfold(fixed.given))
        misfit, given_misfit = misfit_of(problem, signal), misfit_of(problem, given)
        improved = group.spread(group.weigh(misfit)[0] <= group.weigh(given_misfit)[0])
        signal, misfit = choose(improved, (signal, misfit), (given, given_misfit))
        determined = jnp.all(jnp.isfinite(best.variance), axis=0) & ~best.collapsed
        causes = {Doubt.NOT_SETTLED: ~best.converged, Doubt.UNRESOLVED: ~determined}
        return to_fit(group, signal, misfit, causes)


def _tidied(problem: Problem, given: Signal) -> Signal:
    """`given` in the standard form; untouched, to the last digit, if it has that form already."""
    has_offset, (terms, weights) = problem.domain.has_offset, from_signal(problem, given)
    ordered, weights = standard(problem, terms, weights)
    tidy = to_signal(problem, ordered, weights)
    in_range = (given.amplitude > 0) & (given.phase >= 0) & (given.phase < 2 * jnp.pi)
    in_place = ordered.place == terms.place
    if given.damped:
        in_place &= ordered.decay == terms.decay
    is_standard = in_place[int(has_offset) :] & ((given.frequency > 0) | given.is_complex)
    is_standard &= (in_range | is_hyperbolic(given.kind)) & ~is_kind(given.kind, Kind.EMPTY)
    kept = {
        name: jnp.where(
            is_standard & problem.valid[None], getattr(given, name), getattr(tidy, name)
        )
        for name in ("amplitude", "frequency", "phase", "kind", *["decay"] * given.damped)
    }
    return given.replacing(**kept, offset=jnp.where(problem.valid & has_offset, given.offset, 0))
