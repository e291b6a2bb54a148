"""Fit a batch, piece by piece."""

import contextlib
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

import nhfs_jax as nhfs
from nhfs_jax.backend.dispatch import ahead
from nhfs_jax.backend.layout import Layout, layout_for
from nhfs_jax.backend.plans import FEW_SIGNALS
from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.compiling import expecting_compilation
from nhfs_jax.cli.fit.method import Method, Outcome
from nhfs_jax.cli.fit.programs import run_stored
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.runtime import interrupt_at_once
from nhfs_jax.model.data import Data

_VALUES_IN_PIECE = 2**16  # about a second's work, so that the progress bar moves
_VALUES_ON_ACCELERATOR = 2**24  # it takes tens of thousands of signals to fill one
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
    folder, first = _cache_folder(), batch.data(pieces[0])
    # A stored program starts sooner, but runs on one core. A robust one would compile two fits.
    store = folder if len(pieces) == 1 and not method.robust else None
    if layout is Layout.FUSED and jax.default_backend() != "gpu":  # a callback cannot be stored
        store = None
    with expecting_compilation(folder, _settings(first, method, store is not None)) as compiles:
        if compiles:
            later = "; later runs load it from the cache" if folder else ""
            print(f"note: compiling the fit, which can take a minute{later}", file=sys.stderr)
        with _progress_bar(batch, "compiling and fitting" if compiles else "fitting") as progress:
            found: list[Outcome] = []
            data = itertools.chain([first], map(batch.data, pieces[1:]))
            started = (_solve_piece(x, method, store) for x in data)
            # An accelerator gets its next piece before the host waits for this one.
            for piece, outcome in zip(
                pieces, started if layout is Layout.CPU else ahead(started), strict=True
            ):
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


def _cache_folder() -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_used = folder and jax.config.values["jax_enable_compilation_cache"]
    return Path(folder) if is_used and Path(folder).is_dir() else None


def _settings(data: Data, method: Method, is_stored: bool) -> str:
    """What tells the program for this piece from others."""
    count, *shape = data.values.shape
    count = count if is_stored else min(count, FEW_SIGNALS + 1)  # more share one program
    return f"{method} {jax.tree.structure(data)} {data.values.dtype} {count} {shape} {is_stored}"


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


def _from_stored_program(data: Data, method: Method, folder: Path) -> Any:
    arrays, structure = jax.tree.flatten(data)

    def on_leaves(*leaves: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(method.outcome(jax.tree.unflatten(structure, leaves)))

    found = run_stored(folder, f"{method} {structure}", on_leaves, arrays)
    end = 5 + method.damped  # of the signal's leaves
    fit = nhfs.Fit(nhfs.Signal.unchecked(*found[:end]), *found[end : end + 4])
    return fit, nhfs.StandardErrors(*found[end + 4 :]), None


def _solve_piece(data: Data, method: Method, store: Path | None) -> Outcome:
    return _from_stored_program(data, method, store) if store else method.outcome(data)


def _pieces(count: int, size: int) -> list[np.ndarray]:
    """Pieces of about equal size, since a small remainder would compile a second program."""
    if size < _SMALLEST_PIECE:
        size = 1
    return np.array_split(np.arange(count), math.ceil(count / size))
