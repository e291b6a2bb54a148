"""Other methods as solvers of a sweep, and how they compare in it."""

import contextlib
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import nhfs_jax as nhfs


def solver_of(peer: Callable[[np.ndarray], np.ndarray], terms: int) -> Callable[[Any], nhfs.Fit]:
    """`peer` gives one signal's frequencies. If it fails, or finds another number, it has none."""

    def solve(data: nhfs.Samples) -> nhfs.Fit:
        found = np.zeros((len(data.values), terms))
        count = np.zeros(len(found), int)
        for k, x in enumerate(np.array(data.values)):
            with (
                warnings.catch_warnings(action="ignore"),
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.suppress(RuntimeError, np.linalg.LinAlgError),
            ):
                own = np.asarray(peer(x))
                if len(own := own[(own > 0) | data.is_complex]) == terms:
                    found[k], count[k] = own, terms
        kind = np.sign(count)[:, None] * (nhfs.Kind.EXP if data.is_complex else nhfs.Kind.COS)
        return nhfs.Fit(nhfs.Signal(1.0, found, 0.0, kind), count, 0 * count, np.nan * count)

    return solve


def hits_and_ratios(result: nhfs.Sweep) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each solver: the hit rates, and the RMS of the hits' errors over their bounds."""
    kept = result.kept
    with np.errstate(invalid="ignore"):
        squares = np.where(kept["hit"], kept["squared_error"] / kept["bound"], 0)
        ratios = np.sqrt(squares.sum(-1) / kept["hit"].sum(-1))
    return dict(zip(result.solvers, zip(result.mean["hit"], ratios, strict=True), strict=True))


def cells(figures: dict[str, tuple[np.ndarray, np.ndarray]], level: int) -> list[str]:
    return [f"{hits[level]:.1%}, {ratio[level]:.2f}" for hits, ratio in figures.values()]
