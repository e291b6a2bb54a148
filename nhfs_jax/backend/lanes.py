"""Building blocks for tiles: arrays whose last axis, the lanes, holds independent problems."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import Carry, Index
from .workarounds import computed_once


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


def choose(lanes: Array, chosen: Carry, otherwise: Carry) -> Carry:
    """`chosen` in the lanes marked True and `otherwise` in the rest, for every leaf."""
    if len(jax.tree.leaves(chosen)) > 1:
        lanes = computed_once(lanes)

    def select(a: Array, b: Array) -> Array:
        trailing = tuple(range(a.ndim - lanes.ndim, a.ndim))
        return a if a is b else lax.select(lax.broadcast_in_dim(lanes, a.shape, trailing), a, b)

    return jax.tree.map(select, chosen, otherwise)


def positions(array: Array, axis: int = 0) -> Array:
    """The index along an axis, at every element."""
    return lax.broadcasted_iota(jnp.int32, array.shape, axis)


def along(array: Array, axis: int = 0) -> Array:
    """`positions`, with the other axes of length 1."""
    shape = [size if k == axis else 1 for k, size in enumerate(array.shape)]
    return lax.broadcasted_iota(jnp.int32, shape, axis)


def stacked(*arrays: Array, axis: int = 0) -> Array:
    """Unlike `jnp.stack`, this broadcasts, and fuses into vector code on the CPU."""
    shape = list(jnp.broadcast_shapes(*(x.shape for x in arrays)))
    shape.insert(axis, len(arrays))
    index, result = lax.broadcasted_iota(np.int32, shape, axis), jnp.expand_dims(arrays[-1], axis)
    for k, array in enumerate(arrays[:-1]):
        result = jnp.where(index == k, jnp.expand_dims(array, axis), result)
    return result


def resized(array: Array, length: int) -> Array:
    """Cut short or padded with zeros along the first axis."""
    padding = [(0, length - len(array), 0)] + [(0, 0, 0)] * (array.ndim - 1)
    if length <= len(array):
        return lax.slice_in_dim(array, 0, length)
    return lax.pad(array, np.zeros((), array.dtype), padding)


def flat_rows(x: Array) -> Array:
    """Every axis but the lanes, joined into one."""
    return x.reshape(-1, x.shape[-1])


def pick(x: Any, row: Array) -> Array:
    """From each lane of `x`, shaped (..., rows, lanes), the element in that lane's own row.

    One lane of `x` can serve all, and `row` may have leading axes.
    """
    lane = positions(row, row.ndim - 1) if x.shape[-1] > 1 else 0
    return jnp.asarray(x).at[..., row, lane].get(mode="clip", wrap_negative_indices=False)


def divide(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is zero; its gradient is never NaN."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def epsilon(x: Array) -> float:
    """The spacing of the numbers of `x`'s dtype at 1."""
    return float(jnp.finfo(x.dtype).eps)
