"""The kernel that solves the linear system of `derivative`."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..domains.domain import Domain
from ..numerics.linalg import factorise
from ..numerics.sums import contract, total
from .basis import Basis
from .group import Group, side_by_side
from .problem import Observations, Span, prepare
from .projection import exact_curvature, noise_coupling, project, pulled, restricted
from .terms import Terms


class Metric(NamedTuple):
    """A, in each channel."""

    weight: Array | None
    residual: Array
    coupling: Array | None  # 2 / m

    @staticmethod
    def of(group: Group, residual: Array) -> "Metric":
        misfit = total(residual**2)
        weight, coupling = group.weigh(lax.stop_gradient(misfit))[1], None
        if weight is not None:  # a silent channel pulls at nothing, whatever its weight
            weight = lax.stop_gradient(jnp.where(weight > 0, weight, 1))
        if weight is not None and group.learns_noise:
            level = misfit + lax.stop_gradient(group.channels.exact)
            weight *= lax.stop_gradient(level) / level
            coupling = noise_coupling(group.channels, misfit)
        return Metric(weight, residual, coupling)

    def weighted(self, x: Array, power: int = 1) -> Array:
        return x if self.weight is None else x * (self.weight**power)[None, None]

    def times(self, rows: Array, power: int = 1) -> Array:
        """A, or with the power -1 its inverse: the reflection is its own."""
        if self.coupling is not None:
            share = self.coupling * jnp.sum(self.residual * rows, axis=(0, 1))
            rows = rows - self.residual * share[None, None]
        return self.weighted(rows, power)


@dataclasses.dataclass(frozen=True)
class Solver:
    """Solves the system for the right side (A f, g_s, w g_a). In the terms of `projection`, it is

        δr + B δa + D δs = f,      Dᵀ δr + (W⁻¹U)ᵀ δa + F δs = g_s,      W Bᵀ δr + U δs = W g_a.

    With p = W (Bᵀ f - g_a), eliminating δr and δa leaves the exact curvature H:

        H δs = Dᵀ f - (T - U)ᵀ p - g_s
        δa   = Wᵀ (p - (T - U) δs)

    Among channels, all but g_s in the equation for δs is summed with the weights w, and Dᵀ f has
    A f / w in place of f.
    """

    domain: Domain
    channels: int

    def __call__(
        self, series: Observations, span: Span, own: tuple, terms: Terms, g_s: Array
    ) -> tuple[Array, Array, Array]:
        series, span, (variance, rows, g_a) = side_by_side(self.channels, (series, span, own))
        problem = prepare(self.domain, series, span, channels=self.channels)
        group, moving = Group.of(problem, self.channels, variance), terms.movable(problem.domain)
        basis = Basis(problem, group.spread(terms), order=2)
        fit = project(basis)
        metric, coupling = Metric.of(group, fit.residual), fit.inside - pulled(basis, fit)
        f, reflected = metric.times(rows, -1), problem.masked(metric.weighted(rows, -1))

        p = fit.factor.times(basis.by_column(basis.correlate(reflected) - metric.weighted(g_a, -1)))
        right = basis.along(fit.weights, basis.correlate(reflected, 1))
        right = group.summed(right - contract("ijb,ib->j", coupling, p), metric.weight) - g_s
        curvature = group.summed(exact_curvature(basis, fit, group.learns_noise), metric.weight)
        step = factorise(restricted(curvature, moving), terms.per_slot * terms.extent).solve(right)
        p -= contract("ijb,j->ib", coupling, group.spread(step))
        d_weights = basis.by_slot(fit.factor.transposed_times(p))

        motion = terms.by_slot(basis.directions(fit.weights) * group.spread(step)[:, None])
        change = basis.synthesize(d_weights) + basis.synthesize(motion, 1)
        d_rows, d_weights = group.by_channel(
            (f - change, jnp.where(basis.live > 0, d_weights, g_a))
        )
        return d_rows, jnp.where(moving, step, g_s), d_weights
