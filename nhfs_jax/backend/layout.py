"""Which program a device gets."""

import contextlib
import contextvars
import enum
import os
from collections.abc import Iterator
from typing import Any

import jax

_VARIABLE = "NHFS_JAX_LAYOUT"
# Where the fused kernels have been compiled: for Hopper, and by JAX before this release.
_KNOWN_CAPABILITY, _FIRST_UNTRIED_RELEASE = "9.0", (0, 13)


class Layout(enum.Enum):
    CPU = "cpu"
    ACCELERATOR = "accelerator"
    FUSED = "fused"
    NUMPY = "numpy"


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
    return _TRACED.get()[0] in (Layout.CPU, Layout.NUMPY)


def tracing_for_numpy() -> bool:
    return _TRACED.get()[0] is Layout.NUMPY


def tracing_fused() -> bool:
    return _TRACED.get()[0] is Layout.FUSED


def tracing_tiny_tile() -> bool:
    """Whether starting an operation costs more than its arithmetic."""
    return _TRACED.get()[1]


def forced_layout() -> Layout | None:
    """The layout that the environment asks for on every device, if any."""
    asked = os.environ.get(_VARIABLE, "")
    if asked not in ("", Layout.ACCELERATOR.value, Layout.FUSED.value):
        raise ValueError(f"{_VARIABLE} must be 'accelerator', 'fused' or unset, not {asked!r}")
    return Layout(asked) if asked else None


def compiles_kernels(device: Any) -> bool:
    """Whether this card and this JAX are known to. A failure could abort the process."""
    is_known = getattr(device, "compute_capability", None) == _KNOWN_CAPABILITY
    return is_known and jax.__version_info__ < _FIRST_UNTRIED_RELEASE


def layout_for(device: Any) -> Layout:
    if forced := forced_layout():
        return forced
    if device.platform == "cpu":
        return Layout.CPU
    return Layout.FUSED if compiles_kernels(device) else Layout.ACCELERATOR
