"""Least squares on a tile: an optax transformation moves the frequencies, each lane to its end."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Bool, Float

from ..numerics.control import cond, while_loop
from ..numerics.lanes import choose, divide, epsilon
from ..numerics.linalg import cholesky, inverse_diagonal, solve, solve_factored
from . import optimizers, slots
from .problem import Problem
from .projection import (
    Basis,
    Projection,
    Slopes,
    Workspace,
    combine,
    exact_curvature,
    project,
    restricted,
    slopes,
)

_GAUSS_NEWTON_STEPS = 3  # they reach further; Newton's then finish fast under any noise
_CLOSE = 0.3  # in χ² from the optimum, where Newton's steps take over at once
_LINEAR_STEP = 0.05  # cycles; the weights follow a shorter last step without a new solve


class Solution(NamedTuple):
    cycles: Float[Array, "slots lanes"]
    weights: Float[Array, "slots 2 lanes"]
    misfit: Float[Array, " lanes"]
    converged: Bool[Array, " lanes"]
    collapsed: Bool[Array, " lanes"]  # two terms are merging, with large opposite weights
    variance: Float[Array, "slots lanes"]  # of the cycles, for rows of variance 1
    worth: Float[Array, "slots lanes"]  # the rise in the misfit if that term alone is dropped

    @staticmethod
    def blank(cycles: Array) -> "Solution":
        zero, no = jnp.zeros_like(cycles), jnp.zeros_like(cycles[0], bool)
        return Solution(cycles, jnp.stack([zero, zero], 1), zero[0] + jnp.inf, no, no, zero, zero)


class _State(NamedTuple):
    steps: Array
    cycles: Array
    running: Array
    best: Solution
    optimizer: Any
    workspace: Workspace


class _Outlook(NamedTuple):
    """What the Gauss-Newton model says of one point."""

    moving: Array
    gradient: Array
    curvature: Array
    determined: Array  # the frequencies that the curvature pins down
    gain: Array  # the fall in the misfit that its step promises
    noise: Array  # the variance of a row, judging by the misfit
    slack: Array  # the rounding of the misfit
    settled: Array


def _assess(
    basis: Basis, fit: Projection, first: Slopes, patience: Array | float
) -> tuple[Solution, _Outlook]:
    """The solution at this point, with the last step taken if the descent ends here."""
    problem, cycles, stop = basis.problem, basis.cycles, basis.stop
    domain, eps = problem.domain, epsilon(cycles)
    freedom = jnp.maximum(problem.freedom(slots.count(cycles)), 1)
    moving = slots.movable(domain, cycles, first.gradient)
    gradient = jnp.where(moving, first.gradient, 0)
    curvature = restricted(first.curvature, moving)
    factor = cholesky(curvature, 1, stop)

    last = -solve_factored(factor, gradient, 1, stop)
    gain, reach = -jnp.sum(gradient * last, axis=0), jnp.max(jnp.abs(last), axis=0)
    noise = (fit.misfit + problem.rounding) / freedom
    negligible = problem.rounding + 4 * eps * fit.misfit
    settled = (gain <= negligible + patience * noise) | (reach <= eps**0.6)
    # A line search cannot see a gain within the rounding of the misfit itself.
    slack = 2 * jnp.sqrt(fit.misfit * problem.rounding) + problem.rounding
    converged = settled | (gain <= slack)

    variance = jnp.where(factor.reciprocal > 0, inverse_diagonal(factor, 1, stop), jnp.inf)
    variance = jnp.where(moving, variance, 0)
    gap = slots.gaps(cycles)
    collapsed = jnp.any((gap < slots.MERGING) & ~(variance * noise[None] < (3 * gap) ** 2), axis=0)
    worth = divide(fit.weights**2, basis.by_slot(inverse_diagonal(fit.r, *basis.columns)))

    final = slots.moved(domain, cycles, last)
    finishing = settled & (reach < _LINEAR_STEP) & jnp.all(final == cycles + last, axis=0)
    last = jnp.where(finishing[None], final - cycles, 0)
    change = solve(fit.r, combine(first.inside, last, stop), *basis.columns)
    here = Solution(
        cycles + last,
        fit.weights - basis.by_slot(change),
        jnp.where(finishing, jnp.maximum(fit.misfit - gain, 0), fit.misfit),
        converged,
        collapsed,
        variance,
        jnp.sum(worth, axis=1),
    )
    determined = factor.reciprocal > 0
    return here, _Outlook(moving, gradient, curvature, determined, gain, noise, slack, settled)


def descend(
    problem: Problem,
    start: Array,
    lanes: Array,
    workspace: Workspace,
    *,
    max_steps: Array | int,
    patience: Array | float = 0.0,
    goal: Array | float = float("inf"),
    newton: bool = True,
    optimizer: optax.GradientTransformationExtraArgs = optimizers.DEFAULT,
) -> tuple[Solution, Workspace]:
    """The best point met on the way from `start`, in the `lanes` marked True.

    A lane stops when the Gauss-Newton step would change nothing beyond rounding, or would gain
    less than `patience` times the variance of the noise. That last step is still taken. It also
    gives up once that step shows that its misfit will not come down to `goal`.
    """
    stop = jnp.max(jnp.where(lanes, slots.count(start), 0)) + 1

    def step(state: _State) -> _State:
        cycles = state.cycles
        basis = Basis(problem, cycles, stop, order=1)
        fit = project(basis, state.workspace)
        first = slopes(basis, fit, state.workspace)
        here, outlook = _assess(basis, fit, first, patience)

        accepted = state.running & (fit.misfit <= state.best.misfit + outlook.slack)
        # Exact data can part two close terms again; under noise, going on only inflates them.
        merged = here.collapsed & (fit.misfit > 0.9 * state.best.misfit)
        hopeless = jnp.maximum(fit.misfit - 2 * outlook.gain, 0) > goal
        running = state.running & ~(accepted & (outlook.settled | merged | hopeless))
        running &= state.steps < max_steps

        close = outlook.gain < _CLOSE * outlook.noise
        by_newton = running & (close | (state.steps >= _GAUSS_NEWTON_STEPS))

        def newton_curvature() -> Array:
            exact = restricted(exact_curvature(basis, fit, first)[0], outlook.moving)
            convex = (cholesky(exact, 1, stop).reciprocal > 0) | ~outlook.determined
            return choose(by_newton & jnp.all(convex, axis=0), exact, outlook.curvature)

        def advance() -> tuple[Array, Any]:
            model = outlook.curvature
            if newton:
                model = cond(jnp.any(by_newton), newton_curvature, lambda: outlook.curvature)
            update, optimizer_state = optimizer.update(
                outlook.gradient,
                state.optimizer,
                cycles,
                value=fit.misfit / 2,
                curvature=model,
                slack=outlook.slack / 2,
            )
            return choose(
                running, slots.moved(problem.domain, cycles, update), cycles
            ), optimizer_state

        following, optimizer_state = cond(
            jnp.any(running), advance, lambda: (cycles, state.optimizer)
        )
        best, workspace = choose(accepted, here, state.best), Workspace(fit.q, first.outside)
        return _State(state.steps + 1, following, running, best, optimizer_state, workspace)

    state = _State(
        jnp.int32(0), start, lanes, Solution.blank(start), optimizer.init(start), workspace
    )
    end = while_loop(lambda state: jnp.any(state.running), step, state)
    return end.best, end.workspace
