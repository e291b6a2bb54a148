"""Run a kernel written for one tile over a batch of any size and shape.

A kernel is `kernel(config, *arrays)`, with a hashable `config` and the lanes on the last axis of
every array, in and out. On the CPU a tile is small enough for the cache, and its loops stop when
its own lanes are done. An accelerator gets as many lanes at once as memory allows.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import Index, loop, varying, varying_like
from .cores import usable_cores
from .layout import Layout, by_platform, forced_layout, layout_for

_CPU_TILE_BYTES = 32 * 1024  # of one column; larger tiles spill the cache and XLA splits them
_CPU_LANES = (8, 64)  # fewer do not fill the vector registers; more wait on their slowest lane
_ACCELERATOR_TILE_BYTES = 32 * 1024**2
_TILES_IN_CHUNK = 16
_FEW = 4  # so few signals are quicker one by one than in a mostly empty tile


@dataclasses.dataclass(frozen=True)
class _Job:
    kernel: Callable[..., Any]
    config: Hashable
    column_bytes: int
    layout: Layout | None  # None until the platform is known

    def on(self, layout: Layout) -> "_Job":
        return dataclasses.replace(self, layout=layout)

    def lanes(self, count: int) -> int:
        """The width of a tile for a batch of `count`."""
        if self.layout is Layout.ACCELERATOR:
            return max(1, min(count, _ACCELERATOR_TILE_BYTES // self.column_bytes))
        fitting = 2 ** int(math.log2(max(1, _CPU_TILE_BYTES // self.column_bytes)))
        return 1 if count <= _FEW or fitting < _CPU_LANES[0] else min(fitting, _CPU_LANES[1])


def run_tiled(
    kernel: Callable[..., Any], config: Hashable, batch: tuple[int, ...], *arrays: Any
) -> Any:
    """Apply `kernel` to arrays whose leading axes are `batch`; the results have them too.

    The first array is the largest, and sets the size of a tile. Under `jax.vmap` the mapped axis
    joins the batch, so it gets the same layout.
    """
    first = jax.tree.leaves(arrays)[0]
    column_bytes = max(1, math.prod(first.shape[len(batch) :]) * first.dtype.itemsize)
    return _run(_Job(kernel, config, column_bytes, forced_layout()), batch, arrays)


def _run(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    leaves = jax.tree.leaves(arrays)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return _staged(job, batch)(arrays)
    placed = [leaf for leaf in leaves if isinstance(leaf, Array)]
    device = min(
        (d for x in placed for d in x.devices()), key=lambda d: d.id, default=jax.devices()[0]
    )
    local = all(leaf.is_fully_addressable for leaf in placed)
    job = job.on(layout_for(device.platform))
    if job.layout is Layout.CPU and local and math.prod(batch) > 1:
        return _on_threads(job, batch, arrays, device)
    if job.layout is Layout.ACCELERATOR and all(len(leaf.devices()) == 1 for leaf in placed):
        return _in_bucket(job, batch, arrays)
    return _on_any_mesh(job, batch, arrays)


def _in_bucket(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    """A plain call on an accelerator: padded to a power of two, so that few sizes compile."""
    count = math.prod(batch)
    bucket = 1 << max(count - 1, 0).bit_length()
    padded = jax.tree.map(lambda x: _pad(x, bucket, jnp), _rebatch(arrays, batch, (count,)))
    results = _in_one_program(job, (bucket,), padded)
    return _rebatch(jax.tree.map(lambda x: x[:count], results), (count,), batch)


def _on_any_mesh(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    """Kernels know nothing of meshes, so hide from them what a caller's mesh adds to the types."""
    run = functools.partial(_in_one_program, job, batch)
    if (sharding := jax.typeof(jax.tree.leaves(arrays)[0]).sharding).mesh.explicit_axes:
        by_batch = jax.NamedSharding(sharding.mesh, jax.P(*sharding.spec[: len(batch)]))
        with jax.sharding.use_abstract_mesh(sharding.mesh):
            return jax.sharding.auto_axes(run, out_sharding=by_batch)(arrays)
    return run(arrays)


def _staged(job: _Job, batch: tuple[int, ...]) -> Callable[[Any], Any]:
    @jax.custom_batching.custom_vmap
    def staged(arrays: Any) -> Any:
        return _on_any_mesh(job, batch, arrays)

    @staged.def_vmap
    def join_batch(size: int, mapped: Any, arrays: Any) -> tuple[Any, Any]:
        arrays = jax.tree.map(
            lambda x, has_axis: x if has_axis else jnp.broadcast_to(x, (size, *x.shape)),
            arrays,
            mapped[0],
        )
        results = _run(job, (size, *batch), arrays)
        return results, jax.tree.map(lambda _: True, results)

    return staged


def _rebatch(tree: Any, old: tuple[int, ...], new: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: x.reshape((*new, *x.shape[len(old) :])), tree)


def _pad(x: Any, count: int, xp: Any) -> Any:
    """`x` with zeros appended up to `count` signals; kernels finish at once on those."""
    missing = count - len(x)
    return xp.concatenate([x, xp.zeros((missing, *x.shape[1:]), x.dtype)]) if missing else x


@functools.partial(jax.jit, static_argnums=(0, 1))
def _in_one_program(job: _Job, batch: tuple[int, ...], arrays: Any) -> Any:
    count = math.prod(batch)

    def run(layout: Layout) -> Any:
        lanes = job.on(layout).lanes(count)
        flat = jax.tree.map(
            lambda x: _pad(x, max(count, lanes), jnp), _rebatch(arrays, batch, (count,))
        )
        # The layouts differ only in their lanes, so equal tiles share one trace.
        results = _over_tiles(job.on(Layout.CPU), lanes, varying(flat), -(-count // lanes))
        return _rebatch(jax.tree.map(lambda x: x[:count], results), (count,), batch)

    with varying_like(arrays):
        return run(job.layout) if job.layout else by_platform(run)


@functools.partial(jax.jit, static_argnums=0)
def _one_tile(job: _Job, arrays: Any) -> Any:
    # With x64 on, every Python number would be a float64, which a TPU must emulate.
    with jax.enable_x64(jnp.finfo(jax.tree.leaves(arrays)[0].dtype).bits == 64):
        results = job.kernel(job.config, *jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), arrays))
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), varying(results))


def _over_tiles(job: _Job, lanes: int, arrays: Any, tiles: Index) -> Any:
    """The results of the first `tiles` tiles. A last one that would overhang is moved back."""
    count = len(jax.tree.leaves(arrays)[0])

    def tile(index: Index) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * lanes, lanes), arrays)

    def run(index: Array, results: Any) -> Any:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, index * lanes, 0),
            results,
            _one_tile(job, tile(index)),
        )

    shapes = _one_tile.eval_shape(job, tile(0))
    blank = jax.tree.map(lambda x: jnp.zeros((count, *x.shape[1:]), x.dtype), shapes)
    return loop(0, tiles, run, blank)


@functools.lru_cache(maxsize=256)
def _chunk_program(
    job: _Job, lanes: int, structure: Any, shapes: tuple, device: Any, x64: bool
) -> Any:
    """One compiled program for every batch size: the number of tiles to run is an argument."""
    chunk = jax.tree.unflatten(structure, shapes)
    program = jax.jit(functools.partial(_over_tiles, job, lanes))
    with jax.default_device(device):
        return program.lower(chunk, jax.ShapeDtypeStruct((), np.int32)).compile()


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _on_threads(job: _Job, batch: tuple[int, ...], arrays: Any, device: Any) -> Any:
    """A plain call on the CPU: chunks of one fixed shape, shared among the cores."""
    count = math.prod(batch)
    lanes = job.lanes(count)
    capacity = lanes * _TILES_IN_CHUNK if lanes > 1 else 1
    flat = _rebatch(jax.tree.map(np.asarray, arrays), batch, (count,))
    leaves, structure = jax.tree.flatten(flat)
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
    shapes = [jax.ShapeDtypeStruct((capacity, *x.shape[1:]), x.dtype) for x in leaves]
    program = _chunk_program(job, lanes, structure, tuple(shapes), device, x64)
    results = jax.tree.map(
        lambda x: _aligned_empty((count, *x.shape[1:]), x.dtype), program.out_info
    )
    size = min(capacity, lanes * -(-count // (lanes * usable_cores())))

    def run(start: int) -> None:
        used = min(size, count - start)
        chunk = jax.tree.map(lambda x: _pad(x[start : start + used], capacity, np), flat)
        with jax.enable_x64(x64):  # a new thread does not inherit the caller's setting
            parts = program(chunk, np.int32(-(-used // lanes)))
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(parts), strict=True):
            whole[start : start + used] = np.asarray(part)[:used]

    if size >= count:
        run(0)
    else:
        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(run, range(0, count, size)))  # an interrupt cancels the waiting chunks
    with jax.default_device(device):
        return jax.device_put(_rebatch(results, (count,), batch), may_alias=True)
