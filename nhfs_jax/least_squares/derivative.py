"""The derivative of a least-squares optimum, shared by every verb.

At the optimum the residual r and the parameters θ satisfy

    r + model(θ) - y = 0,        J(θ)ᵀ r = 0.

Differentiating both gives a symmetric linear system for (δr, δθ) with (δy, 0) on the right. It
holds the term (∂J)ᵀ r, so the rule is exact when the misfit is not zero, and it never looks at
the iterations that found θ. Its solver is a tile kernel, which by symmetry is its own transpose.

Channels that share their terms have the condition Σ w Jᵀ r = 0, with weights w. If those are
learned from the misfits m, then δ(w r) = A δr with A = w (I - 2 r rᵀ / m), and the system stays
symmetric once its first row is multiplied by A.

The model also depends on what is given: held parameters, and the times and errors of a series.
Their changes only add to the right side.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..backend.control import varying, varying_like
from ..backend.lanes import divide, resized
from ..backend.tiling import run_tiled
from ..model.arrays import is_traced
from ..model.fit import Fit, Status
from ..model.signal import Signal
from .basis import Basis
from .given import Given, holding
from .group import Group, side_by_side
from .problem import Observations, Problem, Span, prepare
from .result import from_signal, to_signal
from .sensitivity import Metric, Solver
from .terms import Terms


def least_squares_fit(
    kernel: Any, series: Observations, span: Span, option: Any, given: Given | None = None
) -> Fit:
    """Run a verb's kernel. The result has derivatives in all but the option."""
    arguments = series, span, option, given
    # Attaching the rule takes about as long as fitting one signal, so a plain call goes without.
    if not is_traced(arguments):
        return run_on_groups(kernel, *arguments)
    return _with_counts_as(jnp.int32, _differentiable(kernel, *for_a_rule(arguments)))


def for_a_rule(arguments: Any) -> Any:
    """Under `jit`, a derivative rule cannot take a NumPy array over which `vmap` maps."""
    return jax.tree.map(jnp.copy, arguments)


def _with_counts_as(dtype: Any, fit: Fit) -> Fit:
    """A rule cannot give an integer the tangent that `jax.shard_map` asks for, so it has floats."""
    signal = fit.signal.replacing(kind=fit.signal.kind.astype(dtype))
    count, status, doubts = (x.astype(dtype) for x in (fit.num_terms, fit.status, fit.doubts))
    return Fit(signal, count, status, fit.residual, doubts)


def run_on_groups(kernel: Any, series: Observations, span: Span, *others: Any) -> Any:
    batch = span.window.shape[:-1] if kernel.channels > 1 else span.window.shape
    sizes = {"length": kernel.domain.capacity, "footprint": kernel.domain.footprint}
    return run_tiled(kernel, batch, series, span, *others, **sizes)


class _Changes(NamedTuple):
    """The tangents of the arguments."""

    series: Observations  # without a mask
    window: Array
    given: Any  # of `Given.rates`


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(kernel: Any, series: Observations, span: Span, option: Any, given: Any) -> Fit:
    return _with_counts_as(span.window.dtype, run_on_groups(kernel, series, span, option, given))


@_differentiable.defjvp
def _least_squares_jvp(kernel: Any, primals: tuple, tangents: tuple) -> Any:
    series, span, _, given = tangents
    changes = _Changes(series._replace(mask=None), span.window, given and given.rates)
    # `jax.jvp` passes Python numbers through as they are.
    primals, changes = jax.tree.map(jnp.asarray, (primals, changes))
    fit = least_squares_fit(kernel, *primals)
    with varying_like(fit), jax.disable_jit(False):
        change = _tangent_of_fit(kernel, fit, *varying((*primals, changes)))
    return _with_counts_as(fit.residual.dtype, fit), change


class Batch(NamedTuple):
    """Between the user's batch and one tile of all of it."""

    shape: tuple[int, ...]  # that of the groups
    channels: int

    def to_lanes(self, tree: Any) -> Any:
        def flat(x: Array) -> Array:
            return jnp.moveaxis(
                x.reshape(math.prod(self.shape), *x.shape[len(self.shape) :]), 0, -1
            )

        return jax.tree.map(flat, tree)

    def from_lanes(self, tree: Any) -> Any:
        return jax.tree.map(
            lambda x: jnp.moveaxis(x, -1, 0).reshape(*self.shape, *x.shape[:-1]), tree
        )

    def to_channels(self, tree: Any) -> Any:
        return side_by_side(self.channels, self.to_lanes(tree))


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.checkpoint, static_argnums=0)  # so the backward pass skips unused outputs
def _tangent_of_fit(
    kernel: Any,
    fit: Fit,
    series: Observations,
    span: Span,
    option: Any,
    given: Given | None,
    changes: _Changes,
) -> Fit:
    shape, count = span.window.shape, kernel.channels
    batch = Batch(shape[:-1] if count > 1 else shape, count)

    def padded(tree: Any) -> Any:
        return jax.tree.map(lambda x: resized(x, kernel.domain.capacity), batch.to_channels(tree))

    flat, data, d_data = batch.to_channels(fit), padded(series), padded(changes.series)
    valid, mask = flat.status != int(Status.INVALID_INPUT), data.mask
    problem = prepare(kernel.domain, data, batch.to_channels(span), valid)
    variance = lax.stop_gradient(kernel.variance(problem, batch.to_channels(option)))
    group, domain = Group.of(problem, count, variance), problem.domain
    valid &= (problem.size > 0) | (problem.level != 0)  # silence has no terms to move
    d_data = jax.tree.map(lambda x: jnp.where(valid[None], x, 0), d_data)
    d_window = jnp.where(valid, batch.to_channels(changes.window), 0)
    (each, weights), d_held = from_signal(problem, flat.signal), None
    if given is not None:
        given, d_rates = batch.to_channels((given, changes.given))
        each, d_held = _held(problem, flat.signal, each, given, d_rates, d_window)
    terms, live = group.first(each), each.live(domain) > 0
    parameters, moving = terms.parameters, terms.movable(domain)

    def to_batch(tree: Any) -> Any:
        return batch.from_lanes(group.by_channel(tree))

    def model(parameters: Array, weights: Array, problem: Problem = problem) -> Array:
        return Basis(problem, group.spread(terms.with_parameters(parameters))).synthesize(weights)

    def residual_in(problem: Problem, values: Array, parameters: Array) -> Array:
        rows = problem.rows_of(domain.without_level(values, problem.level), mask)
        return rows - model(parameters, weights, problem)

    residual = residual_in(problem, data.values, parameters)
    metric = Metric.of(group, domain.fittable(residual))

    def pull(rows: Array, *point: Array, problem: Problem = problem) -> tuple[Array, Array]:
        return jax.vjp(functools.partial(model, problem=problem), *point)[1](rows)

    def system(change: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The matrix itself, which only higher derivatives use. Fixed parameters get a unit row."""
        d_residual, d_parameters, d_weights = change
        free = jnp.where(moving, d_parameters, 0), jnp.where(live, d_weights, 0)
        rows = metric.times(d_residual + jax.jvp(model, (parameters, weights), free)[1])
        point = metric.weighted(residual), parameters, weights
        by_parameters, by_weights = jax.jvp(pull, point, (metric.times(d_residual), *free))[1]
        return (
            rows,
            jnp.where(moving, by_parameters, d_parameters),
            jnp.where(live, by_weights, d_weights),
        )

    def solver(_: Any, right: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        own = to_batch((group.unfold(group.variance), right[0], right[2]))
        common = batch.from_lanes((terms, right[1]))
        found = run_on_groups(Solver(kernel.domain, count), series, span, own, *common)
        return batch.to_channels(found[0]), batch.to_lanes(found[1]), batch.to_channels(found[2])

    def conditions(data: Observations, parameters: Array) -> tuple[Array, Any, Array]:
        """The residual and its pull, as they depend on what is given; and it without weights."""
        points = problem.points
        if points is not None:
            points = prepare(
                kernel.domain, data._replace(mask=mask), batch.to_channels(span)
            ).points
        there = dataclasses.replace(problem, points=points)
        rows = residual_in(there, data.values, parameters)
        pulls = pull(metric.weighted(residual), parameters, weights, problem=there)
        return rows, pulls, there.domain.unweighted(rows)

    d_rows = d_plain = problem.rows_of(d_data.values, mask)
    # JAX transposes a solve only if every part of the right side is linear in the tangent.
    zero = jnp.where(False, d_rows[0, 0], 0)
    g_s = d_given = jnp.broadcast_to(group.first(zero), parameters.shape)
    g_a = jnp.broadcast_to(zero, weights.shape)
    is_stationary = count == 1 and given is None and problem.points is None
    if given is not None or problem.points is not None:
        d_given += 0 if d_held is None else group.first(d_held)
        at = data._replace(mask=None), parameters
        d_rows, d_pulls, d_plain = jax.jvp(conditions, at, (d_data, d_given))[1]
        g_s, g_a = jnp.where(moving, -d_pulls[0], g_s), jnp.where(live, -d_pulls[1], g_a)
    right = metric.times(d_rows), g_s, g_a
    _, d_parameters, d_weights = lax.custom_linear_solve(system, right, solver, symmetric=True)

    def convert(parameters: Array, weights: Array, window: Array) -> Any:
        moved = group.spread(terms.with_parameters(parameters))
        return to_signal(dataclasses.replace(problem, window=window), moved, weights)

    point = parameters, weights, problem.window
    d_signal = jax.jvp(convert, point, (d_parameters + d_given, d_weights, d_window))[1]

    if not is_stationary:  # only a plain signal's own misfit is, in all of θ
        d_model = jax.jvp(model, (parameters, weights), (d_parameters, d_weights))[1]
        d_plain -= domain.unweighted(d_model)
    plain = domain.unweighted(residual)
    misfit = jnp.sum(plain**2, axis=(0, 1))
    direction = plain * divide(jnp.where(valid, flat.residual, 0), misfit)[None, None]
    d_residual = jnp.sum(direction * d_plain, axis=(0, 1))

    def tangent(primal: Array, change: Any) -> Any:
        if jnp.issubdtype(primal.dtype, jnp.integer):
            return jnp.zeros_like(primal, misfit.dtype)
        return to_batch(change)

    return jax.tree.map(
        tangent, fit, dataclasses.replace(flat, signal=d_signal, residual=d_residual)
    )


def _held(
    problem: Problem, found: Signal, terms: Terms, given: Given, d_given: tuple, d_window: Array
) -> tuple[Terms, Array]:
    """The terms with the user's held, and the change of their parameters."""
    places = given.places_in(found)
    terms = holding(terms, jnp.max(jnp.where(places, given.hold[None], 0), axis=1, initial=0))

    def parameters(rates: tuple, window: Array) -> Array:
        own = given.signal.replacing(frequency=rates[0], decay=rates[1])
        imposed = given._replace(signal=own).imposed_on(found, places)
        return from_signal(dataclasses.replace(problem, window=window), imposed)[0].parameters

    change = jax.jvp(parameters, (given.rates, problem.window), (d_given, d_window))[1]
    return terms, jnp.where(terms.given_parameters, change, 0)
