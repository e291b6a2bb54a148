"""Symmetric systems in each lane, by elimination in plain array operations."""

import string
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from ..backend.control import Index, steps
from ..backend.lanes import along, at, epsilon
from ..backend.workarounds import computed_once
from .sums import contract, sum_along


class Factor(NamedTuple):
    """The lower triangular W with WᵀW = A⁻¹: the inverse of A's Cholesky factor.

    If A holds the inner products of some vectors, W's rows combine them into orthonormal ones. A
    vector that depends on earlier ones is dropped: its row is zero, and so is its unknown.
    """

    rows: Float[Array, "n n *blocks lanes"]
    pivots: Float[Array, "n *blocks lanes"]  # each vector's new part, squared; zero if dropped
    unscaled: Float[Array, "n n *blocks lanes"]  # with ones on the diagonal, and no row zeroed

    def times(self, x: Array) -> Array:
        """W x."""
        return contract(f"ij{self._blocks},j{self._blocks}->i{self._blocks}", self.rows, x)

    def transposed_times(self, x: Array) -> Array:
        """Wᵀ x."""
        return contract(f"ij{self._blocks},i{self._blocks}->j{self._blocks}", self.rows, x)

    def solve(self, b: Array) -> Array:
        return self.transposed_times(self.times(b))

    def inverse_diagonal(self) -> Array:
        return sum_along(self.rows**2)

    @property
    def _blocks(self) -> str:
        return string.ascii_lowercase[: self.rows.ndim - 3]


def factorise(matrix: Array, used: Index, least_pivot: float = 0.0, rounding: int = 16) -> Factor:
    """`matrix` is symmetric, and zero beyond its first `used` rows and columns.

    A pivot counts if it is above `least_pivot` and above so many roundings of its diagonal entry.
    """
    least = jnp.maximum(rounding * epsilon(matrix) * jnp.abs(diagonal(matrix)), least_pivot)
    down, across = along(matrix), along(matrix, 1)

    # The multipliers are stored in the columns that they clear, and so turn into the inverse.
    def eliminate(j: Array, matrix: Array) -> Array:
        row = at(matrix, j)
        pivot = at(row, j)
        row, inverse = computed_once(
            (
                jnp.where(along(row) == j, 1, row),
                1 / jnp.where(pivot > at(least, j), pivot, jnp.inf),
            )
        )
        cleared = jnp.where(across == j, 0, matrix)
        return jnp.where(down > j, cleared - (row * inverse[None])[:, None] * row[None], matrix)

    matrix = steps(used - 1, max(len(matrix) - 1, 0), eliminate, matrix)
    pivots = jnp.where(diagonal(matrix) > least, diagonal(matrix), 0)
    unscaled = jnp.where(down > across, matrix, (down == across).astype(matrix.dtype))
    scale = lax.rsqrt(jnp.where(pivots > 0, pivots, jnp.inf))
    return Factor(computed_once(unscaled * scale[:, None]), pivots, unscaled)


def diagonal(matrix: Float[Array, "n n *lanes"]) -> Float[Array, "n *lanes"]:
    """Each lane's diagonal."""
    flat = matrix.reshape(len(matrix) ** 2, *matrix.shape[2:])
    return lax.slice_in_dim(flat, 0, len(flat), len(matrix) + 1)


def add_to_diagonal(matrix: Float[Array, "n n *lanes"], shift: Float[Array, "n *lanes"]) -> Array:
    """`matrix + diag(shift)` in each lane."""
    return matrix + jnp.where(along(matrix) == along(matrix, 1), shift[None], 0)
