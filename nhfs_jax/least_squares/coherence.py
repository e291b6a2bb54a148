"""Noise that the channels of a group have in common, as their residuals show it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..backend.lanes import divide, flat_rows
from ..numerics.sums import contract, sum_along, total
from .group import Group

_DEVIATIONS = 4  # by which the correlations must exceed those of independent noise


class Coherence(NamedTuple):
    """Of the eigenvalues λ of the channels' correlation matrix, which add up to their number."""

    squares: Float[Array, " lanes"]  # Σ λ²
    cubes: Float[Array, " lanes"]
    is_clear: Array  # that they are not all 1

    @staticmethod
    def of(group: Group, residual: Array) -> "Coherence":
        unit = residual * divide(1.0, jnp.sqrt(total(residual**2)))[None, None]
        parts = _with_quadrature(group, unit)
        x = jnp.concatenate([group.fold(flat_rows(part)) for part in parts], axis=1)
        # Either product has the same eigenvalues, so take the smaller.
        gram = contract("ri,rj->ij" if x.shape[1] < len(x) else "ic,jc->ij", x, x)
        squares, cubes = (
            total(gram * y) / len(parts) for y in (gram, contract("ik,kj->ij", gram, gram))
        )
        pairs = group.active * (group.active - 1)
        entries = jnp.maximum(group.freedom(0) / (group.active * len(parts)), 1)
        chance = pairs + _DEVIATIONS * jnp.sqrt(4 * pairs / len(parts))
        return Coherence(squares, cubes, (squares - group.active) * entries > chance)


def pooled_noise(group: Group, residual: Array, weights: Array, weight: Array) -> Array:
    """The variance of the noise that each term pools, over that if the channels were independent.

    For each channel's `residual`, the `weights` of its terms, and its own `weight`.
    """
    u, v = (group.fold(weights[:, k] * weight[None]) for k in (0, 1))
    rows = [group.fold(flat_rows(part)) for part in _with_quadrature(group, residual)]
    by_u, by_v = (contract("kc,rc->kr", *pair) for pair in ((u, rows[0]), (v, rows[-1])))
    pooled = (by_u + by_v) ** 2 if group.domain.is_complex else by_u**2 + by_v**2
    apart = sum_along((u**2 + v**2) * sum_along(rows[0] ** 2)[None], 1)
    return divide(sum_along(pooled, 1), apart)


def _with_quadrature(group: Group, rows: Array) -> list[Array]:
    """Complex channels may have their common noise at any phase."""
    return [rows, group.domain.times_i(rows)] if group.domain.is_complex else [rows]
