"""The derivative of a least-squares optimum, shared by every verb.

At the optimum the residual r and the parameters θ satisfy

    r + model(θ) - y = 0,        J(θ)ᵀ r = 0.

Differentiating both gives a symmetric linear system for (δr, δθ) with (δy, 0) on the right. It
holds the term (∂J)ᵀ r, so the rule is exact when the misfit is not zero, and it never looks at
the iterations that found θ. Its solver is a tile kernel, which by symmetry is its own transpose.
"""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..domains.domain import Domain
from ..model.arrays import is_traced
from ..model.fit import Fit, Status
from ..model.signal import Signal
from ..numerics.control import varying, varying_like
from ..numerics.lanes import divide, resized
from ..numerics.linalg import factorise
from ..numerics.sums import contract, sum_along
from ..numerics.tiling import run_tiled
from .basis import Basis
from .problem import Series, Span, prepare
from .projection import exact_curvature, project, restricted
from .result import from_signal, to_signal
from .terms import Terms


def least_squares_fit(kernel: Any, series: Series, span: Span, option: Any) -> Fit:
    """Run a verb's kernel. The result has derivatives in the data, and none in the option."""
    # Attaching the rule takes about as long as fitting one signal, so a plain call goes without.
    if not is_traced((series, span, option)):
        return _run(kernel, series, span, option)
    return _with_counts_as(jnp.int32, _differentiable(kernel, series, span, option))


def _with_counts_as(dtype: Any, fit: Fit) -> Fit:
    """A rule cannot give an integer the tangent that `jax.shard_map` asks for, so it has floats."""
    amplitude, frequency, phase, kind, offset = jax.tree.leaves(fit.signal)
    signal = Signal.unchecked(amplitude, frequency, phase, kind.astype(dtype), offset)
    return Fit(signal, fit.num_terms.astype(dtype), fit.status.astype(dtype), fit.residual)


def _run(kernel: Any, series: Series, span: Span, *others: Any) -> Any:
    batch, length = span.window.shape, kernel.domain.capacity
    return run_tiled(kernel, batch, series, span, *others, length=length)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(kernel: Any, series: Series, span: Span, option: Any) -> Fit:
    return _with_counts_as(span.window.dtype, _run(kernel, series, span, option))


@_differentiable.defjvp
def _least_squares_jvp(kernel: Any, primals: tuple, tangents: tuple) -> Any:
    # `jax.jvp` passes Python numbers through as they are.
    primals, changes = jax.tree.map(jnp.asarray, (primals, (tangents[0][0], tangents[1][0])))
    fit = least_squares_fit(kernel, *primals)
    with varying_like(fit):
        change = _tangent_of_fit(kernel.domain, fit, *varying((*primals[:2], *changes)))
    return _with_counts_as(fit.residual.dtype, fit), change


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.checkpoint, static_argnums=0)  # so the backward pass skips unused outputs
def _tangent_of_fit(
    unsized: Domain, fit: Fit, series: Series, span: Span, d_values: Array, d_window: Array
) -> Fit:
    batch = span.window.shape

    def to_lanes(tree: Any) -> Any:
        return jax.tree.map(
            lambda x: jnp.moveaxis(x.reshape(math.prod(batch), *x.shape[len(batch) :]), 0, -1), tree
        )

    def to_batch(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0).reshape(*batch, *x.shape[:-1]), tree)

    def padded(tree: Any) -> Any:
        return jax.tree.map(lambda x: resized(x, unsized.capacity), to_lanes(tree))

    flat, (values, mask) = to_lanes(fit), padded(series)
    valid = flat.status != int(Status.INVALID_INPUT)
    problem = prepare(unsized, Series(values, mask), to_lanes(span), valid)
    valid &= (problem.size > 0) | (problem.level != 0)  # silence has no terms to move
    domain, (terms, weights) = problem.domain, from_signal(problem, flat.signal)
    cycles, moving, live = terms.cycles, terms.movable(domain), terms.live(domain) > 0

    def model(cycles: Array, weights: Array) -> Array:
        return Basis(problem, terms._replace(cycles=cycles)).synthesize(weights)

    residual = problem.rows_of(domain.without_level(values, problem.level), mask)
    residual -= model(cycles, weights)

    def conditions(residual: Array, cycles: Array, weights: Array) -> tuple[Array, ...]:
        fitted, pull_back = jax.vjp(model, cycles, weights)
        return residual + fitted, *pull_back(residual)

    def system(change: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The matrix itself, which only higher derivatives use. Fixed parameters get a unit row."""
        d_residual, d_cycles, d_weights = change
        free = d_residual, jnp.where(moving, d_cycles, 0), jnp.where(live, d_weights, 0)
        point = residual, cycles, weights
        rows, by_cycles, by_weights = jax.jvp(conditions, point, free)[1]
        return rows, jnp.where(moving, by_cycles, d_cycles), jnp.where(live, by_weights, d_weights)

    def solver(_: Any, right: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return to_lanes(_run(_Solver(unsized), series, span, *to_batch((terms, *right))))

    d_rows = problem.rows_of(jnp.where(valid[None], padded(d_values), 0), mask)
    # JAX transposes a solve only if every part of the right side is linear in the tangent.
    zero = jnp.where(False, d_rows[0, 0], 0)
    right = d_rows, jnp.broadcast_to(zero, cycles.shape), jnp.broadcast_to(zero, weights.shape)
    _, d_cycles, d_weights = lax.custom_linear_solve(system, right, solver, symmetric=True)

    def convert(cycles: Array, weights: Array, window: Array) -> Any:
        moved = terms._replace(cycles=cycles)
        return to_signal(dataclasses.replace(problem, window=window), moved, weights)

    d_window = jnp.where(valid, to_lanes(d_window), 0)
    point = cycles, weights, problem.window
    d_signal = jax.jvp(convert, point, (d_cycles, d_weights, d_window))[1]

    # The misfit is stationary in θ, so only the data move it.
    misfit = jnp.sum(residual**2, axis=(0, 1))
    direction = residual * divide(jnp.where(valid, flat.residual, 0), misfit)[None, None]
    d_residual = jnp.sum(direction * d_rows, axis=(0, 1))

    def tangent(primal: Array, change: Any) -> Any:
        if jnp.issubdtype(primal.dtype, jnp.integer):
            return jnp.zeros_like(primal, misfit.dtype)
        return to_batch(change)

    return jax.tree.map(
        tangent, fit, dataclasses.replace(flat, signal=d_signal, residual=d_residual)
    )


@dataclasses.dataclass(frozen=True)
class _Solver:
    """Solves the system for the right side (f, g_s, g_a). In the terms of `projection`, it is

        δr + B δa + D δs = f,      Dᵀ δr + (W⁻¹U)ᵀ δa + F δs = g_s,      W Bᵀ δr + U δs = W g_a.

    With p = W (Bᵀ f - g_a), eliminating δr and δa leaves the exact curvature H:

        H δs = Dᵀ f - (T - U)ᵀ p - g_s
        δa   = Wᵀ (p - (T - U) δs)
    """

    domain: Domain

    def __call__(
        self, series: Series, span: Span, terms: Terms, f: Array, g_s: Array, g_a: Array
    ) -> tuple[Array, Array, Array]:
        problem = prepare(self.domain, series, span)
        basis, moving = Basis(problem, terms, order=2), terms.movable(problem.domain)
        fit = project(basis)
        curvature, u = exact_curvature(basis, fit)
        coupling, seen = fit.inside - u, problem.masked(f)

        p = fit.factor.times(basis.by_column(basis.correlate(seen) - g_a))
        right = sum_along(fit.weights * basis.correlate(seen, 1), 1) - g_s
        right -= contract("ijb,ib->j", coupling, p)
        d_cycles = factorise(restricted(curvature, moving), terms.extent).solve(right)
        p -= contract("ijb,j->ib", coupling, d_cycles)
        d_weights = basis.by_slot(fit.factor.transposed_times(p))

        change = basis.synthesize(d_weights) + basis.synthesize(fit.weights * d_cycles[:, None], 1)
        d_weights = jnp.where(basis.live > 0, d_weights, g_a)
        return f - change, jnp.where(moving, d_cycles, g_s), d_weights
