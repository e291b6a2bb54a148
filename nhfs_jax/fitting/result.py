"""Between a tile's slots and the user's `Signal` and `Fit`, all with the lanes last."""

import jax
import jax.numpy as jnp
from jax import Array

from ..model.fit import Fit, Status
from ..model.signal import Signal
from ..model.weights import Kind, from_weights, is_hyperbolic, is_kind, to_weights
from ..numerics.lanes import by_half, positions, total
from . import slots
from .problem import Problem
from .projection import Basis


def to_signal(problem: Problem, cycles: Array, weights: Array) -> Signal:
    """The signal in the user's units, slot for slot."""
    hyperbolic, size = cycles[1:] < 0, jnp.abs(cycles[1:])
    u, v = weights[1:, 0], jnp.where(hyperbolic, -weights[1:, 1], weights[1:, 1])
    amplitude, phase, kind = from_weights(u, v, hyperbolic, _shift(problem, size))
    return Signal.unchecked(
        amplitude * problem.scale[None],
        size / problem.window[None],
        phase,
        jnp.where(size == 0, int(Kind.EMPTY), kind),
        problem.level + weights[0, 0] * problem.scale,
    )


def from_signal(problem: Problem, signal: Signal) -> tuple[Array, Array]:
    """The cycles and weights of a signal, slot for slot, so empty slots may leave gaps."""
    hyperbolic, empty = is_hyperbolic(signal.kind), is_kind(signal.kind, Kind.EMPTY)
    amplitude, frequency, phase = (
        jnp.where(empty | ~problem.valid[None], 0, x)
        for x in (signal.amplitude, signal.frequency, signal.phase)
    )
    signed = frequency * problem.window[None]
    u, v = to_weights(amplitude / problem.scale[None], phase, signal.kind, _shift(problem, signed))
    flipped = (signed < 0) != hyperbolic
    offset = jnp.where(problem.valid, signal.offset - problem.level, 0) / problem.scale
    u, v = jnp.concatenate([offset[None], u]), _after_offset(jnp.where(flipped, -v, v))
    return _after_offset(jnp.where(flipped, -signed, signed)), jax.vmap(by_half)(u, v)


def _after_offset(terms: Array) -> Array:
    return jnp.pad(terms, ((1, 0), (0, 0)))


def _shift(problem: Problem, cycles: Array) -> Array:
    """The half turns from t = 0 to the middle of the window. A whole number stays whole."""
    return cycles - cycles * (1 - 2 * problem.domain.centre)


def misfit_of(problem: Problem, signal: Signal) -> Array:
    """The squared misfit of exactly these parameters."""
    cycles, weights = from_signal(problem, signal)
    stop = (
        jnp.max(
            jnp.where(is_kind(signal.kind, Kind.EMPTY), 0, positions(signal.kind) + 1), initial=0
        )
        + 1
    )
    basis = Basis(problem, cycles, stop)
    basis.live = jnp.ones_like(basis.live)
    return total(basis.subtract(problem.rows, weights) ** 2)


def finished_signal(problem: Problem, cycles: Array, weights: Array, capacity: int) -> Signal:
    """The terms in the standard order, in `capacity` slots."""
    missing = max(0, capacity + 1 - len(cycles))
    cycles = jnp.pad(
        jnp.where(problem.valid[None], cycles, 0)[: capacity + 1], ((0, missing), (0, 0))
    )
    weights = jnp.pad(weights[: capacity + 1], ((0, missing), (0, 0), (0, 0)))
    weights = jnp.where(slots.live_halves(problem.domain, cycles) > 0, weights, 0)
    return to_signal(problem, *slots.in_standard_order(cycles, weights))


def to_fit(
    problem: Problem, signal: Signal, misfit: Array, incomplete: Array, converged: Array
) -> Fit:
    """The result; the first failure in the order of the arguments names the status."""
    finite = jnp.isfinite(misfit)
    status = jnp.select(
        [~problem.valid, finite & incomplete, ~(finite & converged)],
        [int(Status.INVALID_INPUT), int(Status.INCOMPLETE), int(Status.NOT_CONVERGED)],
        int(Status.OK),
    )
    return Fit(
        signal,
        jnp.sum(~is_kind(signal.kind, Kind.EMPTY), axis=0, dtype=jnp.int32),
        status.astype(jnp.int32),
        jnp.where(problem.valid, problem.root_mean_square(misfit), jnp.nan),
    )
