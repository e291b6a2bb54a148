"""Between a tile's terms and the user's `Signal` and `Fit`, all with the lanes last."""

import jax.numpy as jnp
from jax import Array

from ..model.fit import Fit, Status
from ..model.signal import Signal
from ..model.weights import Kind, from_weights, is_hyperbolic, is_kind, to_weights
from ..numerics.lanes import computed_once, resized, stacked
from ..numerics.sums import count_along, total
from .basis import Basis
from .problem import Problem
from .terms import Terms, in_standard_order


def to_signal(problem: Problem, terms: Terms, weights: Array) -> Signal:
    """The signal in the user's units, slot for slot."""
    first = int(problem.domain.has_offset)
    cycles, hyperbolic, used = (x[first:] for x in (terms.cycles, terms.hyperbolic, terms.used))
    u, v = weights[first:, 0], weights[first:, 1]
    amplitude, phase, kind = from_weights(u, v, hyperbolic, _shift(problem, cycles))
    return Signal.unchecked(
        amplitude * problem.scale[None],
        cycles / problem.window[None],
        phase,
        jnp.where(used, kind, int(Kind.EMPTY)),
        problem.level + weights[0, 0] * problem.scale if first else problem.level,
    )


def from_signal(problem: Problem, signal: Signal) -> tuple[Terms, Array]:
    """The terms and weights of a signal, slot for slot, so empty slots may leave gaps.

    A term of frequency 0 gets an empty slot, but keeps its weights.
    """
    domain, used = problem.domain, ~is_kind(signal.kind, Kind.EMPTY) & problem.valid[None]
    amplitude, frequency, phase = (
        jnp.where(used, x, 0) for x in (signal.amplitude, signal.frequency, signal.phase)
    )
    signed = frequency * problem.window[None]
    u, v = to_weights(amplitude / problem.scale[None], phase, signal.kind, _shift(problem, signed))
    weights = stacked(u, jnp.where(signed < 0, -v, v), axis=1)
    cycles = jnp.where(signed < 0, -signed, signed)
    terms = Terms.recognised(domain, cycles, is_hyperbolic(signal.kind), used)
    if domain.has_offset:
        offset = jnp.where(problem.valid, signal.offset - problem.level, 0) / problem.scale
        weights = jnp.concatenate([stacked(offset, jnp.zeros_like(offset))[None], weights])
    return Terms.none(domain, 0, cycles).joined(terms), computed_once(weights)


def _shift(problem: Problem, cycles: Array) -> Array:
    """The half turns from t = 0 to the middle of the window. A whole number stays whole."""
    return cycles - cycles * problem.domain.lag


def residual_of(problem: Problem, terms: Terms, weights: Array) -> Array:
    """That of the terms and weights of a signal."""
    return Basis(problem, terms, whole=True).residual(weights)


def misfit_of(problem: Problem, signal: Signal) -> Array:
    """The squared misfit of exactly these parameters."""
    return total(residual_of(problem, *from_signal(problem, signal)) ** 2) + problem.unfittable


def finished_signal(problem: Problem, terms: Terms, weights: Array, max_terms: int) -> Signal:
    """The terms in the standard order, in `max_terms` slots."""
    slots = max_terms + int(problem.domain.has_offset)
    terms, weights = terms.resized(slots), resized(weights, slots)
    terms = terms.without(~problem.valid[None])
    weights = jnp.where(terms.live(problem.domain) > 0, weights, 0)
    return to_signal(problem, *in_standard_order(terms, weights))


def to_fit(
    problem: Problem, signal: Signal, misfit: Array, incomplete: Array | bool, converged: Array
) -> Fit:
    """The result; the first failure in the order of the arguments names the status."""
    count, finite = count_along(~is_kind(signal.kind, Kind.EMPTY)), jnp.isfinite(misfit)
    unconfirmed = (problem.freedom(count) < 1) & (problem.size > 0)  # no data is left over
    status = jnp.select(
        [~problem.valid, finite & (incomplete | unconfirmed), ~(finite & converged)],
        [int(Status.INVALID_INPUT), int(Status.INCOMPLETE), int(Status.NOT_CONVERGED)],
        int(Status.OK),
    )
    residual = jnp.where(problem.valid, problem.root_mean_square(misfit), jnp.nan)
    return Fit(signal, count, status.astype(jnp.int32), residual)
