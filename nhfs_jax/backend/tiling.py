"""Run a kernel written for one tile over a batch of any size and shape.

A kernel is a hashable function of arrays with the lanes on their last axis, in and out.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .control import varying_like
from .in_numpy.calls import can_evaluate, jit_is_disabled
from .in_numpy.rules import UnknownOperation
from .jobs import Job, padded, rebatch
from .layout import Layout, forced_layout, layout_for
from .lowering import by_platform
from .scheduling import over_tiles
from .threads import on_threads


def run_tiled(
    kernel: Callable[..., Any],
    batch: tuple[int, ...],
    series: Any,
    *others: Any,
    length: int | None = None,
    footprint: int = 0,
) -> Any:
    """`kernel(series, *others)`, for trees of arrays whose leading axes are `batch`.

    The further axes of `series` set the size of a tile, with the last as long as `footprint` if
    that is more. Zeros pad it to `length`, so that plain calls on shorter ones share a program.
    Under `jax.vmap` the mapped axis joins the batch.
    """
    first = jax.tree.leaves(series)[0]
    length = first.shape[-1] if length is None else length
    values = math.prod(first.shape[len(batch) : -1]) * max(length, footprint)
    job = Job(kernel, length, max(1, values * first.dtype.itemsize)).laid_out(forced_layout())
    arrays = series, *others
    if not jit_is_disabled():
        return _run(job, batch, arrays)
    with jax.disable_jit(False):
        if can_evaluate(arrays):
            with contextlib.suppress(UnknownOperation):
                return on_threads(job.laid_out(Layout.NUMPY), batch, arrays, _device_of(arrays))
        return _run(job, batch, arrays)


def _device_of(arrays: Any) -> Any:
    devices = (d for x in jax.tree.leaves(arrays) if isinstance(x, Array) for d in x.devices())
    return min(devices, key=lambda d: d.id, default=None) or jax.devices()[0]


def _run(job: Job, batch: tuple[int, ...], arrays: Any) -> Any:
    leaves = jax.tree.leaves(arrays)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return _mappable(job, batch)(arrays)
    placed, device = [leaf for leaf in leaves if isinstance(leaf, Array)], _device_of(leaves)
    job = job.laid_out(layout_for(device))
    if job.layout is Layout.CPU and all(leaf.is_fully_addressable for leaf in placed):
        return on_threads(job, batch, arrays, device)
    if all(len(leaf.devices()) == 1 for leaf in placed):
        return _in_bucket(job, batch, arrays)
    return _on_any_mesh(job, batch, arrays)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _in_one_program(job: Job, batch: tuple[int, ...], arrays: Any) -> Any:
    count = math.prod(batch)

    def run(layout: Layout, arrays: Any) -> Any:
        plan = job.plan(count, layout)
        size = max(count, plan.wide)
        chunk = min(size, plan.chunk) if plan.lanes else size
        chunk = max(plan.wide, -(-size // -(-size // chunk)))  # equal ones overlap least
        rows = padded(rebatch(arrays, batch, (count,)), size, None, jnp)
        each = functools.partial(job.chunk, plan, tiles=-(-chunk // plan.wide))
        results = over_tiles(each, chunk, rows, -(-size // chunk))
        return _trimmed(batch, results)

    with varying_like(arrays):
        return run(job.layout, arrays) if job.layout else by_platform(run, arrays, job.fusable)


def _on_any_mesh(job: Job, batch: tuple[int, ...], arrays: Any) -> Any:
    return without_explicit_axes(functools.partial(_in_one_program, job, batch), batch, arrays)


def without_explicit_axes(run: Callable[[Any], Any], batch: tuple[int, ...], arrays: Any) -> Any:
    """Hide what a mesh's explicit axes add to the types. Results lie as the first array does."""
    if (sharding := jax.typeof(jax.tree.leaves(arrays)[0]).sharding).mesh.explicit_axes:
        by_batch = jax.NamedSharding(sharding.mesh, jax.P(*sharding.spec[: len(batch)]))
        with jax.sharding.use_abstract_mesh(sharding.mesh):
            return jax.sharding.auto_axes(run, out_sharding=by_batch)(arrays)
    return run(arrays)


def _mappable(job: Job, batch: tuple[int, ...]) -> Callable[[Any], Any]:
    @jax.custom_batching.custom_vmap
    def mappable(arrays: Any) -> Any:
        return _on_any_mesh(job, batch, arrays)

    @mappable.def_vmap
    def join_batch(size: int, mapped: Any, arrays: Any) -> tuple[Any, Any]:
        arrays = jax.tree.map(
            lambda x, has_axis: x if has_axis else jnp.broadcast_to(x, (size, *x.shape)),
            arrays,
            mapped[0],
        )
        results = _run(job, (size, *batch), arrays)
        return results, jax.tree.map(lambda _: True, results)

    return mappable


def _in_bucket(job: Job, batch: tuple[int, ...], arrays: Any) -> Any:
    """A plain call on an accelerator: padded to a power of two, so that few sizes compile.

    A new size of batch costs two small programs, one on the way in and one on the way out.
    """
    count, shapes = math.prod(batch), tuple(x.shape for x in jax.tree.leaves(arrays))
    bucket = 1 << max(count - 1, 0).bit_length()
    rows = _filled(batch, shapes, bucket, job.length, jax.tree.map(_without_repeats, arrays))
    results = _in_one_program(job, (bucket,), rows)
    return results if batch == (bucket,) else _trimmed(batch, results)


def _without_repeats(x: Any) -> Any:
    """What the signals share is sent to the device once."""
    if not isinstance(x, np.ndarray):
        return x
    return x[tuple(slice(None) if stride else slice(1) for stride in x.strides)]


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _filled(batch: tuple[int, ...], shapes: tuple, bucket: int, length: int, arrays: Any) -> Any:
    leaves, structure = jax.tree.flatten(arrays)
    arrays = jax.tree.unflatten(structure, map(jnp.broadcast_to, leaves, shapes))
    return padded(rebatch(arrays, batch, (math.prod(batch),)), bucket, length, jnp)


@functools.partial(jax.jit, static_argnums=0)
def _trimmed(batch: tuple[int, ...], results: Any) -> Any:
    count = math.prod(batch)
    return rebatch(jax.tree.map(lambda x: x[:count], results), (count,), batch)
