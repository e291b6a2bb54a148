"""Fit a batch, piece by piece."""

import math
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.method import Method, Outcome
from nhfs_jax.cli.fit.programs import run_stored
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.runtime import interrupt_at_once
from nhfs_jax.model.data import Data

_VALUES_IN_PIECE = 2**16  # about a second's work, so that the progress bar moves
_SMALLEST_PIECE = 16  # below this, signals go one by one, which takes the least memory


@interrupt_at_once()
def solve(batch: Batch, method: Method) -> Results:
    fits: np.ndarray = np.arange(len(batch))
    if method.shared:
        fits = fits.reshape(batch.signal_count, -1).T
    pieces = [fits[rows] for rows in _pieces(len(fits), batch.length * fits[0].size)]
    found = []
    with tqdm(
        total=len(batch),
        desc="fitting",
        unit=" windows" if batch.hop else " signals",
        leave=False,
        disable=None,  # Shown only on a terminal.
    ) as progress:
        for piece in pieces:
            found.append(_solve_piece(batch.data(piece), method, alone=len(pieces) == 1))
            progress.update(piece.size)

    def in_order(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts).reshape(fits.size, *parts[0].shape[fits.ndim :])[
            fits.argsort(None)
        ]

    fit, errors, mask = jax.tree.map(in_order, *found)
    if mask is not None and isinstance(batch, SampleBatch):
        batch = batch.screened(mask)
    return Results(batch, fit, errors, method.exact, method.offset, method.band, method.known or ())


def _from_stored_program(data: Data, method: Method, folder: Path) -> Any:
    arrays, structure = jax.tree.flatten(data)

    def on_leaves(*leaves: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(method.outcome(jax.tree.unflatten(structure, leaves)))

    found = run_stored(folder, f"{method} {structure}", on_leaves, arrays)
    end = 5 + method.damped  # of the signal's leaves
    fit = nhfs.Fit(nhfs.Signal.unchecked(*found[:end]), *found[end : end + 4])
    return fit, nhfs.StandardErrors(*found[end + 4 :]), None


def _solve_piece(data: Data, method: Method, alone: bool) -> Outcome:
    folder = jax.config.values["jax_compilation_cache_dir"]
    try:
        # A stored program starts sooner, but runs on one core. A robust one would compile two fits.
        if folder and alone and not method.robust and Path(folder).is_dir():
            return jax.device_get(_from_stored_program(data, method, Path(folder)))
        return jax.device_get(method.outcome(data))
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise MemoryError from error
        raise


def _pieces(count: int, length: int) -> list[np.ndarray]:
    """Pieces of about equal size, since a small remainder would compile a second program."""
    size = _VALUES_IN_PIECE // length
    if size < _SMALLEST_PIECE:
        size = 1
    return np.array_split(np.arange(count), math.ceil(count / size))
