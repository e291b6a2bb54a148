"""QR, Cholesky and triangular solves on tiles, in plain array operations.

Only the columns `first <= j < stop` of a matrix take part; the others stay zero. Sums are written
as products and reductions, never as matrix products, which accelerators round to fewer digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .control import Index, loop
from .lanes import at, epsilon, positions, put, put_sum, sum_rows


class Triangle(NamedTuple):
    """An upper triangular R. A zero reciprocal drops that unknown from every solve."""

    above: Float[Array, "column row *lanes"]  # the entries above the diagonal
    reciprocal: Float[Array, "column *lanes"]  # 1 / the diagonal

    @staticmethod
    def empty(like: Float[Array, "column *lanes"]) -> "Triangle":
        return Triangle(jnp.zeros((len(like), *like.shape), like.dtype), jnp.zeros_like(like))


def project_out(
    q: Float[Array, "column *blocks rows lanes"],
    vector: Float[Array, "*blocks rows lanes"],
    first: Index,
    stop: Index,
) -> tuple[Float[Array, "*blocks rows lanes"], Float[Array, "column *blocks lanes"]]:
    """Modified Gram-Schmidt: the part of `vector` outside q's columns, and its parts along them."""

    def remove(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, parts = state
        column = at(q, j)
        part = sum_rows(column * rest)
        return rest - part[..., None, :] * column, put(parts, j, part)

    return loop(first, stop, remove, (vector, jnp.zeros_like(q[..., 0, :])))


def qr(
    column: Callable[[Array], Array],
    workspace: Float[Array, "column *blocks rows lanes"],
    first: Index,
    stop: Index,
    invert: Callable[[Array, Array], Array],
) -> tuple[Array, Triangle]:
    """Factorise the matrix whose j-th column is `column(j)`; Q overwrites `workspace`.

    `invert(pivot², projected²)` gives 1 / pivot from the squared lengths of a column's new part
    and of its part along earlier columns, and so decides what becomes of a dependent column.
    """

    def append(j: Array, state: tuple[Array, Triangle]) -> tuple[Array, Triangle]:
        q, r = state
        rest, parts = project_out(q, column(j), first, j)
        reciprocal = invert(sum_rows(rest * rest), jnp.sum(parts * parts, axis=0))
        return put(q, j, rest * reciprocal[..., None, :]), put(r, j, Triangle(parts, reciprocal))

    return loop(first, stop, append, (workspace, Triangle.empty(workspace[..., 0, :])))


def drop_dependent(threshold: float) -> Callable[[Array, Array], Array]:
    """A rule for `qr`: drop a column whose new part is below `threshold` · max(1, its length)."""

    def invert(pivot: Array, projected: Array) -> Array:
        new = pivot > threshold**2 * jnp.maximum(projected, 1)
        return jnp.where(new, lax.rsqrt(jnp.where(new, pivot, 1)), 0)

    return invert


def solve(r: Triangle, b: Array, first: Index, stop: Index) -> Array:
    """The x with R x = b."""

    def eliminate(step: Array, b: Array) -> Array:
        j = stop - 1 - step
        return b - at(r.above, j) * (at(b, j) * at(r.reciprocal, j))[None]

    return loop(0, stop - first, eliminate, b) * r.reciprocal


def solve_transposed(r: Triangle, b: Array, first: Index, stop: Index) -> Array:
    """The x with Rᵀ x = b."""

    def eliminate(j: Array, b: Array) -> Array:
        return b - at(r.above, j, axis=1) * (at(b, j) * at(r.reciprocal, j))[None]

    return loop(first, stop, eliminate, b) * r.reciprocal


def inverse_diagonal(r: Triangle, first: Index, stop: Index) -> Array:
    """The diagonal of (RᵀR)⁻¹."""

    def entry(j: Array, diagonal: Array) -> Array:
        x = solve_transposed(r, (positions(diagonal) == j).astype(diagonal.dtype), j, stop)
        return put_sum(diagonal, j, jnp.sum(x * x, axis=0))

    return loop(first, stop, entry, jnp.zeros_like(r.reciprocal))


def cholesky(matrix: Float[Array, "n n *lanes"], first: Index, stop: Index) -> Triangle:
    """The R with RᵀR = `matrix`, read from its lower triangle.

    An unknown whose pivot is not positive, beyond rounding, is dropped.
    """

    def append(j: Array, r: Triangle) -> Triangle:
        row = at(matrix, j)
        parts, diagonal = solve_transposed(r, row, first, j), at(row, j)
        pivot = diagonal - jnp.sum(parts * parts, axis=0)
        positive = pivot > epsilon(matrix) * jnp.abs(diagonal)
        reciprocal = jnp.where(positive, lax.rsqrt(jnp.where(positive, pivot, 1)), 0)
        return put(r, j, Triangle(parts, reciprocal))

    return loop(first, stop, append, Triangle.empty(matrix[0]))


def solve_factored(r: Triangle, b: Array, first: Index, stop: Index) -> Array:
    """The x with RᵀR x = b."""
    return solve(r, solve_transposed(r, b, first, stop), first, stop)


def diagonal(matrix: Float[Array, "n n *lanes"]) -> Float[Array, "n *lanes"]:
    """Each lane's diagonal."""
    return matrix.reshape(-1, *matrix.shape[2:])[:: len(matrix) + 1]


def add_to_diagonal(matrix: Float[Array, "n n *lanes"], shift: Float[Array, "n *lanes"]) -> Array:
    """`matrix + diag(shift)` in each lane."""
    on_diagonal = positions(matrix) == lax.broadcasted_iota(jnp.int32, matrix.shape, 1)
    return matrix + jnp.where(on_diagonal, shift[None], 0)
