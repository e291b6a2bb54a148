"""`standard_errors`: how well the data determine each parameter."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from ..model.data import Data
from ..model.domain import Domain
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.control import cond, loop
from ..numerics.lanes import at, divide, epsilon, flat_rows, positions, put, total
from ..numerics.linalg import drop_dependent, qr, solve_transposed
from ..numerics.tiling import run_tiled
from . import slots
from .arguments import level_for, matched, usable_level, usable_signal
from .problem import prepare
from .projection import Basis
from .result import from_signal, to_signal


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StandardErrors:
    """One standard deviation of each parameter, slot for slot.

    It is infinite for a parameter that the data cannot determine, zero in an empty slot, and NaN
    for a signal with invalid input.
    """

    amplitude: Float[Array, "*batch terms"]
    frequency: Float[Array, "*batch terms"]
    phase: Float[Array, "*batch terms"]
    offset: Float[Array, "*batch"]


def standard_errors(signal: Signal, data: Data, noise: Any = None) -> StandardErrors:
    """The square roots of the diagonal of noise² (JᵀJ)⁻¹, the inverse Fisher information.

    At a fitted signal these are its error bars under white noise; at the true signal they are the
    Cramér-Rao bound. They are constants to `jax.grad`.

    Args:
        signal: its batch broadcasts against that of `data`.
        data: `Coefficients` or `Samples`, which may be masked.
        noise: the standard deviation of each real number in the data. By default it is estimated
            from the misfit of `signal`.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([1.0], [25.0], [0.0])
        >>> data = nhfs.Samples(signal(0.01 * np.arange(128)), step=0.01)
        >>> print(nhfs.standard_errors(signal, data, noise=0.1).amplitude.round(4))  # 0.1 √(2/128)
        [0.0125]
    """
    signal, arrays = matched(signal, data)
    given = jax.tree.map(_constant, (*arrays, signal, level_for("noise", noise, arrays)))
    return run_tiled(_errors_tile, data.domain, arrays[1].shape, *given)


def _constant(x: Any) -> Any:
    return lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else x


def _errors_tile(
    domain: Domain, values: Array, window: Array, mask: Any, signal: Signal, noise: Array | None
) -> StandardErrors:
    problem = prepare(domain, values, window, mask, usable_signal(signal) & usable_level(noise))
    cycles, weights = from_signal(problem, signal)
    used = ~is_kind(signal.kind, Kind.EMPTY)
    stop = jnp.max(jnp.where(used, positions(used) + 1, 0), initial=0) + 1
    basis = Basis(problem, cycles, stop, order=1)

    if noise is None:
        freedom = problem.freedom(jnp.sum(used, axis=0))
        misfit = total(basis.subtract(problem.target, weights) ** 2)
        deviation = jnp.sqrt(jnp.where(freedom > 0, divide(misfit, freedom), jnp.inf))
    else:
        deviation = noise / problem.scale * domain.row_variance**0.5

    # Each slot has three columns, for u, v and s; that for s is scaled to unit amplitude.
    free, size = slots.is_free(domain, cycles), jnp.hypot(weights[:, 0], weights[:, 1])
    per_size = jnp.where(free, divide(1.0, size), 0)
    ones, zeros = jnp.ones_like(cycles), jnp.zeros_like(cycles)
    selectors = jnp.stack([jnp.stack([ones, zeros], 1), jnp.stack([zeros, ones], 1)])

    def column(index: Array) -> Array:
        slot, part = index // 3, index % 3
        rows = cond(
            part < 2,
            lambda: basis.term(slot, at(selectors, part)),
            lambda: basis.term(slot, weights * per_size[:, None], 1),
        )
        return flat_rows(rows)

    workspace = jnp.zeros((3 * len(cycles), *flat_rows(problem.target).shape), cycles.dtype)
    resolution = epsilon(cycles) ** 0.75
    r = qr(column, workspace, 0, 3 * stop, drop_dependent(resolution))[1]
    # A dependent column gets a tiny pivot. A parameter whose variance is its doing is undetermined.
    dependent = r.reciprocal == 0
    r = r._replace(reciprocal=jnp.where(dependent, 1 / resolution, r.reciprocal))

    def errors_along(gradients: Array) -> Array:
        """The errors of one parameter of each slot, from its gradient in (u, v, s) in that slot."""

        def entry(slot: Array, errors: Array) -> Array:
            gradient = at(gradients, slot)
            length = jnp.max(jnp.abs(gradient), axis=0)
            right = put(jnp.zeros_like(gradients), slot, divide(gradient, length[None]))
            squares = solve_transposed(r, flat_rows(right), 3 * slot, 3 * stop) ** 2
            variance = total(squares)
            known = total(jnp.where(dependent, squares, 0)) < variance / 2
            return put(
                errors, slot, jnp.where(known, deviation * length * jnp.sqrt(variance), jnp.inf)
            )

        return loop(0, stop, entry, zeros)

    def parameters(cycles: Array, weights: Array) -> Array:
        fitted = to_signal(problem, cycles, weights)
        offsets = jnp.broadcast_to(fitted.offset[None], cycles[:1].shape)
        terms = fitted.amplitude, fitted.frequency, fitted.phase
        return jnp.stack([jnp.concatenate([offsets, x]) for x in terms])

    def along(d_cycles: Array, d_weights: Array) -> Array:
        return jax.jvp(parameters, (cycles, weights), (d_cycles, d_weights))[1]

    directions = (
        jnp.stack([zeros, zeros, per_size]),
        jnp.concatenate([selectors, 0 * selectors[:1]]),
    )
    errors = lax.map(errors_along, jax.vmap(along, out_axes=2)(*directions))
    terms = jnp.where(used[None], jnp.where(free[None, 1:], errors[:, 1:], jnp.inf), 0)
    terms = jnp.where(problem.valid[None, None], terms, jnp.nan)
    return StandardErrors(
        terms[0], terms[1], terms[2], jnp.where(problem.valid, errors[0, 0], jnp.nan)
    )
