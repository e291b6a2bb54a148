"""Fit a batch, piece by piece."""

import contextlib
import functools
import itertools
import math
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from nhfs_jax.backend.dispatch import ahead
from nhfs_jax.backend.layout import Layout, forced_layout, layout_for
from nhfs_jax.backend.plans import FEW_SIGNALS
from nhfs_jax.backend.threads import stored_with
from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.compiling import expecting_compilation
from nhfs_jax.cli.fit.method import Method
from nhfs_jax.cli.fit.programs import traced_once
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.runtime import interrupt_at_once
from nhfs_jax.model.data import Data
from nhfs_jax.verbs.task import Task

_VALUES_IN_PIECE = 2**16  # about a second's work, so that the progress bar moves
_VALUES_ON_ACCELERATOR = 2**24  # it takes tens of thousands of signals to fill one
# NumPy takes about 10 µs for each value, and a fit costs it as much as a thousand more. So this
# is a dozen seconds: half of a first compilation, though a stored program would be quicker.
_MOST_WORK_IN_NUMPY, _WORK_FOR_A_FIT = 1.2e6, 1000
_SMALLEST_PIECE = 16  # below this, signals go one by one, which takes the least memory


@contextlib.contextmanager
def _raising_memory_error() -> Iterator[None]:
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise MemoryError from error
        raise


@interrupt_at_once()
@_raising_memory_error()
def solve(batch: Batch, method: Method) -> Results:
    fits: np.ndarray = np.arange(len(batch))
    if method.shared:
        fits = fits.reshape(batch.signal_count, -1).T
    layout = layout_for(jax.local_devices()[0])
    values = _VALUES_IN_PIECE if layout is Layout.CPU else _VALUES_ON_ACCELERATOR
    pieces = [fits[rows] for rows in _pieces(len(fits), values // (batch.length * fits[0].size))]
    first, found = batch.data(pieces[0]), []
    in_numpy = _work(batch, method) <= _MOST_WORK_IN_NUMPY and not forced_layout()
    way = _without_compiling() if in_numpy else _compiled(first, method)
    with way as task, _progress_bar(batch, task) as progress:
        started = map(method.outcome, itertools.chain([first], map(batch.data, pieces[1:])))
        # An accelerator gets its next piece before the host waits for this one.
        outcomes = started if layout is Layout.CPU else ahead(started)
        for piece, outcome in zip(pieces, outcomes, strict=True):
            found.append(jax.device_get(outcome))
            progress.set_description_str("fitting", refresh=False)
            progress.update(piece.size)

    def in_order(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts).reshape(fits.size, *parts[0].shape[fits.ndim :])[
            fits.argsort(None)
        ]

    fit, errors, mask = jax.tree.map(in_order, *found)
    if mask is not None and isinstance(batch, SampleBatch):
        batch = batch.screened(mask)
    return Results(batch, method, fit, errors)


def _work(batch: Batch, method: Method) -> float:
    """Roughly what NumPy has to do, in values of a plain fit."""
    dearer = method.damped, not method.white, method.robust, method.band is not None
    return len(batch) * (batch.length + _WORK_FOR_A_FIT) * method.max_terms / 8 * 2 ** sum(dearer)


@contextlib.contextmanager
def _without_compiling() -> Iterator[str]:
    with jax.disable_jit():
        yield "fitting"


@contextlib.contextmanager
def _compiled(data: Data, method: Method) -> Iterator[str]:
    """For pieces like this one. It gives the name of the task."""
    folder = _cache_folder()
    with (
        expecting_compilation(folder, _settings(data, method)) as compiles,
        stored_with(functools.partial(traced_once, folder) if folder else None),
    ):
        if compiles:
            later = "; later runs load it from the cache" if folder else ""
            print(f"note: compiling the fit, which can take a minute{later}", file=sys.stderr)
        yield "compiling and fitting" if compiles else "fitting"


def _cache_folder() -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_used = folder and jax.config.values["jax_enable_compilation_cache"]
    return Path(folder) if is_used and Path(folder).is_dir() else None


def _settings(data: Data, method: Method) -> str:
    """What tells the program for this piece from others."""
    count, *channels, _ = data.values.shape
    domain = data.domain(method.damped, method.offset)
    domain = domain if method.exact else Task.of(method, data).model.domain
    return f"{method} {domain} {data.values.dtype} {count > FEW_SIGNALS} {channels}"


@contextlib.contextmanager
def _progress_bar(batch: Batch, task: str) -> Iterator[Any]:
    """Shown only on a terminal. Its clock runs on while a piece is compiled or fitted."""
    unit, ended = " windows" if batch.hop else " signals", threading.Event()
    with tqdm(total=len(batch), desc=task, unit=unit, leave=False, disable=None) as progress:

        def tick() -> None:
            while not ended.wait(1):
                progress.refresh()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield progress
        finally:
            ended.set()
            clock.join()


def _pieces(count: int, size: int) -> list[np.ndarray]:
    """Pieces of about equal size, since a small remainder would compile a second program."""
    if size < _SMALLEST_PIECE:
        size = 1
    return np.array_split(np.arange(count), math.ceil(count / size))
