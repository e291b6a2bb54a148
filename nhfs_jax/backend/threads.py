"""A plain call on the CPU: chunks of one fixed shape, shared among the cores."""

import contextlib
import contextvars
import functools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from .cores import usable_cores
from .in_numpy.calls import evaluator
from .jobs import Job, padded, rebatch
from .layout import Layout
from .plans import Plan
from .programs import kept
from .scheduling import Phase
from .workarounds import cpu_options

_STORE: contextvars.ContextVar[Any] = contextvars.ContextVar("store", default=None)
_IDLE_THREADS: dict[tuple[int, int], list[ThreadPoolExecutor]] = {}  # by process and number


@contextlib.contextmanager
def stored_with(store: Callable[..., Any] | None) -> Iterator[None]:
    """Compile `store(name, function, *like)` in place of each function, which it need not trace."""
    token = _STORE.set(store)
    try:
        yield
    finally:
        _STORE.reset(token)


def on_threads(job: Job, batch: tuple[int, ...], arrays: Any, device: Any) -> Any:
    count, x64 = math.prod(batch), jax.dtypes.canonicalize_dtype(float) == np.float64
    assert job.layout is not None
    plan = job.plan(count, job.layout)
    leaves, structure = jax.tree.flatten(arrays)
    leaves = [np.asarray(x).reshape(count, *x.shape[len(batch) :]) for x in leaves]
    first = rows = jax.tree.unflatten(structure, leaves)
    if leaves[0].shape[-1] != job.length:
        first = padded(jax.tree.map(lambda x: x[:1], rows), 1, job.length, np)
        leaves = jax.tree.leaves(first)
    shapes = tuple(((plan.chunk, *x.shape[1:]), x.dtype) for x in leaves)
    program, outputs = kept(_chunk_program, job, plan, structure, shapes, device, x64)
    if not batch:
        result = program(first, np.int32(1))
        return _on(device, result) if plan.layout is Layout.NUMPY else result

    own = slice(int(plan.chunk > 1), None)
    results = jax.tree.map(lambda x: _aligned_empty((count, *x.shape[own]), x.dtype), outputs)
    cores = 1 if plan.layout is Layout.NUMPY else usable_cores()  # NumPy holds Python's lock
    tiles = max(1, -(-count // plan.wide))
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
        with _borrowed_threads(cores) as pool:
            list(pool.map(run, range(0, count, size)))  # an interrupt cancels the waiting chunks
    return _on(device, rebatch(results, (count,), batch))


@contextlib.contextmanager
def _borrowed_threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Kept for the next call: new threads get other heaps, and freed buffers linger in each."""
    idle = _IDLE_THREADS.setdefault((os.getpid(), count), [])
    try:
        pool = idle.pop()
    except IndexError:
        pool = ThreadPoolExecutor(count)
    yield pool
    idle.append(pool)


def _on(device: Any, results: Any) -> Any:
    with jax.default_device(device):
        return jax.device_put(results, may_alias=True)


def _chunk_program(job: Job, plan: Plan, structure: Any, shapes: tuple, *where: Any) -> Any:
    """One compiled program for every batch size, and the shapes of its results for a chunk.

    The number of tiles to run is an argument. One signal's result comes without a batch axis, so
    that it can go to the caller as it is.
    """

    def run(rows: Any, tiles: jax.Array) -> Any:
        results = job.chunk(plan, rows, tiles)
        return rebatch(results, (1,), ()) if plan.chunk == 1 else results

    chunk = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*x) for x in shapes])
    like, (device, x64) = (chunk, jax.ShapeDtypeStruct((), np.int32)), where
    if plan.layout is Layout.NUMPY:
        return evaluator(run, *like)
    with jax.default_device(device):
        # Tiles keep every core busy, and one short signal has nothing worth another thread.
        options = cpu_options(one_thread=plan.tiny or plan.wide > 1, no_library=plan.tiny)
        if store := _STORE.get():
            phases = [store(f"{job} {plan} {structure} {shapes} {x64}", run, *like)]
        else:
            phases = job.phases(plan, chunk) if plan.lanes else [run]
        return _compiled(phases, options, *like)


def _compiled(phases: list[Phase], options: dict[str, Any], like: Any, tiles: Any) -> Any:
    """Each is compiled while the next is traced, as much of a compilation uses only one core."""
    with ThreadPoolExecutor(len(phases)) as pool:
        waiting = []
        for number, phase in enumerate(phases[:-1]):
            # A middle phase overwrites the pool that it is given, so that it is held only once.
            lowered = jax.jit(phase, donate_argnums=0 if number else ()).lower(like, tiles)
            like = lowered.out_info
            waiting.append(pool.submit(lowered.compile, options))
        lowered = jax.jit(phases[-1]).lower(like, tiles)
        last = lowered.compile(options)  # in this thread, where `jax.log_compiles` holds
    programs, like = [*(x.result() for x in waiting), last], lowered.out_info
    return lambda rows, tiles: functools.reduce(lambda x, run: run(x, tiles), programs, rows), like


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
