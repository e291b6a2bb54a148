"""QR by modified Gram-Schmidt in each lane, for matrices too ill-conditioned to be squared."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..backend.control import Index, loop, steps, switch
from ..backend.lanes import along, at, positions, put, resized
from ..backend.layout import tracing_for_cpu
from .sums import contract, sum_along, sum_in_runs

_WIDTHS = 3


class Triangle(NamedTuple):
    """An upper triangular R."""

    above: Float[Array, "column row lanes"]  # the entries above the diagonal
    reciprocal: Float[Array, "column lanes"]  # 1 / the diagonal


def qr(
    column: Callable[[Index], Array],
    used: Array,
    least_pivot: float,
    workspace: Array,
) -> tuple[Array, Triangle, Array]:
    """Q's last column and R, for the `used` columns `column(j)`; further ones must be zero.

    The two orders of the loops do the same arithmetic. The third result is `workspace`, for reuse.
    """

    def invert(squared_pivot: Array) -> Array:
        return lax.rsqrt(squared_pivot + least_pivot**2)

    if tracing_for_cpu():
        q, r = _column_by_column(column, used, invert, workspace)
        return at(q, used - 1), r, q
    # Most of a loop's calls use few columns, so there are a few widths to choose from.
    most = len(workspace)
    widths = sorted({-(-most * k // _WIDTHS) for k in range(1, _WIDTHS + 1)})

    def of_width(width: int) -> tuple[Array, Triangle]:
        matrix = jax.vmap(column)(lax.iota(np.int32, width))
        last, (above, reciprocal) = _all_columns_at_once(matrix, used, invert)
        above = jnp.pad(above, ((0, most - width), (0, most - width), (0, 0)))
        return last, Triangle(above, resized(reciprocal, most))

    index = jnp.asarray(sum((used > width).astype(np.int32) for width in widths[:-1]))
    return *switch(index, [functools.partial(of_width, width) for width in widths]), workspace


def _column_by_column(
    column: Callable[[Array], Array], used: Array, invert: Callable[[Array], Array], q: Array
) -> tuple[Array, Triangle]:
    """No work on unused columns, in steps that stay in the cache."""
    zero = jnp.zeros_like(q[:, 0])

    def append(j: Array, state: tuple[Array, Triangle]) -> tuple[Array, Triangle]:
        q, r = state

        def remove(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            rest, parts = state
            part = sum_in_runs(at(q, i) * rest)[None]
            return rest - part * at(q, i), jnp.where(positions(parts) == i, part, parts)

        rest, parts = loop(0, j, remove, (column(j), zero))
        reciprocal = invert(sum_in_runs(rest * rest))
        return put(q, j, rest * reciprocal[None]), put(r, j, Triangle(parts, reciprocal))

    return loop(0, used, append, (q, Triangle(jnp.zeros((len(q), *zero.shape), q.dtype), zero)))


def _all_columns_at_once(
    matrix: Array, used: Array, invert: Callable[[Array], Array]
) -> tuple[Array, Triangle]:
    """A few large steps: each takes one column out of all that follow."""

    def remove(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, shares = state
        column = at(rest, j)
        products = contract("r,kr->k", column, rest)
        share = jnp.where(along(products) > j, products * invert(at(products, j))[None] ** 2, 0)
        return rest - share[:, None] * column[None], put(shares, j, share)

    nothing = jnp.zeros((len(matrix), len(matrix), matrix.shape[-1]), matrix.dtype)
    rest, shares = steps(used - 1, len(matrix) - 1, remove, (matrix, nothing))
    reciprocal = invert(sum_along(rest * rest, 1))
    above = jnp.swapaxes(shares / reciprocal[:, None], 0, 1)
    return at(rest, used - 1) * at(reciprocal, used - 1)[None], Triangle(above, reciprocal)


def solve(r: Triangle, b: Array, used: Array) -> Array:
    """The x with R x = b, where b is zero beyond its first `used` rows."""
    last = (used if tracing_for_cpu() else len(b)) - 1

    def eliminate(step: Array, b: Array) -> Array:
        j = last - step
        return b - at(r.above, j) * (at(b, j) * at(r.reciprocal, j))[None]

    return steps(last, len(b) - 1, eliminate, b) * r.reciprocal
