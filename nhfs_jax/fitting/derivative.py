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
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..model.arrays import is_traced
from ..model.domain import Domain
from ..model.fit import Fit, Status
from ..model.signal import Signal
from ..numerics.control import loop, varying, varying_like
from ..numerics.lanes import at, divide, put_sum, total
from ..numerics.linalg import cholesky, project_out, solve, solve_factored, solve_transposed
from ..numerics.tiling import run_tiled
from . import slots
from .problem import prepare
from .projection import Basis, Workspace, combine, exact_curvature, project, restricted, slopes
from .result import from_signal, to_signal

Kernel = Callable[..., Fit]  # (config, values, window, mask, *options); config.domain is the domain


def least_squares_fit(kernel: Kernel, config: Hashable, arrays: tuple, options: Any) -> Fit:
    """Run a verb's kernel. The result has derivatives in the data, and none in the options."""
    # Attaching the rule takes about as long as fitting one signal, so a plain call goes without.
    if not is_traced((arrays, options)):
        return _run(kernel, config, arrays, options)
    return _with_counts_as(jnp.int32, _differentiable(kernel, config, arrays, options))


def _with_counts_as(dtype: Any, fit: Fit) -> Fit:
    """A rule cannot give an integer the tangent that `jax.shard_map` asks for, so it has floats."""
    amplitude, frequency, phase, kind, offset = jax.tree.leaves(fit.signal)
    signal = Signal.unchecked(amplitude, frequency, phase, kind.astype(dtype), offset)
    return Fit(signal, fit.num_terms.astype(dtype), fit.status.astype(dtype), fit.residual)


def _run(kernel: Kernel, config: Hashable, arrays: tuple, options: Any) -> Fit:
    return run_tiled(kernel, config, arrays[1].shape, *arrays, *options)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(kernel: Kernel, config: Hashable, arrays: tuple, options: Any) -> Fit:
    return _with_counts_as(arrays[1].dtype, _run(kernel, config, arrays, options))


@_differentiable.defjvp
def _least_squares_jvp(kernel: Kernel, config: Any, primals: tuple, tangents: tuple) -> Any:
    # `jax.jvp` passes Python numbers through as they are.
    primals, changes = jax.tree.map(jnp.asarray, (primals, tangents[0][:2]))
    fit = least_squares_fit(kernel, config, *primals)
    with varying_like(fit):
        change = _tangent_of_fit(config.domain, fit, *varying((primals[0], *changes)))
    return _with_counts_as(fit.residual.dtype, fit), change


@functools.partial(jax.jit, static_argnums=0)
def _tangent_of_fit(
    domain: Domain, fit: Fit, arrays: tuple, d_values: Array, d_window: Array
) -> Fit:
    batch = arrays[1].shape

    def to_lanes(tree: Any) -> Any:
        return jax.tree.map(
            lambda x: jnp.moveaxis(x.reshape(math.prod(batch), *x.shape[len(batch) :]), 0, -1), tree
        )

    def to_batch(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0).reshape(*batch, *x.shape[:-1]), tree)

    (values, window, mask), flat = to_lanes((arrays, fit))
    valid = flat.status != int(Status.INVALID_INPUT)
    problem = prepare(domain, values, window, mask, valid)
    valid &= (problem.size > 0) | (problem.level != 0)  # silence has no terms to move
    cycles, weights = from_signal(problem, flat.signal)
    moving, live = slots.movable(domain, cycles), slots.live_halves(domain, cycles) > 0

    def model(cycles: Array, weights: Array) -> Array:
        basis = Basis(problem, cycles, len(cycles))
        return -basis.subtract(jnp.zeros_like(problem.rows), weights)

    def conditions(residual: Array, cycles: Array, weights: Array) -> tuple[Array, ...]:
        fitted, pull_back = jax.vjp(model, cycles, weights)
        return residual + fitted, *pull_back(residual)

    def system(change: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The matrix itself, which only higher derivatives use. Fixed parameters get a unit row."""
        d_residual, d_cycles, d_weights = change
        free = d_residual, jnp.where(moving, d_cycles, 0), jnp.where(live, d_weights, 0)
        point = problem.rows - model(cycles, weights), cycles, weights
        rows, by_cycles, by_weights = jax.jvp(conditions, point, free)[1]
        return rows, jnp.where(moving, by_cycles, d_cycles), jnp.where(live, by_weights, d_weights)

    def solver(_: Any, right: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        given = to_batch((cycles, *right))
        return to_lanes(run_tiled(_solve_tile, domain, batch, *arrays, *given))

    d_numbers = domain.numbers(to_lanes(d_values), mask)
    d_rows = domain.rows(jnp.where(valid[None], d_numbers, 0) * (1 / problem.scale)[None])
    # JAX transposes a solve only if every part of the right side is linear in the tangent.
    zero = jnp.where(False, d_rows[0, 0], 0)
    right = d_rows, jnp.broadcast_to(zero, cycles.shape), jnp.broadcast_to(zero, weights.shape)
    _, d_cycles, d_weights = lax.custom_linear_solve(system, right, solver, symmetric=True)

    def convert(cycles: Array, weights: Array, window: Array) -> Any:
        return to_signal(problem.with_window(window), cycles, weights)

    d_window = jnp.where(valid, to_lanes(d_window), 0)
    point = cycles, weights, problem.window
    d_signal = jax.jvp(convert, point, (d_cycles, d_weights, d_window))[1]

    # The misfit is stationary in θ, so only the data move it.
    residual = problem.rows - model(cycles, weights)
    misfit = total(residual**2)
    direction = residual * divide(jnp.where(valid, flat.residual, 0), misfit)[None, None]
    d_residual = total(direction * d_rows)

    def tangent(primal: Array, change: Any) -> Any:
        if jnp.issubdtype(primal.dtype, jnp.integer):
            return jnp.zeros_like(primal, misfit.dtype)
        return to_batch(change)

    return jax.tree.map(
        tangent, fit, dataclasses.replace(flat, signal=d_signal, residual=d_residual)
    )


def _solve_tile(
    domain: Domain,
    values: Array,
    window: Array,
    mask: Array | None,
    cycles: Array,
    f: Array,
    g_s: Array,
    g_a: Array,
) -> tuple[Array, Array, Array]:
    """Solve the system for the right side (f, g_s, g_a), in the terms of `projection`:

        δr + B δa + D δs = f,      Dᵀ δr + Eᵀ δa + F δs = g_s,      Bᵀ δr + E δs = g_a.

    With h = R⁻ᵀ g_a and p = Qᵀ f - h, eliminating δr and δa leaves the exact curvature H:

        H δs = D⊥ᵀ f + Tᵀ h + Uᵀ p - g_s
        R δa = p + (U - T) δs
        δr   = f - Q (p + U δs) - D⊥ δs
    """
    problem = prepare(domain, values, window, mask)
    basis, workspace = Basis(problem, cycles, order=1), Workspace.empty(problem, len(cycles))
    fit = project(basis, workspace)
    first = slopes(basis, fit, workspace)
    curvature, u = exact_curvature(basis, fit, first)
    moving = slots.movable(domain, cycles)

    h = solve_transposed(fit.r, basis.by_column(g_a), *basis.columns)
    f_outside, p = project_out(fit.q, f, *basis.columns)
    p -= h

    def append(slot: Array, right: Array) -> Array:
        small = at(first.inside, slot) * h + at(u, slot) * p
        return put_sum(right, slot, total(at(first.outside, slot) * f_outside) + total(small))

    right = loop(1, basis.stop, append, jnp.zeros_like(g_s)) - g_s
    factor = cholesky(restricted(curvature, moving), 1, basis.stop)
    d_cycles = solve_factored(factor, right, 1, basis.stop)

    u_part = combine(u, d_cycles, basis.stop)
    d_weights = solve(
        fit.r, p + u_part - combine(first.inside, d_cycles, basis.stop), *basis.columns
    )

    def add(j: Array, rows: Array) -> Array:
        return rows + at(fit.q, j) * at(h - u_part, j)[:, None]

    d_residual = loop(*basis.columns, add, f_outside - combine(first.outside, d_cycles, basis.stop))
    d_weights = jnp.where(basis.live > 0, basis.by_slot(d_weights), g_a)
    return d_residual, jnp.where(moving, d_cycles, g_s), d_weights
