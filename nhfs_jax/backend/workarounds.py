"""Plain operations, written so that XLA compiles them well. None changes a value."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import Carry, varying_like, while_loop
from .layout import tracing_for_cpu, tracing_for_numpy, tracing_tiny_tile

FUSED_ROWS = 32  # the CPU fuses no longer reduction
FOLDED_ROWS = 320  # longer reductions are worth its library
_FUSED_PARTS = 8  # a GPU fuses no longer concatenation
_RUN = 64

_WIDEST_VECTORS = {"xla_cpu_prefer_vector_width": 512}  # where the CPU has them
_LESS_TO_COMPILE = {
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_llvm_disable_expensive_passes": True,
}
_ONE_THREAD = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_NO_LIBRARY = {"xla_cpu_experimental_ynn_fusion_type": ""}  # it has threads of its own


def computed_once(tree: Carry) -> Carry:
    """The same values, stored.

    XLA's CPU backend would fuse their computation into every use, which repeats it and often keeps
    that use from becoming vector code. It drops `optimization_barrier` before it fuses, but it
    cannot fuse across a loop, even one that never runs.
    """
    pays = tracing_for_cpu() and not tracing_tiny_tile() and not tracing_for_numpy()
    return _stored(tree) if pays else tree


@jax.custom_jvp
def _stored(tree: Carry) -> Carry:
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _through_idle_loop(*leaves))


_stored.defjvp(lambda primals, tangents: (_stored(*primals), *tangents))


@jax.jit
def _through_idle_loop(*arrays: Array) -> list[Array]:
    with varying_like(arrays):
        start = lax.optimization_barrier(np.False_), list(arrays)
        return while_loop(lambda x: x[0], lax.optimization_barrier, start)[1]


def opaque(tree: Carry) -> Carry:
    """The same values, of which the compiler may assume nothing."""
    return lax.optimization_barrier(tree)


def reduced(x: Array, axes: tuple[int, ...], join: Callable[..., Array], start: float) -> Array:
    """`lax.reduce`, in a form that the CPU fuses with what it reduces.

    It hands a plain sum or maximum of a whole tile to a library, which first stores every summand
    and takes four times as long. It leaves alone an operator that it does not recognise.
    """
    info = jnp.finfo(x.dtype)

    def disguised(a: Array, b: Array) -> Array:
        return join(a, lax.reduce_precision(b, info.nexp, info.nmant))

    longest = max(axes, key=lambda axis: x.shape[axis])
    rows = x.shape[longest]
    if rows > FOLDED_ROWS or not x.size:
        return lax.reduce(x, np.array(start, x.dtype), join, axes)
    for axis in axes:  # a loop within a loop is not vectorised, so add pairs outright
        if axis != longest and x.shape[axis] == 2:
            x = join(*(lax.slice_in_dim(x, k, k + 1, axis=axis) for k in (0, 1)))
    folds = -(-rows // FUSED_ROWS)
    size = rows // next((k for k in range(folds, 4 * folds) if rows % k == 0), folds)
    whole = rows - rows % size
    parts = [lax.slice_in_dim(x, k, k + size, axis=longest) for k in range(0, whole, size)]
    pieces = [functools.reduce(join, parts)]
    if whole < rows:
        pieces.append(lax.slice_in_dim(x, whole, rows, axis=longest))
    return functools.reduce(
        join, (lax.reduce(piece, np.array(start, x.dtype), disguised, axes) for piece in pieces)
    )


def concatenated(parts: list[Array]) -> Array:
    """A GPU fuses a concatenation of few parts with their computation, which saves launches."""
    if tracing_for_cpu() or len(parts) <= _FUSED_PARTS:
        return jnp.concatenate(parts)
    starts = range(0, len(parts), _FUSED_PARTS)
    groups = [jnp.concatenate(parts[k : k + _FUSED_PARTS]) for k in starts]
    return concatenated(opaque(groups))  # or they are merged into one again


def running_count(flags: Array) -> Array:
    """`jnp.cumsum` of flags, by products with a triangle, which a CPU does ten times as fast."""
    triangle = np.tri(_RUN, dtype=np.float32).T

    def running_sum(x: Array) -> Array:
        runs = jnp.pad(x, (0, -len(x) % _RUN)).reshape(-1, _RUN)
        within = jnp.dot(runs, triangle, precision=lax.Precision.HIGHEST)
        if len(runs) > 1:
            within += (running_sum(within[:, -1]) - within[:, -1])[:, None]
        return within.reshape(-1)[: len(x)]

    return running_sum(flags.astype(np.float32)).astype(np.int32)


def binary_exponent(x: Array) -> Array:
    """That of `jnp.frexp`, for a positive number: read from its bits, in a tenth of the steps."""
    info = jnp.finfo(x.dtype)
    return (lax.bitcast_convert_type(x, f"int{info.bits}") >> info.nmant) + info.minexp


def power_of_two(exponent: Array, dtype: Any) -> Array:
    """Put together from its bits. `jnp.ldexp` becomes CUDA's `pow`, which is inexact."""
    info = jnp.finfo(dtype)
    biased = (exponent + (1 - info.minexp)).astype(f"int{info.bits}")
    return lax.bitcast_convert_type(biased * (1 << info.nmant), dtype)


def cpu_options(one_thread: bool, no_library: bool) -> dict[str, Any]:
    """Those to compile a plain call with."""
    wanted: dict[str, Any] = (
        _WIDEST_VECTORS | _LESS_TO_COMPILE | (_ONE_THREAD if one_thread else {})
    )
    wanted |= _NO_LIBRARY if no_library else {}
    return dict(x for x in wanted.items() if _is_known(x))


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: 0).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
