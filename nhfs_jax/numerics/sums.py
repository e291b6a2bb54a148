"""Sums, maxima and products of tiles, in the forms that compile to vector code.

XLA's CPU backend fuses a reduction of up to 32 rows with what it reduces. But it hands a plain sum
or maximum of a whole tile to a library, which first stores every summand and takes four times as
long. It leaves alone a reduction whose operator it does not recognise, so ours are disguised.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .lanes import computed_once, positions, resized

_RUN = 64
_FUSED_ROWS = 32
_FOLDED_ROWS = 320  # longer reductions are worth the library
_LONGEST_MAXIMUM = 2048  # rows; more are folded first, as the library is slow at maxima
_FUSED_PRODUCTS = 2**12  # for each lane; more are worth a matrix product
_FUSED_PRODUCTS_ALONE = 2**10  # a single lane fills no vector


def _reduce(x: Array, axes: tuple[int, ...], join: Callable[..., Array], start: float) -> Array:
    info = jnp.finfo(x.dtype)

    def disguised(a: Array, b: Array) -> Array:
        return join(a, lax.reduce_precision(b, info.nexp, info.nmant))

    longest = max(axes, key=lambda axis: x.shape[axis])
    rows = x.shape[longest]
    if rows > _FOLDED_ROWS or not x.size:
        return lax.reduce(x, np.array(start, x.dtype), join, axes)
    for axis in axes:  # a loop within a loop is not vectorised, so add pairs outright
        if axis != longest and x.shape[axis] == 2:
            x = join(*(lax.slice_in_dim(x, k, k + 1, axis=axis) for k in (0, 1)))
    folds = -(-rows // _FUSED_ROWS)
    size = rows // next((k for k in range(folds, 4 * folds) if rows % k == 0), folds)
    whole = rows - rows % size
    parts = [lax.slice_in_dim(x, k, k + size, axis=longest) for k in range(0, whole, size)]
    pieces = [functools.reduce(join, parts)]
    if whole < rows:
        pieces.append(lax.slice_in_dim(x, whole, rows, axis=longest))
    return functools.reduce(
        join, (lax.reduce(piece, np.array(start, x.dtype), disguised, axes) for piece in pieces)
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _sum(x: Array, axes: tuple[int, ...]) -> Array:
    return _reduce(x, axes, lax.add, 0)


@_sum.defjvp
def _sum_jvp(axes: tuple[int, ...], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _sum(primals[0], axes), jnp.sum(tangents[0], axes)


_jitted_sum = jax.jit(_sum, static_argnums=1)


@functools.partial(jax.jit, static_argnums=1)
def _max(x: Array, axis: int) -> Array:
    x = lax.stop_gradient(x)
    if axis == 0 and len(x) > _LONGEST_MAXIMUM:
        run = len(x) // _FUSED_ROWS
        runs = x[: run * _FUSED_ROWS].reshape(_FUSED_ROWS, run, *x.shape[1:])
        x = lax.max(_reduce(runs, (0,), lax.max, -math.inf), x[-run:])
    return _reduce(x, (axis,), lax.max, -math.inf)


def sum_along(x: Array, axis: int = 0) -> Array:
    return _jitted_sum(x, (axis,))


def sum_in_runs(x: Array) -> Array:
    """`sum_along`, for slices at a traced index, whose folding would not be vectorised."""
    if len(x) > _FOLDED_ROWS:
        return sum_along(x)
    size = -(-len(x) // -(-len(x) // _FUSED_ROWS))
    return functools.reduce(lax.add, (sum_along(x[k : k + size]) for k in range(0, len(x), size)))


def total(x: Array) -> Array:
    """The sum over every axis but the lanes."""
    return _jitted_sum(x, tuple(range(x.ndim - 1)))


def max_along(x: Array, axis: int = 0) -> Array:
    """It has no derivative."""
    return _max(x, axis)


def min_along(x: Array, axis: int = 0) -> Array:
    return -max_along(-x, axis)


def count_along(flags: Array, axis: int = 0) -> Array:
    return computed_once(sum_along(flags.astype(np.float32), axis).astype(np.int32))


@jax.jit
def argmax_rows(x: Array) -> Array:
    """The first row that holds each lane's maximum. `jnp.argmax` does not vectorise on the CPU."""
    from_end = (len(x) - 1 - positions(x)).astype(x.dtype)
    return len(x) - 1 - max_along(jnp.where(x == max_along(x)[None], from_end, 0)).astype(np.int32)


def contract(formula: str, a: Array, b: Array) -> Array:
    """`jnp.einsum` in each lane, in full precision. The formula leaves out the lanes."""
    return computed_once(_contract(formula, a, b))


@functools.partial(jax.jit, static_argnums=0)
def _contract(formula: str, a: Array, b: Array) -> Array:
    first, second, result = (f"{x}L" for x in formula.replace("->", ",").split(","))
    sizes = dict(zip(first + second, a.shape + b.shape, strict=True))
    summed = [name for name in sizes if name not in result]
    limit = _FUSED_PRODUCTS if sizes["L"] > 1 else _FUSED_PRODUCTS_ALONE
    products = math.prod(sizes.values())
    if products > limit * sizes["L"] and products > 2 * max(a.size, b.size):
        return jnp.einsum(f"{first},{second}->{result}", a, b, precision=lax.Precision.HIGHEST)

    order = [*result[:-1], *summed, "L"]

    def spread(x: Array, names: str) -> Array:
        places = [order.index(name) for name in names]
        x = lax.transpose(x, np.argsort(places).tolist())
        return lax.broadcast_in_dim(x, [sizes[name] for name in order], sorted(places))

    return _sum(spread(a, first) * spread(b, second), tuple(map(order.index, summed)))


def running_count(flags: Array) -> Array:
    """`jnp.cumsum` of flags, by products with a triangle, which a CPU does ten times as fast."""
    triangle = np.tri(_RUN, dtype=np.float32).T

    def running_sum(x: Array) -> Array:
        runs = resized(x, _RUN * -(-len(x) // _RUN)).reshape(-1, _RUN)
        within = jnp.dot(runs, triangle, precision=lax.Precision.HIGHEST)
        if len(runs) > 1:
            within += (running_sum(within[:, -1]) - within[:, -1])[:, None]
        return within.reshape(-1)[: len(x)]

    return running_sum(flags.astype(np.float32)).astype(np.int32)
