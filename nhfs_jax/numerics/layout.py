"""Which program a device gets."""

import contextlib
import contextvars
import enum
import os
from collections.abc import Callable, Iterator
from typing import Any

from jax import lax

_VARIABLE = "NHFS_JAX_LAYOUT"


class Layout(enum.Enum):
    CPU = "cpu"
    ACCELERATOR = "accelerator"


_TRACED = contextvars.ContextVar("layout", default=(Layout.ACCELERATOR, False))


@contextlib.contextmanager
def tracing_for(layout: Layout, tiny: bool = False) -> Iterator[None]:
    """Choose the form of the loops in a kernel. It holds no further than a `jax.jit` inside."""
    token = _TRACED.set((layout, tiny))
    try:
        yield
    finally:
        _TRACED.reset(token)


def tracing_for_cpu() -> bool:
    return _TRACED.get()[0] is Layout.CPU


def tracing_tiny_tile() -> bool:
    """Whether starting an operation costs more than its arithmetic."""
    return _TRACED.get()[1]


def forced_layout() -> Layout | None:
    """The layout that the environment asks for on every device, if any."""
    asked = os.environ.get(_VARIABLE, "")
    if asked not in ("", Layout.ACCELERATOR.value):
        raise ValueError(f"{_VARIABLE} must be 'accelerator' or unset, not {asked!r}")
    return Layout.ACCELERATOR if asked else None


def layout_for(platform: str) -> Layout:
    return forced_layout() or (Layout.CPU if platform == "cpu" else Layout.ACCELERATOR)


def by_platform(run: Callable[[Layout], Any]) -> Any:
    """`run` in the layout of the platform that the program is lowered for, later on."""
    return lax.platform_dependent(
        cpu=lambda: run(Layout.CPU), default=lambda: run(Layout.ACCELERATOR)
    )
