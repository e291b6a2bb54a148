"""Variable projection: the best weights for given frequencies, and the misfit's shape around them.

With the orthonormal basis Q = B Wᵀ, the weights a, the residual r and the objective ½ |r|², write

    D = ∂(B a)/∂s = Q T + D⊥        U = W (∂B/∂s)ᵀ r        F = diag (∂²(B a)/∂s²)ᵀ r

Then the gradient in s is -D⊥ᵀ r, the Gauss-Newton curvature is G = D⊥ᵀ D⊥, and the exact one is
G + TᵀU + UᵀT - UᵀU - F.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..numerics.control import loop
from ..numerics.lanes import computed_once, epsilon
from ..numerics.linalg import Factor, add_to_diagonal
from ..numerics.sums import contract, sum_along, total
from .basis import Basis


class Projection(NamedTuple):
    factor: Factor
    weights: Float[Array, "slots 2 lanes"]
    residual: Float[Array, "blocks rows lanes"]
    misfit: Float[Array, " lanes"]  # |r|²
    pull: Float[Array, "slots 2 lanes"]  # (∂B/∂s)ᵀ r
    inside: Float[Array, "columns slots blocks lanes"]  # T
    gradient: Float[Array, "slots lanes"]
    curvature: Float[Array, "slots slots lanes"]  # G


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
    factor, inside, outside = basis.geometry(by_rows)
    weights, residual = best_weights(basis, factor, by_rows)
    # What rounding has left of the residual along Q would otherwise swamp the gradient.
    left = factor.times(basis.by_column(basis.correlate(residual)))
    weights += basis.by_slot(factor.transposed_times(left))
    # Only a well-conditioned W tells how much of the misfit that is.
    misfit = jnp.maximum(total(residual**2) - jnp.where(by_rows, 0, total(left**2)), 0)
    pull, inside = basis.correlate(residual, 1), computed_once(basis.onto_slots(inside, weights))
    gradient = contract("ijb,ib->j", inside, left) - sum_along(weights * pull, 1)
    curvature = basis.between_slots(outside, weights)
    weights, misfit, gradient = computed_once((weights, misfit, gradient))
    return Projection(factor, weights, residual, misfit, pull, inside, gradient, curvature)


def exact_curvature(basis: Basis, fit: Projection) -> tuple[Array, Array]:
    """The exact curvature, and U in the layout of T, for a basis of order 2."""
    u = basis.onto_slots(fit.factor.rows, fit.pull)
    half = contract("ijb,ikb->jk", fit.inside - u / 2, u)
    bend = sum_along(fit.weights * basis.correlate(fit.residual, 2), 1)
    return add_to_diagonal(fit.curvature + half + jnp.swapaxes(half, 0, 1), -bend), u


def restricted(curvature: Array, moving: Array) -> Array:
    """The curvature with the other frequencies held fixed."""
    return jnp.where(moving[None] & moving[:, None], curvature, 0)
