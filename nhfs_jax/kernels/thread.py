"""What the body of a fused kernel is written in.

A body describes one signal. Each `Number` is a vector over the lanes, and a small matrix is a list
of them, so that it lives in a thread's registers. The same Python runs on tracers, for Mosaic GPU,
and on NumPy's arrays. All is elementwise, but for the test of whether any lane goes on.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

Number = Any
Reader = Callable[[Any], Number]  # of a row of an array; it gives a scalar if the lanes share it
State = TypeVar("State")


def _on_host(tree: Any) -> bool:
    return isinstance(jax.tree.leaves(tree)[0], np.ndarray)


def where(mask: Number, chosen: Number, otherwise: Number) -> Number:
    """For three vectors: Mosaic GPU cannot tell how to lay out a constant."""
    return (np.where if isinstance(mask, np.ndarray) else lax.select)(mask, chosen, otherwise)


def choose(mask: Number, chosen: State, otherwise: State) -> State:
    return jax.tree.map(functools.partial(where, mask), chosen, otherwise)


def largest(*numbers: Number) -> Number:
    pair: Any = np.maximum if isinstance(numbers[0], np.ndarray) else lax.max
    return functools.reduce(pair, numbers)


def smallest(*numbers: Number) -> Number:
    pair: Any = np.minimum if isinstance(numbers[0], np.ndarray) else lax.min
    return functools.reduce(pair, numbers)


def rsqrt(x: Number) -> Number:
    return np.reciprocal(np.sqrt(x)) if isinstance(x, np.ndarray) else lax.rsqrt(x)


def sqrt(x: Number) -> Number:
    """Mosaic GPU has none in JAX 0.10."""
    return x * rsqrt(x + float(np.finfo(x.dtype).tiny))


def total(numbers: Iterable[Number]) -> Number:
    return functools.reduce(operator.add, numbers)


def dot(xs: Sequence[Number], ys: Sequence[Number], start: Number = None) -> Number:
    """Summed in the order in which each product and its sum are one instruction."""
    for x, y in zip(xs, ys, strict=False):
        start = x * y if start is None else start + x * y
    return start


def blank(read: Reader) -> Number:
    """Zeros, laid out like the data. A loop cannot carry `jnp.zeros`."""
    return 0 * read(0)


def _any(mask: Number) -> Any:
    return mask.any() if isinstance(mask, np.ndarray) else mask.astype(np.float32).max() > 0


def loop(turns: int, step: Callable[[Any, State], State], state: State) -> State:
    if not _on_host(state):
        return lax.fori_loop(np.int32(0), np.int32(turns), step, state)
    for turn in range(turns):
        state = step(turn, state)
    return state


def while_any(
    going: Callable[[State], Number], most: int, step: Callable[[State], State], state: State
) -> State:
    """At most so many turns. A turn must change nothing in a lane that is not `going`."""
    if not _on_host(state):
        return lax.while_loop(
            lambda x: _any(going(x[1])) & (x[0] < most),
            lambda x: (x[0] + 1, step(x[1])),
            (np.int32(0), state),
        )[1]
    for _ in range(most):
        if not _any(going(state)):
            break
        state = step(state)
    return state


def if_any(going: Number, step: Callable[[State], State], state: State) -> State:
    if not _on_host(state):
        return lax.cond(_any(going), step, lambda same: same, state)
    return step(state) if _any(going) else state
