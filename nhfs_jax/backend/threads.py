"""A plain call on the CPU: chunks of one fixed shape, shared among the cores."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from .cores import usable_cores
from .jobs import Job, padded, rebatch
from .layout import Layout
from .plans import Plan
from .programs import kept
from .workarounds import cpu_options


def on_threads(job: Job, batch: tuple[int, ...], arrays: Any, device: Any) -> Any:
    count, x64 = math.prod(batch), jax.dtypes.canonicalize_dtype(float) == np.float64
    plan = job.plan(count, Layout.CPU)
    rows = jax.tree.map(lambda x: np.asarray(x).reshape(count, *x.shape[len(batch) :]), arrays)
    first = padded(jax.tree.map(lambda x: x[:1], rows) if batch else rows, 1, job.length, np)
    leaves, structure = jax.tree.flatten(first)
    shapes = tuple(((plan.chunk, *x.shape[1:]), x.dtype) for x in leaves)
    program, outputs = kept(_chunk_program, job, plan, structure, shapes, device, x64)
    if not batch:
        return program(first, np.int32(1))

    results = jax.tree.map(lambda x: _aligned_empty((count, *x.shape[1:]), x.dtype), outputs)
    cores, tiles = usable_cores(), max(1, -(-count // plan.wide))
    turns = -(-tiles * plan.wide // (plan.chunk * cores))
    size = plan.wide * -(-tiles // (turns * cores))

    def run(start: int) -> None:
        used = min(size, count - start)
        chunk = jax.tree.map(lambda x: x[start : start + used], rows)
        with jax.enable_x64(x64):  # a new thread does not inherit the caller's setting
            parts = program(
                padded(chunk, plan.chunk, job.length, np), np.int32(-(-used // plan.wide))
            )
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(parts), strict=True):
            part = np.asarray(part).reshape(plan.chunk, *whole.shape[1:])
            whole[start : start + used] = part[:used]

    if size >= count:
        run(0)
    else:
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(run, range(0, count, size)))  # an interrupt cancels the waiting chunks
    with jax.default_device(device):
        return jax.device_put(rebatch(results, (count,), batch), may_alias=True)


def _chunk_program(job: Job, plan: Plan, structure: Any, shapes: tuple, *where: Any) -> Any:
    """One compiled program for every batch size, and the shapes of its results for a chunk.

    The number of tiles to run is an argument. One signal's result comes without a batch axis, so
    that it can go to the caller as it is.
    """
    outputs = []

    def run(rows: Any, tiles: jax.Array) -> Any:
        results = job.chunk(plan, rows, tiles)
        outputs.append(jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), results))
        return rebatch(results, (1,), ()) if plan.chunk == 1 else results

    chunk = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*x) for x in shapes])
    with jax.default_device(where[0]):
        lowered = jax.jit(run).lower(chunk, jax.ShapeDtypeStruct((), np.int32))
        # Tiles keep every core busy, and one short signal has nothing worth another thread.
        return lowered.compile(cpu_options(plan.tiny or plan.wide > 1, plan.tiny)), outputs[0]


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
