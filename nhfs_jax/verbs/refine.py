"""`refine`: least squares from a given start."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..backend.control import Index
from ..backend.lanes import choose, resized
from ..backend.scheduling import DONE, Staged
from ..domains.domain import Domain
from ..least_squares import descent
from ..least_squares.derivative import least_squares_fit
from ..least_squares.descent import Descent, Limits
from ..least_squares.given import Given, are_confounded, held_parameters
from ..least_squares.group import Group, side_by_side
from ..least_squares.optimizers import LaneOptimizer, check_optimizer
from ..least_squares.problem import Problem, prepare
from ..least_squares.result import from_signal, misfit_of, standard, to_fit, to_signal
from ..least_squares.terms import Shape, Terms, in_standard_order
from ..model.arrays import whole_number
from ..model.data import Data
from ..model.doubts import Doubt
from ..model.fit import Fit
from ..model.signal import Signal
from ..model.weights import Kind, is_hyperbolic, is_kind
from .arguments import matched, usable_signal
from .known import for_slots, hold_of_fixed


def refine(
    signal: Signal,
    data: Data,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 100,
    shared: bool = False,
    offset: bool = True,
    fixed: Any = None,
) -> Fit:
    """Minimise Σ |data - signal|² over every term of `signal` and the offset.

    The optimiser moves the frequencies, in cycles per window. Amplitudes, phases and the offset
    follow by linear least squares at every step, so a guess only needs good frequencies. A cosine
    stays a cosine. If `signal` carries decays, they move too.
    The result never fits worse than `signal`.

    Args:
        signal: the start; its batch broadcasts against that of `data`.
        data: `Coefficients`, `Samples` or a `Series`, whose errors weight the sum.
        optimizer: any optax transformation; by default `levenberg_marquardt()`. Each signal gets
            its own copy. Build it once: every new object compiles anew.
        max_steps: a signal that has not settled after so many is `NOT_CONVERGED`.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
            They start from those of the first.
        offset: False holds the offset at 0.
        fixed: True in the slots of `signal` whose frequency and decay are held.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = 2 * np.cos(2 * np.pi * 7.3 * 0.01 * np.arange(128) + 1)
        >>> fit = nhfs.refine(nhfs.Signal([1.0], [7.0], [0.0]), nhfs.Samples(x, step=0.01))
        >>> print(fit.signal.frequency.round(4), fit.signal.amplitude.round(4))
        [7.3] [2.]
    """
    check_optimizer(optimizer)
    signal, arrays, model = matched(signal, data, shared, offset)
    steps = min(whole_number("max_steps", max_steps, 0), np.iinfo(np.int32).max)
    options = signal, np.broadcast_to(np.int32(steps), signal.offset.shape)
    given = None if fixed is None else Given(signal, for_slots(hold_of_fixed(fixed), signal, model))
    return least_squares_fit(_Refine(*model, optimizer), *arrays, options, given)


class _Fixed(NamedTuple):
    group: Group
    start: Signal  # folded, as is the next
    given: Given | None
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

    def start(self, *arrays: Any) -> tuple[_Fixed, _State]:
        series, span, (signal, max_steps), given = side_by_side(self.channels, arrays)
        problem = prepare(self.domain, series, span, usable_signal(signal), self.channels)
        domain, group = problem.domain, Group.of(problem, self.channels)
        terms, weights = group.first(_terms_of(problem, signal, given))
        if given is not None:
            group = dataclasses.replace(group, held=held_parameters(terms))
        used = ~is_kind(group.first(signal.kind), Kind.EMPTY) & (group.size > 0)[None]
        used = resized(used[::-1], len(weights))[::-1]
        # A pinned term stays pinned; any other term on an edge starts beside it.
        stays = terms.has(Shape.CONSTANT) | (used & terms.used & ~terms.hyperbolic & ~terms.free)
        stays |= (used & terms.held) | terms.given
        terms = Terms.free_ones(domain, terms.cycles, terms.hyperbolic, used, terms.decay).where(
            stays, terms
        )
        start = Descent.start(group, in_standard_order(terms, weights)[0])
        state = self.optimizer and LaneOptimizer(self.optimizer).init(start.trial)
        fixed = _Fixed(group, *group.fold((signal, given)), group.first(max_steps))
        return fixed, _State(start.stage(domain), start, state)

    def advance(self, stage: Array, filled: Index, fixed: _Fixed, state: _State) -> _State:
        group, limits, update = fixed.group, Limits(fixed.max_steps), None
        local = descent.local_model(
            group, state.descent, stage, filled, limits, True, bool(self.optimizer)
        )
        own = state.optimizer
        if self.optimizer:
            update, own = LaneOptimizer(self.optimizer).update(
                group, state.descent.terms, local, own
            )
            own = choose(local.reliable, own, state.optimizer)
        going = descent.step(group.domain, state.descent, local, limits, update)
        return _State(jnp.where(going.running, going.stage(group.domain), DONE), going, own)

    def finish(self, fixed: _Fixed, state: _State) -> Fit:
        group, problem, best = fixed.group, fixed.group.channels, state.descent.best
        found = group.spread(best.terms), group.unfold(best.weights)
        signal = to_signal(problem, *standard(problem, *found))
        given = group.unfold(fixed.given)
        start = _tidied(problem, group.unfold(fixed.start), given)
        determined = jnp.all(jnp.isfinite(best.variance), axis=0) & ~best.collapsed
        if given is not None:
            signal, start = given.restored_in(signal), given.restored_in(start)
            determined &= ~are_confounded(group, best.terms)
        # At the level of rounding the start may be the better one.
        misfit, start_misfit = misfit_of(problem, signal), misfit_of(problem, start)
        improved = group.spread(group.weigh(misfit)[0] <= group.weigh(start_misfit)[0])
        signal, misfit = choose(improved, (signal, misfit), (start, start_misfit))
        causes = {Doubt.NOT_SETTLED: ~best.converged, Doubt.UNRESOLVED: ~determined}
        return to_fit(group, signal, misfit, causes)


def _terms_of(problem: Problem, start: Signal, given: Given | None) -> tuple[Terms, Array]:
    terms, weights = from_signal(problem, start)
    return terms if given is None else given.terms(problem), weights


def _tidied(problem: Problem, start: Signal, given: Given | None) -> Signal:
    """`start` in the standard form; untouched, to the last digit, if it has that form already."""
    has_offset, (terms, weights) = problem.domain.has_offset, _terms_of(problem, start, given)
    ordered, weights = standard(problem, terms, weights)
    tidy = to_signal(problem, ordered, weights)
    in_range = (start.amplitude > 0) & (start.phase >= 0) & (start.phase < 2 * jnp.pi)
    in_place = ordered.place == terms.place
    if start.damped:
        in_place &= ordered.decay == terms.decay
    is_standard = in_place[int(has_offset) :] & ((start.frequency > 0) | start.is_complex)
    is_standard &= (in_range | is_hyperbolic(start.kind)) & ~is_kind(start.kind, Kind.EMPTY)
    kept = {
        name: jnp.where(
            is_standard & problem.valid[None], getattr(start, name), getattr(tidy, name)
        )
        for name in ("amplitude", "frequency", "phase", "kind", *["decay"] * start.damped)
    }
    return start.replacing(**kept, offset=jnp.where(problem.valid & has_offset, start.offset, 0))
