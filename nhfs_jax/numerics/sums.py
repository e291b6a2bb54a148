"""Sums, maxima and products of tiles, in the forms that compile to vector code."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.lanes import positions
from ..backend.layout import tracing_for_numpy
from ..backend.workarounds import FOLDED_ROWS, FUSED_ROWS, computed_once, reduced

_LONGEST_MAXIMUM = 2048  # rows; more are folded first, as the library is slow at maxima
_FUSED_PRODUCTS = 2**12  # for each lane; more are worth a matrix product
_FUSED_PRODUCTS_ALONE = 2**10  # a single lane fills no vector


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _sum(x: Array, axes: tuple[int, ...]) -> Array:
    return reduced(x, axes, lax.add, 0)


@_sum.defjvp
def _sum_jvp(axes: tuple[int, ...], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _sum(primals[0], axes), jnp.sum(tangents[0], axes)


_jitted_sum = jax.jit(_sum, static_argnums=1)


@functools.partial(jax.jit, static_argnums=1)
def _max(x: Array, axis: int) -> Array:
    x = lax.stop_gradient(x)
    if axis == 0 and len(x) > _LONGEST_MAXIMUM:
        run = len(x) // FUSED_ROWS
        runs = x[: run * FUSED_ROWS].reshape(FUSED_ROWS, run, *x.shape[1:])
        x = lax.max(reduced(runs, (0,), lax.max, -math.inf), x[-run:])
    return reduced(x, (axis,), lax.max, -math.inf)


def _sum_over(x: Array, axes: tuple[int, ...]) -> Array:
    return lax.reduce_sum(x, axes) if tracing_for_numpy() else _jitted_sum(x, axes)


def sum_along(x: Array, axis: int = 0) -> Array:
    return _sum_over(x, (axis,))


def sum_in_runs(x: Array) -> Array:
    """`sum_along`, for slices at a traced index, whose folding would not be vectorised."""
    if len(x) > FOLDED_ROWS or tracing_for_numpy():
        return sum_along(x)
    size = -(-len(x) // -(-len(x) // FUSED_ROWS))
    return functools.reduce(lax.add, (sum_along(x[k : k + size]) for k in range(0, len(x), size)))


def total(x: Array) -> Array:
    """The sum over every axis but the lanes."""
    return _sum_over(x, tuple(range(x.ndim - 1)))


def max_along(x: Array, axis: int = 0) -> Array:
    """It has no derivative."""
    return lax.reduce_max(lax.stop_gradient(x), (axis,)) if tracing_for_numpy() else _max(x, axis)


def min_along(x: Array, axis: int = 0) -> Array:
    return -max_along(-x, axis)


def count_along(flags: Array, axis: int = 0) -> Array:
    return computed_once(sum_along(flags.astype(np.float32), axis).astype(np.int32))


def argmax_rows(x: Array) -> Array:
    """The first row that holds each lane's maximum."""
    return lax.argmax(x, 0, np.int32) if tracing_for_numpy() else _argmax(x)


@jax.jit
def _argmax(x: Array) -> Array:
    """`jnp.argmax` does not vectorise on the CPU."""
    from_end = (len(x) - 1 - positions(x)).astype(x.dtype)
    return len(x) - 1 - _max(jnp.where(x == _max(x, 0)[None], from_end, 0), 0).astype(np.int32)


def contract(formula: str, a: Array, b: Array) -> Array:
    """`jnp.einsum` in each lane, in full precision. The formula leaves out the lanes."""
    return computed_once(_contract(formula, tracing_for_numpy(), a, b))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _contract(formula: str, in_numpy: bool, a: Array, b: Array) -> Array:
    first, second, result = (f"{x}L" for x in formula.replace("->", ",").split(","))
    sizes = dict(zip(first + second, a.shape + b.shape, strict=True))
    summed = [name for name in sizes if name not in result]
    limit = _FUSED_PRODUCTS if sizes["L"] > 1 else _FUSED_PRODUCTS_ALONE
    products = math.prod(sizes.values())
    if in_numpy or (products > limit * sizes["L"] and products > 2 * max(a.size, b.size)):
        return jnp.einsum(f"{first},{second}->{result}", a, b, precision=lax.Precision.HIGHEST)

    order = [*result[:-1], *summed, "L"]

    def spread(x: Array, names: str) -> Array:
        places = [order.index(name) for name in names]
        x = lax.transpose(x, np.argsort(places).tolist())
        return lax.broadcast_in_dim(x, [sizes[name] for name in order], sorted(places))

    return _sum(spread(a, first) * spread(b, second), tuple(map(order.index, summed)))
