"""Variable projection: the best weights for given frequencies, and the misfit's shape around them.

With the orthonormal basis Q = B Wᵀ, the weights a, the residual r and the objective ½ |r|², write

    D = ∂(B a)/∂s = Q T + D⊥        U = W (∂B/∂s)ᵀ r        F = diag (∂²(B a)/∂s²)ᵀ r

Then the gradient in s is -D⊥ᵀ r, the Gauss-Newton curvature is G = D⊥ᵀ D⊥, and the exact one is
G + TᵀU + UᵀT - UᵀU - F. In a damped fit, s stands for each term's cycles and its decay.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..backend.control import loop
from ..backend.lanes import along, divide, epsilon
from ..backend.workarounds import computed_once
from ..numerics.linalg import Factor, add_to_diagonal
from ..numerics.sums import contract, total
from .basis import Basis
from .problem import Problem


class Projection(NamedTuple):
    factor: Factor
    weights: Float[Array, "slots 2 lanes"]
    residual: Float[Array, "blocks rows lanes"]
    misfit: Float[Array, " lanes"]  # |r|²
    pull: Float[Array, "slots 2 lanes"]  # (∂B/∂s)ᵀ r
    inside: Float[Array, "columns parameters blocks lanes"]  # T
    gradient: Float[Array, "parameters lanes"]
    curvature: Float[Array, "parameters parameters lanes"]  # G


def best_weights(basis: Basis, factor: Factor, by_rows: Array | bool = True) -> tuple[Array, Array]:
    """With their residual. Close terms cost digits, which fitting that again wins back."""

    def refine(turn: Array, fit: tuple[Array, Array]) -> tuple[Array, Array]:
        weights = fit[0] + basis.by_slot(factor.solve(basis.by_column(basis.correlate(fit[1]))))
        return computed_once(weights), basis.residual(weights)

    most, start = 2 if epsilon(basis.live) < 1e-10 else 3, (0 * basis.live, basis.problem.target)
    return loop(
        0,
        1 + (most - 1) * (by_rows if isinstance(by_rows, bool) else by_rows.astype(np.int32)),
        refine,
        start,
    )


def project(basis: Basis, by_rows: Array | bool = True) -> Projection:
    """For a basis of order 1 or more."""
    factor, inside, outside, _ = basis.geometry(by_rows)
    weights, residual = best_weights(basis, factor, by_rows)
    # What rounding has left of the residual along Q would otherwise swamp the gradient.
    left = factor.times(basis.by_column(basis.correlate(residual)))
    weights += basis.by_slot(factor.transposed_times(left))
    # Only a well-conditioned W tells how much of the misfit that is.
    misfit = jnp.maximum(total(residual**2) - jnp.where(by_rows, 0, total(left**2)), 0)
    pull, directions = basis.correlate(residual, 1), basis.directions(weights)
    inside = computed_once(basis.onto_parameters(inside, directions))
    gradient = contract("ijb,ib->j", inside, left) - basis.along(weights, pull)
    curvature = basis.between_parameters(outside, directions)
    weights, misfit, gradient = computed_once((weights, misfit, gradient))
    return Projection(factor, weights, residual, misfit, pull, inside, gradient, curvature)


def pulled(basis: Basis, fit: Projection) -> Array:
    """U, in the layout of T."""
    return basis.onto_parameters(fit.factor.rows, basis.directions(fit.pull, transposed=True))


def exact_curvature(basis: Basis, fit: Projection, learns_noise: bool) -> Array:
    """For a basis of order 2. If the fit `learns_noise`, it is that of m log m, for a fixed m."""
    u = pulled(basis, fit)
    half = contract("ijb,ikb->jk", fit.inside - u / 2, u)
    curvature = fit.curvature + half + jnp.swapaxes(half, 0, 1)
    if learns_noise:
        slope = fit.gradient * noise_coupling(basis.problem, fit.misfit)[None]
        curvature -= slope[:, None] * fit.gradient[None]
    bend = basis.along(fit.weights, basis.correlate(fit.residual, 2))
    if not basis.domain.damped:
        return add_to_diagonal(curvature, -bend)
    # Each slot has the block [[a, b], [b, -a]].
    a, b = (basis.terms.by_parameter(bend[k::2]) for k in (0, 1))
    down, across = along(curvature), along(curvature, 1)
    block = jnp.where(down == across, jnp.where(down % 2 == 0, a[None], -a[None]), b[None])
    return curvature - jnp.where(down // 2 == across // 2, block, 0)


def noise_coupling(problem: Problem, misfit: Array) -> Array:
    """2 / m: how fast a channel's weight falls with ½ m. A misfit of rounding alone sets none."""
    return divide(2.0, jnp.where(misfit > problem.exact, misfit, 0))


def restricted(curvature: Array, moving: Array) -> Array:
    """The curvature with the other frequencies held fixed."""
    return jnp.where(moving[None] & moving[:, None], curvature, 0)
