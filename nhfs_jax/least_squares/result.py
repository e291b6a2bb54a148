"""Between a tile's terms and the user's `Signal` and `Fit`, all with the lanes last."""

import functools
import math
import operator

import jax.numpy as jnp
from jax import Array, lax

from ..backend.lanes import epsilon, stacked
from ..backend.workarounds import computed_once
from ..model.doubts import Causes, Doubt, as_mask
from ..model.fit import Fit, status_of
from ..model.signal import Signal
from ..model.weights import Kind, from_weights, is_hyperbolic, is_kind, to_weights
from ..numerics.sums import count_along, max_along, total
from .basis import Basis
from .group import Group
from .local_model import Solution
from .problem import Problem
from .terms import Terms, in_standard_order

_NEAR = 3  # windows; an origin within so many is as good as any
_WORST_ROUNDING = 2e-3  # of a phase, in cycles


def to_signal(problem: Problem, terms: Terms, weights: Array) -> Signal:
    """The signal in the user's units, slot for slot."""
    first = int(problem.domain.has_offset)
    cycles, hyperbolic, used = (x[first:] for x in (terms.cycles, terms.hyperbolic, terms.used))
    u, v = weights[first:, 0], weights[first:, 1]
    amplitude, phase, kind = from_weights(u, v, hyperbolic, _shift(problem, cycles))
    offset, decay = weights[0, 0] * problem.scale, None
    if problem.domain.is_complex:
        offset = lax.complex(offset, -weights[0, 1] * problem.scale)
        kind = jnp.full_like(kind, int(Kind.EXP))
    if terms.decay is not None:
        amplitude *= _at_start(problem, terms.decay[first:])
        decay = 2 * math.pi * terms.decay[first:] / problem.window[None]
    return Signal.unchecked(
        amplitude * problem.scale[None],
        cycles / problem.window[None],
        phase,
        jnp.where(used, kind, int(Kind.EMPTY)),
        problem.level + offset if first else problem.level,
        decay,
    )


def _at_start(problem: Problem, decay: Array) -> Array:
    """The envelope of a term's functions at t = 0."""
    return jnp.exp(math.pi * (_shift(problem, decay) - jnp.abs(lax.stop_gradient(decay))))


def from_signal(problem: Problem, signal: Signal) -> tuple[Terms, Array]:
    """The terms and weights of a signal, slot for slot, so empty slots may leave gaps.

    An undamped cosine of frequency 0 gets an empty slot, but keeps its weights.
    """
    domain, used = problem.domain, ~is_kind(signal.kind, Kind.EMPTY) & problem.valid[None]
    amplitude, frequency, phase = (
        jnp.where(used, x, 0) for x in (signal.amplitude, signal.frequency, signal.phase)
    )
    cycles, decay = frequency * problem.window[None], None
    if domain.damped:
        decay = jnp.where(used, signal.decay, 0) * problem.window[None] / (2 * math.pi)
        amplitude /= _at_start(problem, decay)
    u, v = to_weights(amplitude / problem.scale[None], phase, signal.kind, _shift(problem, cycles))
    if not domain.is_complex:
        cycles, v = [jnp.where(cycles < 0, -x, x) for x in (cycles, v)]
    weights = stacked(u, v, axis=1)
    terms = Terms.recognised(domain, cycles, decay, is_hyperbolic(signal.kind), used)
    if domain.has_offset:
        offset = jnp.where(problem.valid, signal.offset - problem.level, 0)
        offset = stacked(offset.real, -offset.imag) / problem.scale[None]
        weights = jnp.concatenate([offset[None], weights])
    return Terms.none(domain, 0, cycles).joined(terms), computed_once(weights)


def _shift(problem: Problem, cycles: Array) -> Array:
    """The half turns from t = 0 to the middle of the window. A whole number stays whole."""
    return cycles - cycles * problem.domain.lag


def residual_of(problem: Problem, terms: Terms, weights: Array) -> Array:
    """That of the terms and weights of a signal."""
    return Basis(problem, terms, whole=True).residual(weights)


def misfit_of(problem: Problem, signal: Signal) -> Array:
    """The squared misfit of exactly these parameters."""
    return misfit_from(problem, residual_of(problem, *from_signal(problem, signal)))


def misfit_from(problem: Problem, residual: Array) -> Array:
    return total(residual**2) + problem.unfittable


def finished_signal(group: Group, fit: Solution, max_terms: int) -> Signal:
    """Each channel's terms in the standard order, in `max_terms` slots."""
    problem, fit = group.channels, fit.resized(max_terms + int(group.domain.has_offset))
    terms, weights = group.spread(fit.terms), group.unfold(fit.weights)
    terms = terms.without(~problem.valid[None])
    weights = jnp.where(terms.live(problem.domain) > 0, weights, 0)
    return to_signal(problem, *standard(problem, terms, weights))


def standard(problem: Problem, terms: Terms, weights: Array) -> tuple[Terms, Array]:
    """In the standard order, each at the alias that is nearest 0 unless it is given."""
    cycles = problem.domain.wrapped(terms.cycles)
    if cycles is not terms.cycles:
        size = 2 * problem.domain.nyquist
        cycles = jnp.where(terms.given, terms.cycles, cycles)
        half_turns = jnp.round((terms.cycles - cycles) / size) * (size - 1)
        terms, weights = (
            terms._replace(cycles=cycles),
            weights * (1 - 2 * (half_turns % 2))[:, None],
        )
    return in_standard_order(terms, weights)


def _is_far_from_origin(problem: Problem, terms: Terms) -> Array:
    """Whether the phases or the amplitudes there cannot hold what the data show."""
    assert problem.band is not None
    windows = jnp.abs(1 - problem.domain.lag[0]) / 2  # to the middle
    cycles = max_along(jnp.abs(jnp.concatenate([problem.band, terms.cycles])))
    lost = epsilon(cycles) * cycles * windows > _WORST_ROUNDING
    if terms.decay is not None:
        folds = 2 * math.pi * max_along(jnp.abs(terms.decay)) * jnp.maximum(windows - 0.5, 0)
        return (lost & (windows > _NEAR)) | (folds > math.log(jnp.finfo(folds.dtype).max) / 4)
    return lost & (windows > _NEAR)


def to_fit(group: Group, signal: Signal, misfit: Array, *causes: Causes) -> Fit:
    """The result, from each channel's signal and misfit, and what the verb doubts in each group."""
    problem, count = group.channels, count_along(~is_kind(signal.kind, Kind.EMPTY))
    unconfirmed = (group.freedom(group.first(count)) < 1) & (group.size > 0)
    doubts = functools.reduce(
        operator.or_, map(as_mask, (*filter(None, causes), {Doubt.NO_DATA_LEFT: unconfirmed}))
    )
    doubts = jnp.where(group.all(jnp.isfinite(misfit)), doubts, int(Doubt.NOT_SETTLED))
    if problem.points is not None:
        terms, weights = from_signal(problem, signal)
        far = group.any(_is_far_from_origin(problem, terms))
        doubts = jnp.where(far, int(Doubt.FAR_ORIGIN), doubts)
        misfit = total(problem.domain.unweighted(residual_of(problem, terms, weights)) ** 2)
    doubts = group.spread(jnp.where(group.all(problem.valid), doubts, int(Doubt.INVALID_INPUT)))
    residual = jnp.where(problem.valid, problem.root_mean_square(misfit), jnp.nan)
    doubts = computed_once(doubts)
    return group.by_channel(Fit(signal, count, status_of(doubts), residual, doubts))
