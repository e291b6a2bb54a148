"""Fit a batch, piece by piece."""

import argparse
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from tqdm import tqdm

import nhfs_jax as nhfs
from nhfs_jax.cli.batch import Batch, SampleBatch
from nhfs_jax.cli.programs import run_stored
from nhfs_jax.cli.results import Results
from nhfs_jax.cli.runtime import interrupt_at_once
from nhfs_jax.files import InputError, limits
from nhfs_jax.model.data import Data

_DEFAULT_MAX_TERMS = 8
_VALUES_IN_PIECE = 2**16  # about a second's work, so that the progress bar moves
_SMALLEST_PIECE = 16  # below this, signals go one by one, which takes the least memory
_Outcome = tuple[nhfs.Fit, nhfs.StandardErrors, Any]  # with the mask, if outliers were sought


@dataclass(frozen=True)
class Method:
    max_terms: int
    num_terms: int | None
    noise: float | None
    exact: bool
    refine: bool
    tol: float | None
    damped: bool
    shared: bool
    offset: bool
    white: bool
    robust: bool

    @classmethod
    def from_options(cls, args: argparse.Namespace) -> "Method":
        if args.exact and (args.terms is not None or args.noise is not None):
            raise InputError("--terms and --noise are for measured data; leave out --exact")
        if not args.exact and (args.refine or args.tol is not None):
            raise InputError("--refine and --tol go with --exact; other fits are always refined")
        if args.exact and (args.coloured or args.robust):
            raise InputError("--coloured and --robust are for measured data; leave out --exact")
        if args.coloured and args.noise is not None:
            raise InputError("--noise is the one level of white noise; leave it out, or --coloured")
        if args.robust and args.period is not None:
            raise InputError("--robust is for samples, not Fourier coefficients; leave it out")
        max_terms = args.max_terms or max(_DEFAULT_MAX_TERMS, args.terms or 0)
        if (args.terms or 0) > max_terms:
            raise InputError(
                f"--terms {args.terms} is above --max-terms {max_terms}; give only one"
            )
        limits.check_terms(max_terms)
        model = args.damped, args.shared, not args.no_offset, not args.coloured, args.robust
        return cls(max_terms, args.terms, args.noise, args.exact, args.refine, args.tol, *model)

    def check(self, batch: Batch) -> None:
        limits.check_fit(len(batch), batch.length, self.max_terms)
        if self.exact and isinstance(batch, SampleBatch) and batch.missing.any():
            name = batch.name(int(np.argmax(batch.missing > 0)))
            raise InputError(f"--exact needs every sample, but '{name}' has gaps; leave it out")

    def fit(self, data: Data) -> nhfs.Fit:
        model = self.damped, self.shared, self.offset
        if not self.exact:
            return nhfs.estimate(
                data, self.max_terms, self.num_terms, self.noise, *model, self.white
            )
        fit = nhfs.reconstruct(data, self.max_terms, self.tol, *model)
        if not self.refine:
            return fit
        # Refinement cannot see that terms are lacking, so the first failure stands.
        refined = nhfs.refine(fit.signal, data, shared=self.shared, offset=self.offset)
        verdicts = (refined.status, fit.status), (refined.doubts, fit.doubts)
        status, doubts = (jnp.where(fit.doubts == 0, *pair) for pair in verdicts)
        return replace(refined, status=status, doubts=doubts)

    def outcome(self, data: Data) -> _Outcome:
        mask = None
        if self.robust and isinstance(data, nhfs.Samples):
            model = {name: getattr(self, name) for name in ("damped", "shared", "offset", "white")}
            data = nhfs.without_outliers(data, self.max_terms, **model)
            mask = data.mask
        fit = self.fit(data)
        model = {name: getattr(self, name) for name in ("shared", "offset", "white")}
        return fit, nhfs.standard_errors(fit.signal, data, self.noise, **model), mask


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
    return Results(batch, fit, errors, method.exact, method.offset)


def _from_stored_program(data: Data, method: Method, folder: Path) -> Any:
    arrays, structure = jax.tree.flatten(data)

    def on_leaves(*leaves: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(method.outcome(jax.tree.unflatten(structure, leaves)))

    found = run_stored(folder, f"{method} {structure}", on_leaves, arrays)
    end = 5 + method.damped  # of the signal's leaves
    fit = nhfs.Fit(nhfs.Signal.unchecked(*found[:end]), *found[end : end + 4])
    return fit, nhfs.StandardErrors(*found[end + 4 :]), None


def _solve_piece(data: Data, method: Method, alone: bool) -> _Outcome:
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
