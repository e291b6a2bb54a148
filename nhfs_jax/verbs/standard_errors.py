"""`standard_errors`: how well the data determine each parameter."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..domains.domain import Domain
from ..least_squares.basis import Basis
from ..least_squares.problem import Series, Span, prepare
from ..least_squares.projection import restricted
from ..least_squares.result import from_signal, to_signal
from ..model.data import Data
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.lanes import computed_once, divide, epsilon, stacked
from ..numerics.linalg import Factor, add_to_diagonal, factorise
from ..numerics.sums import contract, count_along, max_along, sum_along, total
from ..numerics.tiling import run_tiled
from .arguments import level_for, matched, usable_level, usable_signal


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
    level = level_for("noise", 0 if noise is None else noise, arrays)
    is_given = np.broadcast_to(noise is not None, level.shape)
    given, domain = jax.tree.map(_constant, (*arrays, signal, level)), data.domain.shared()
    return run_tiled(_Errors(domain), level.shape, *given, is_given, length=domain.capacity)


def _constant(x: Any) -> Any:
    return lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else x


@dataclasses.dataclass(frozen=True)
class _Errors:
    """A parameter with the gradient (γ_a, γ_s) in the weights and the cycles has the variance

        |W γ_a|² + |V (γ_s - Tᵀ W γ_a)|²,        where VᵀV = G⁻¹,

    in the terms of `projection`, for rows of variance 1.
    """

    domain: Domain

    def __call__(
        self, series: Series, span: Span, signal: Signal, noise: Array, is_given: Array
    ) -> StandardErrors:
        problem = prepare(self.domain, series, span, usable_signal(signal) & usable_level(noise))
        terms, weights = from_signal(problem, signal)
        basis, used = Basis(problem, terms, order=1), ~is_kind(signal.kind, Kind.EMPTY)
        freedom = problem.freedom(count_along(used))
        variance = divide(total(basis.residual(weights) ** 2), freedom)
        deviation = jnp.where(
            is_given,
            noise / problem.scale * problem.domain.row_variance**0.5,
            jnp.sqrt(jnp.where(freedom > 0, variance, jnp.inf)),
        )

        # The cycles are scaled to unit amplitude, so that a weak term is resolved like any other.
        per_size = jnp.where(terms.free, divide(1.0, jnp.hypot(weights[:, 0], weights[:, 1])), 0)
        unit, resolution = weights * per_size[:, None], epsilon(weights) ** 0.75
        factor, inside, outside = basis.geometry()
        curvature = restricted(basis.between_slots(outside, unit), terms.free)
        of_cycles = factorise(curvature, terms.extent, resolution**2)
        coupling = basis.onto_slots(inside, unit)

        def errors_along(gradient: Array) -> Array:
            """Those of one parameter of each slot, from its gradient in (u, v, s) in that slot."""
            length = max_along(jnp.abs(gradient))
            gradient = divide(gradient, length[None])
            by_weights = jnp.swapaxes(gradient[:2], 0, 1)
            first = basis.onto_slots(factor.rows, by_weights)
            rest = add_to_diagonal(-contract("ijb,ikb->jk", coupling, first), gradient[2])
            variance = sum_along(sum_along(first**2), 1)
            variance += sum_along(contract("ij,jk->ik", of_cycles.rows, rest) ** 2)
            # A parameter that changes along a direction which the data do not see is undetermined.
            unseen = sum_along(sum_along(basis.onto_slots(_unseen(factor), by_weights) ** 2), 1)
            unseen += sum_along(contract("ij,jk->ik", _unseen(of_cycles), rest) ** 2)
            known = unseen < epsilon(weights) * variance
            return jnp.where(known, deviation[None] * length * jnp.sqrt(variance), jnp.inf)

        def parameters(cycles: Array, weights: Array) -> Array:
            fitted = to_signal(problem, terms._replace(cycles=cycles), weights)
            offset = fitted.offset[None][: int(problem.domain.has_offset)]
            parts = fitted.amplitude, fitted.frequency, fitted.phase
            return stacked(*(jnp.concatenate([offset, x]) for x in parts))

        def along(d_cycles: Array, d_weights: Array) -> Array:
            return jax.jvp(parameters, (terms.cycles, weights), (d_cycles, d_weights))[1]

        ones, zeros = jnp.ones_like(per_size), jnp.zeros_like(per_size)
        u, v = stacked(ones, zeros, axis=1), stacked(zeros, ones, axis=1)
        gradients = jax.vmap(along, out_axes=1)(
            stacked(zeros, zeros, per_size), stacked(u, v, 0 * u)
        )
        errors = lax.map(errors_along, computed_once(gradients))
        first = len(weights) - len(used)
        of_terms = jnp.where(used[None], jnp.where(terms.free[None], errors, jnp.inf)[:, first:], 0)
        offset = errors[0, 0] if first else jnp.full_like(deviation, jnp.inf)
        amplitude, frequency, phase = jnp.where(problem.valid[None, None], of_terms, jnp.nan)
        return StandardErrors(
            amplitude, frequency, phase, jnp.where(problem.valid, offset, jnp.nan)
        )


def _unseen(factor: Factor) -> Array:
    """The combinations of the unknowns that change nothing, one for each dropped vector."""
    return jnp.where(factor.pivots[:, None] > 0, 0, factor.unscaled)
