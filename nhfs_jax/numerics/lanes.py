"""Building blocks for tiles: arrays whose last axis, the lanes, holds independent problems.

Loops run to a traced bound, the most that any lane needs, so the program's size does not depend
on the capacity of its arrays and unused capacity costs almost nothing.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import Carry, Index

# XLA's CPU backend fuses and vectorises a reduction of up to 32 rows. It rewrites a longer one
# as a slow windowed sum, until the array is large enough for its library kernel.
_FUSED_ROWS = 32
_LIBRARY_ROWS = 256


def at(tree: Any, index: Index, axis: int = 0) -> Any:
    """`leaf[index]` for every leaf."""
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, axis, False, allow_negative_indices=False),
        tree,
    )


def put(tree: Any, index: Index, value: Any) -> Any:
    """`leaf.at[index].set(value)` for every leaf."""
    return jax.tree.map(
        lambda x, v: lax.dynamic_update_index_in_dim(x, v, index, 0, allow_negative_indices=False),
        tree,
        value,
    )


def put_sum(array: Array, index: Index, value: Array) -> Array:
    """`put` for the result of a reduction, which XLA would fuse into the update unvectorised."""
    return jnp.where(positions(array) == index, value[None], array)


def choose(lanes: Array, chosen: Carry, otherwise: Carry) -> Carry:
    """`chosen` in the lanes marked True and `otherwise` in the rest, for every leaf."""
    return jax.tree.map(
        lambda a, b: lax.select(jnp.broadcast_to(lanes, a.shape), a, b), chosen, otherwise
    )


def positions(array: Array) -> Array:
    """The index along the first axis, at every element."""
    return lax.broadcasted_iota(jnp.int32, array.shape, 0)


def _reduce_rows(reduce: Callable[..., Array], join: Callable[..., Array], x: Array) -> Array:
    rows = x.shape[-2]
    if rows <= _FUSED_ROWS or rows > _LIBRARY_ROWS:
        return reduce(x, axis=-2)
    size = -(-rows // -(-rows // _FUSED_ROWS))
    parts = [reduce(x[..., start : start + size, :], axis=-2) for start in range(0, rows, size)]
    return functools.reduce(join, parts)


@jax.jit
def sum_rows(x: Array) -> Array:
    """Sum over the axis before the lanes."""
    return _reduce_rows(jnp.sum, jnp.add, x)


@jax.jit
def max_rows(x: Array) -> Array:
    """Maximum over the axis before the lanes."""
    return _reduce_rows(jnp.max, jnp.maximum, x)


def by_half(even: Array, odd: Array) -> Array:
    """The two stacked on a new first axis. Unlike `jnp.stack`, this fuses into vector code."""
    shape = (2, *jnp.broadcast_shapes(even.shape, odd.shape))
    return jnp.where(lax.broadcasted_iota(np.int32, shape, 0) == 0, even[None], odd[None])


def flat_rows(x: Array) -> Array:
    """Every axis but the lanes, joined into one."""
    return x.reshape(-1, x.shape[-1])


def total(x: Array) -> Array:
    """Sum over every axis but the lanes."""
    return sum_rows(flat_rows(x))


@jax.jit
def argmax_rows(x: Array) -> Array:
    """The first row that holds each lane's maximum. `jnp.argmax` does not vectorise on the CPU."""
    if len(x) > _LIBRARY_ROWS:
        return lax.argmax(x, 0, np.int32)
    from_end = (len(x) - 1 - positions(x)).astype(x.dtype)
    return len(x) - 1 - max_rows(jnp.where(x == max_rows(x)[None], from_end, 0)).astype(np.int32)


def pick(x: Array, row: Array) -> Array:
    """From each lane of `x`, shaped (..., rows, lanes), the element in that lane's own row."""
    return x.at[..., row, lax.iota(jnp.int32, x.shape[-1])].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )


def divide(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is zero; its gradient is never NaN."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def epsilon(x: Array) -> float:
    """The spacing of the numbers of `x`'s dtype at 1."""
    return float(jnp.finfo(x.dtype).eps)
