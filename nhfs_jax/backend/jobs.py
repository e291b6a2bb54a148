"""A kernel with the size of its signals, and its program for one chunk of them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .control import Index, varying
from .layout import Layout, tracing_for, tracing_for_cpu
from .plans import Plan, plan_for
from .programs import make_room
from .scheduling import Phase, Staged, as_lanes, as_rows, in_pool, over_tiles
from .workarounds import opaque


class Job(NamedTuple):
    kernel: Callable[..., Any]
    length: int
    signal_bytes: int
    layout: Layout | None = None  # None until the platform is known

    @property
    def fusable(self) -> bool:
        return getattr(self.kernel, "fusable", False)

    def laid_out(self, layout: Layout | None) -> "Job":
        """A kernel without a fused layout takes the plain one, and shares that program."""
        plain = layout is Layout.FUSED and not self.fusable
        return self._replace(layout=Layout.ACCELERATOR if plain else layout)

    def plan(self, count: int, layout: Layout) -> Plan:
        staged, alike = isinstance(self.kernel, Staged), getattr(self.kernel, "mostly_alike", True)
        return plan_for(layout, count, self.signal_bytes, staged, alike)

    def chunk(self, plan: Plan, rows: Any, tiles: Index) -> Any:
        """The results of a chunk's first `tiles` tiles."""
        return functools.reduce(lambda x, phase: phase(x, tiles), self.phases(plan, rows), rows)

    def phases(self, plan: Plan, like: Any) -> list[Phase]:
        """The parts of `chunk`, for rows like these. They must be traced in their order."""
        make_room()  # what is traced is about to be compiled
        kernel, first = self.kernel, jax.tree.leaves(like)[0]

        def on_tile(rows: Any) -> Any:
            return as_rows(kernel(*as_lanes(rows)))

        def traced(number: int, phase: Phase, given: Any, tiles: Index) -> Any:
            # With x64 on, every Python number would be a float64, which a TPU must emulate.
            is_wide = jnp.finfo(first.dtype).bits == 64
            with jax.enable_x64(is_wide), tracing_for(plan.layout, plan.tiny):
                if number == 0:
                    given = varying(padded(given, len(first), self.length, jnp))
                    if not tracing_for_cpu():  # XLA would fold constant options, lane by lane
                        given = opaque(given)
                return phase(given, tiles)

        phases: list[Phase] = [functools.partial(over_tiles, on_tile, plan.wide)]
        if plan.lanes and isinstance(kernel, Staged):
            phases = in_pool(kernel, plan.wide, plan.lanes)
        return [functools.partial(traced, *x) for x in enumerate(phases)]


def rebatch(tree: Any, old: tuple[int, ...], new: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: x.reshape((*new, *x.shape[len(old) :])), tree)


def padded(rows: Any, count: int, length: int | None, xp: Any) -> Any:
    """With zeros up to `count` signals, on which kernels finish at once, and up to `length`."""

    def pad(x: Any, length: int | None) -> Any:
        shape = (count, *x.shape[1:-1], length) if length else (count, *x.shape[1:])
        if shape == x.shape:
            return x
        return xp.pad(x, [(0, new - old) for new, old in zip(shape, x.shape, strict=True)])

    series = jax.tree.map(lambda x: pad(x, length), rows[0])
    return series, *jax.tree.map(lambda x: pad(x, None), rows[1:])
