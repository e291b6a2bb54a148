"""Run a kernel written for one tile over a batch of any size and shape.

A kernel is a hashable function of arrays with the lanes on their last axis, in and out.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .control import Index, varying, varying_like
from .cores import usable_cores
from .layout import Layout, by_platform, forced_layout, layout_for, tracing_for
from .plans import Plan, plan_for
from .scheduling import Staged, as_lanes, as_rows, in_pool, over_tiles

_WIDEST_VECTORS = {"xla_cpu_prefer_vector_width": 512}  # where the CPU has them


@dataclasses.dataclass(frozen=True)
class _Job:
    kernel: Callable[..., Any]
    length: int
    signal_bytes: int
    layout: Layout | None  # None until the platform is known

    def plan(self, count: int, layout: Layout) -> Plan:
        staged, alike = isinstance(self.kernel, Staged), getattr(self.kernel, "mostly_alike", True)
        return plan_for(layout, count, self.signal_bytes, staged, alike)


def run_tiled(
    kernel: Callable[..., Any],
    batch: tuple[int, ...],
    series: Any,
    *others: Any,
    length: int | None = None,
) -> Any:
    """`kernel(series, *others)`, for trees of arrays whose leading axes are `batch`.

    The arrays of `series` have one more axis, which sets the size of a tile. Zeros pad it to
    `length`, so that plain calls on shorter ones share a program. Under `jax.vmap` the mapped axis
    joins the batch.
    """
    first = jax.tree.leaves(series)[0]
    length = first.shape[-1] if length is None else length
    job = _Job(kernel, length, max(1, length * first.dtype.itemsize), forced_layout())
    return _run(job, batch, (series, *others))


def _run(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    leaves = jax.tree.leaves(arrays)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return _mappable(job, batch)(arrays)
    placed = [leaf for leaf in leaves if isinstance(leaf, Array)]
    device = min(
        (d for x in placed for d in x.devices()), key=lambda d: d.id, default=jax.devices()[0]
    )
    job = dataclasses.replace(job, layout=layout_for(device.platform))
    if job.layout is Layout.CPU and all(leaf.is_fully_addressable for leaf in placed):
        return _on_threads(job, batch, arrays, device)
    if all(len(leaf.devices()) == 1 for leaf in placed):
        return _in_bucket(job, batch, arrays, np if device.platform == "cpu" else jnp)
    return _on_any_mesh(job, batch, arrays)


def _rebatch(tree: Any, old: tuple[int, ...], new: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: x.reshape((*new, *x.shape[len(old) :])), tree)


def _padded(rows: Any, count: int, length: int | None, xp: Any) -> Any:
    """With zeros up to `count` signals, on which kernels finish at once, and up to `length`."""

    def pad(x: Any, *sizes: int) -> Any:
        shape = (*sizes, *x.shape[len(sizes) :])
        if shape == x.shape:
            return x
        return xp.pad(x, [(0, new - old) for new, old in zip(shape, x.shape, strict=True)])

    series = jax.tree.map(lambda x: pad(x, count, length or x.shape[1]), rows[0])
    return series, *jax.tree.map(lambda x: pad(x, count), rows[1:])


def _chunk(job: _Job, plan: Plan, rows: Any, tiles: Index) -> Any:
    """The results of a chunk's first `tiles` tiles."""
    # With x64 on, every Python number would be a float64, which a TPU must emulate.
    is_wide = jnp.finfo(jax.tree.leaves(rows)[0].dtype).bits == 64
    with jax.enable_x64(is_wide), tracing_for(plan.layout):
        rows = varying(_padded(rows, len(jax.tree.leaves(rows)[0]), job.length, jnp))
        if plan.lanes and isinstance(job.kernel, Staged):
            return in_pool(
                job.kernel, rows, plan.wide, plan.lanes, tiles, plan.layout is Layout.CPU
            )
        return over_tiles(lambda x: as_rows(job.kernel(*as_lanes(x))), plan.wide, rows, tiles)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _in_one_program(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    count = math.prod(batch)

    def run(layout: Layout) -> Any:
        plan = job.plan(count, layout)
        size = max(count, plan.wide)
        chunk = min(size, plan.chunk) if plan.lanes else size
        chunk = max(plan.wide, -(-size // -(-size // chunk)))  # equal ones overlap least
        rows = _padded(_rebatch(arrays, batch, (count,)), size, None, jnp)
        each = functools.partial(_chunk, job, plan, tiles=-(-chunk // plan.wide))
        results = over_tiles(each, chunk, rows, -(-size // chunk))
        return _rebatch(jax.tree.map(lambda x: x[:count], results), (count,), batch)

    with varying_like(arrays):
        return run(job.layout) if job.layout else by_platform(run)


def _on_any_mesh(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    """Kernels know nothing of meshes, so hide from them what explicit axes add to the types."""
    run = functools.partial(_in_one_program, job, batch)
    if (sharding := jax.typeof(jax.tree.leaves(arrays)[0]).sharding).mesh.explicit_axes:
        by_batch = jax.NamedSharding(sharding.mesh, jax.P(*sharding.spec[: len(batch)]))
        with jax.sharding.use_abstract_mesh(sharding.mesh):
            return jax.sharding.auto_axes(run, out_sharding=by_batch)(arrays)
    return run(arrays)


def _mappable(job: _Job, batch: tuple[int, ...]) -> Callable[[Any], Any]:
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


def _in_bucket(job: _Job, batch: tuple[int, ...], arrays: Any, xp: Any) -> Any:
    """A plain call on an accelerator: padded to a power of two, so that few sizes compile."""
    count = math.prod(batch)
    bucket = 1 << max(count - 1, 0).bit_length()
    rows = _padded(_rebatch(arrays, batch, (count,)), bucket, job.length, xp)
    results = _in_one_program(job, (bucket,), rows)
    return _rebatch(jax.tree.map(lambda x: x[:count], results), (count,), batch)


@functools.lru_cache(maxsize=256)
def _chunk_program(job: _Job, plan: Plan, structure: Any, shapes: tuple, *where: Any) -> Any:
    """One compiled program for every batch size: the number of tiles to run is an argument."""
    chunk = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*x) for x in shapes])
    program = jax.jit(functools.partial(_chunk, job, plan))
    with jax.default_device(where[0]):
        return _compiled(program.lower(chunk, jax.ShapeDtypeStruct((), np.int32)))


def _compiled(lowered: Any) -> Any:
    try:
        return lowered.compile(_WIDEST_VECTORS)
    except jax.errors.JaxRuntimeError:  # a release without the option, or a fault that will recur
        return lowered.compile()


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _on_threads(job: _Job, batch: tuple[int, ...], arrays: Any, device: Any) -> Any:
    """A plain call on the CPU: chunks of one fixed shape, shared among the cores."""
    count, x64 = math.prod(batch), jax.dtypes.canonicalize_dtype(float) == np.float64
    plan = job.plan(count, Layout.CPU)
    rows = _rebatch(jax.tree.map(np.asarray, arrays), batch, (count,))
    first = _padded(jax.tree.map(lambda x: x[:1], rows), 1, job.length, np)
    leaves, structure = jax.tree.flatten(first)
    shapes = tuple(((plan.chunk, *x.shape[1:]), x.dtype) for x in leaves)
    program = _chunk_program(job, plan, structure, shapes, device, x64)
    results = jax.tree.map(
        lambda x: _aligned_empty((count, *x.shape[1:]), x.dtype), program.out_info
    )
    cores, tiles = usable_cores(), max(1, -(-count // plan.wide))
    turns = -(-tiles * plan.wide // (plan.chunk * cores))
    size = plan.wide * -(-tiles // (turns * cores))

    def run(start: int) -> None:
        used = min(size, count - start)
        chunk = jax.tree.map(lambda x: x[start : start + used], rows)
        with jax.enable_x64(x64):  # a new thread does not inherit the caller's setting
            parts = program(
                _padded(chunk, plan.chunk, job.length, np), np.int32(-(-used // plan.wide))
            )
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(parts), strict=True):
            whole[start : start + used] = np.asarray(part)[:used]

    if size >= count:
        run(0)
    else:
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(run, range(0, count, size)))  # an interrupt cancels the waiting chunks
    with jax.default_device(device):
        return jax.device_put(_rebatch(results, (count,), batch), may_alias=True)
