"""Loops and branches that also work inside `jax.shard_map`.

There each value's type says along which mesh axes it varies, and a loop must keep its types. A
kernel's loops start from constants, so these functions mark them as varying like its data.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .layout import tracing_for_cpu, tracing_fused

Carry = TypeVar("Carry")
Index = int | Array

_MOST_IN_GROUP, _MOST_UNROLLED = 5, 8
_AXES: contextvars.ContextVar[frozenset] = contextvars.ContextVar("axes", default=frozenset())


@contextlib.contextmanager
def varying_like(data: Any) -> Iterator[None]:
    """Trace loops and branches that depend on `data`."""
    axes = (jax.typeof(leaf).mat.varying for leaf in jax.tree.leaves(data))
    token = _AXES.set(frozenset().union(*axes))
    try:
        yield
    finally:
        _AXES.reset(token)


def varying(tree: Carry) -> Carry:
    """The same values, with the type of ones that depend on the data."""

    def mark(leaf: Any) -> Any:
        missing = _AXES.get() - jax.typeof(leaf).mat.varying
        return lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    return jax.tree.map(mark, tree) if _AXES.get() else tree


def loop(first: Index, stop: Index, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """`lax.fori_loop` with an int32 counter in every precision mode."""
    bounds = [np.int32(x) if isinstance(x, int) else x.astype(np.int32) for x in (first, stop)]
    if not all(isinstance(x, int) for x in (first, stop)):
        bounds = varying(bounds)
    return lax.fori_loop(bounds[0], bounds[1], lambda i, x: varying(body(i, x)), varying(carry))


def steps(needed: Index, most: int, body: Callable[[Any, Carry], Carry], carry: Carry) -> Carry:
    """A loop whose turns after the `needed` ones change nothing.

    A CPU skips those. An accelerator runs all, since it would wait for the host on every turn of a
    loop whose length is not known beforehand.
    """
    if tracing_for_cpu():
        return loop(0, needed, body, carry)
    # Each trip costs launches too, so it makes several turns.
    size = max(k for k in range(1, _MOST_IN_GROUP + 1) if most % k == 0)
    if tracing_fused() and 0 < most <= _MOST_UNROLLED:  # and a loop copies what it carries
        size = most

    def group(trip: Index, carry: Carry) -> Carry:
        for turn in range(size):
            carry = body(trip * size + turn, carry)
        return carry

    return loop(0, most // size, group, carry)


def repeat(
    goes_on: Callable[[Carry], Array], most: int, body: Callable[[Any, Carry], Carry], carry: Carry
) -> Carry:
    """`steps`, for a loop that finds out as it runs how many are needed."""
    if not tracing_for_cpu():
        return loop(0, most, body, carry)
    return while_loop(
        lambda x: (x[0] < most) & goes_on(x[1]),
        lambda x: (x[0] + 1, body(*x)),
        (np.int32(0), carry),
    )[1]


def while_loop(
    goes_on: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    return lax.while_loop(goes_on, lambda x: varying(body(x)), varying(carry))


def while_worthwhile(
    goes_on: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """A loop whose turns after the first can wait. An accelerator is faster without them."""
    return while_loop(goes_on, body, carry) if tracing_for_cpu() else body(carry)


def switch(index: Array, branches: Sequence[Callable[[], Carry]]) -> Carry:
    if len(branches) == 1:
        return branches[0]()
    return lax.switch(index, [lambda branch=branch: varying(branch()) for branch in branches])


def cond(test: Array | bool, if_so: Callable[[], Carry], otherwise: Callable[[], Carry]) -> Carry:
    if isinstance(test, bool):
        return if_so() if test else otherwise()
    return lax.cond(test, lambda: varying(if_so()), lambda: varying(otherwise()))


def if_any(lanes: Array, compute: Callable[[], Carry], otherwise: Carry) -> Carry:
    """A short `compute()`, whose result matters only in `lanes`. A CPU skips it if it can."""
    return cond(jnp.any(lanes), compute, lambda: otherwise) if tracing_for_cpu() else compute()
