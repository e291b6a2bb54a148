"""The count, the mean and the scatter of each score in each cell, which merge in any grouping."""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


def pairs_of(solvers: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(solvers), 2))


class Moments(NamedTuple):
    """Each is shaped (scores, series, cells). The series are the solvers, and then their pairs."""

    finite: Any  # the number of trials that count
    mean: Any
    scatter: Any  # Σ (score - mean)²

    @staticmethod
    def empty(scores: int, solvers: int, cells: int) -> "Moments":
        shape = scores, solvers + len(pairs_of(solvers)), cells
        return Moments(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))

    def merge(self, cells: np.ndarray, part: "Moments") -> None:
        """In place, for distinct `cells`, by the update of Chan, Golub and LeVeque."""
        before, shift = self.finite[..., cells], part.mean - self.mean[..., cells]
        share = part.finite / np.maximum(before + part.finite, 1)
        self.finite[..., cells] += part.finite
        self.mean[..., cells] += share * shift
        self.scatter[..., cells] += part.scatter + share * before * shift**2


def on_device(scores: Array, period: int) -> tuple[Moments, Array]:
    """Of scores shaped (scores, solvers, trials), whose cells recur with this period.

    They come in units that are given too, since a square may be out of range for float32.
    """
    first, second = np.array(pairs_of(scores.shape[1]), np.int32).reshape(-1, 2).T
    series = jnp.concatenate([scores, scores[:, first] - scores[:, second]], axis=1)
    series = jnp.pad(
        series, ((0, 0), (0, 0), (0, -series.shape[2] % period)), constant_values=np.nan
    )
    series = series.reshape(*series.shape[:2], -1, period)
    finite = jnp.isfinite(series)
    series = jnp.where(finite, series, 0)
    unit, count = jnp.max(jnp.abs(series), axis=2), jnp.sum(finite, axis=2, dtype=np.int32)
    series /= jnp.where(unit > 0, unit, 1)[:, :, None]
    total = jnp.sum(series, axis=2)
    off = series - (total / jnp.maximum(count, 1).astype(total.dtype))[:, :, None]
    return Moments(count, total, jnp.sum(jnp.where(finite, off**2, 0), axis=2)), unit


def on_host(found: Moments, unit: Any) -> Moments:
    """`on_device` gives the sum in place of the mean, as it is exact for counts."""
    count, unit = np.asarray(found.finite, np.int64), np.asarray(unit, np.float64)
    with np.errstate(over="ignore"):
        mean = np.asarray(found.mean, np.float64) / np.maximum(count, 1)
        return Moments(count, mean * unit, np.asarray(found.scatter, np.float64) * unit * unit)
