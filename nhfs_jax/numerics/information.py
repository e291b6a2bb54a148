"""The inverse of the Fisher information JᵀJ in each lane, with derivatives to any order.

Squaring J would lose twice its digits. So a rough factor W of (JᵀJ)⁻¹ first makes the columns
nearly orthonormal, Q = J Wᵀ, and then (JᵀJ)⁻¹ = Wᵀ (QᵀQ)⁻¹ W. That holds for any W, so W needs no
derivative. Both steps have a ridge, which leaves a huge variance where J is singular.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from ..backend.control import varying_like
from ..backend.lanes import epsilon
from .linalg import add_to_diagonal, diagonal, factorise
from .sums import contract

Matrix = Float[Array, "parameters parameters lanes"]


class Information(NamedTuple):
    inverse: Matrix  # zero for a column of zeros
    directions: Float[Array, "parameters rows lanes"]  # Q
    determined: Bool[Array, "parameters lanes"]


def information(
    columns: Float[Array, "parameters rows lanes"], more: Matrix | None = None
) -> Information:
    """That of these columns of J, with `more` from elsewhere."""
    ridge, rough = epsilon(columns) ** 0.75, lax.stop_gradient(gram(columns))
    if more is not None:
        rough += lax.stop_gradient(more)
    sizes = diagonal(rough)
    factor = factorise(add_to_diagonal(rough, ridge * sizes), len(rough)).rows
    directions = contract("ij,jr->ir", factor, columns)
    rest = gram(directions)
    if more is not None:
        rest += _between(factor, more)
    # In proportion to what the first ridge has taken, so that it costs other directions nothing.
    rest = add_to_diagonal(rest, ridge * lax.stop_gradient(jnp.maximum(1 - diagonal(rest), 0)))
    found = _between(jnp.swapaxes(factor, 0, 1), inverse(rest))
    inflation = diagonal(found) * sizes
    return Information(found, directions, (inflation > 0) & (inflation * ridge < 1))


def gram(columns: Array) -> Array:
    return contract("ir,jr->ij", columns, columns)


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix, less any unknown that depends on earlier ones."""
    with varying_like(matrix):
        rows = factorise(matrix, len(matrix)).rows
    return contract("ki,kj->ij", rows, rows)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = inverse(*primals)
    change = jnp.einsum(
        "ikl,kml,jml->ijl", found, *tangents, found, precision=lax.Precision.HIGHEST
    )
    return found, -change


def _between(outer: Array, inner: Array) -> Array:
    return contract("im,jm->ij", contract("ik,km->im", outer, inner), outer)
