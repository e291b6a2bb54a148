"""A descent in a box, with any optax transformation and a copy of it in each lane."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..backend.lanes import choose, divide, epsilon
from ..backend.workarounds import computed_once
from ..least_squares.projection import restricted
from ..model.parameters import Parameters
from ..numerics.levenberg_marquardt import levenberg_marquardt
from ..numerics.linalg import diagonal, factorise
from ..numerics.sums import contract, min_along, sum_along
from .objective import Objective, Point, Record

_NEGLIGIBLE = 1e-6  # of the noise's variance: the gain of a step of a thousandth of an error
_ROUNDINGS = 4
_FIRST_DAMPING = 1e-3  # Marquardt's; a user's start may be far off
# A step along a curved valley ends on its side, and the next returns further on. So a step may rise
# up to a running mean of the misfit, which keeps this share (Zhang and Hager's rule).
_MEMORY = 1 / 3


class Limits(NamedTuple):
    lower: Any
    upper: Any
    max_steps: Any


class Descent(NamedTuple):
    trial: Point
    best: Point
    misfit: Array  # of the best point
    gain: Array  # what a step of Gauss and Newton promised there
    anchor: Array  # the misfit of the last step that was accepted
    ceiling: Array  # below which the next will be
    steps: Array
    running: Array
    settled: Array
    met_nan: Array
    optimizer: Any


class _Local(NamedTuple):
    """Half the misfit about the trial, in the parameters that may move."""

    misfit: Array
    gradient: Array
    curvature: Array
    rounding: Array  # the misfit that rounding alone leaves

    @property
    def slack(self) -> Array:
        """The rounding of the misfit."""
        return 2 * jnp.sqrt(self.misfit * self.rounding) + self.rounding

    def change(self, step: Array) -> Array:
        return sum_along(step * (self.gradient + contract("ij,j->i", self.curvature, step) / 2))


@dataclasses.dataclass(frozen=True)
class Stepper:
    parameters: Parameters
    optimizer: optax.GradientTransformation | None

    def start(self, point: Point, running: Array) -> Descent:
        state = jax.vmap(lambda x: self._optimizer.init(self._tree(x)), -1, -1)(point)
        high, no = jnp.full_like(point[0], np.inf), jnp.zeros_like(running)
        return Descent(
            point, point, high, high, high, high, no.astype(np.int32), running, no, no, state
        )

    def step(self, objective: Objective, limits: Limits, state: Descent) -> Descent:
        """Judge the trial, and choose the next."""
        trial, problem = state.trial, objective.problem
        local, finite = _local(objective, limits, trial)
        newton = -factorise(local.curvature, len(trial)).solve(local.gradient)
        gain, eps = -sum_along(local.gradient * newton), epsilon(trial)

        tight = _ROUNDINGS * (eps * local.misfit + local.rounding)
        loose = _NEGLIGIBLE * local.misfit / problem.count + eps**1.5 * problem.size
        loose += _ROUNDINGS**2 * tight
        # The last step is that of Gauss and Newton, and shrinks the gain as the one before did.
        left = gain * jnp.where(
            jnp.isfinite(state.gain), jnp.minimum(divide(gain, state.gain), 1), 1
        )
        stalled = local.misfit >= state.misfit
        settled = finite & (gain <= loose) & ((left <= tight) | stalled)
        settled &= local.misfit <= state.misfit + local.slack + loose
        better = finite & (local.misfit <= state.misfit + local.slack)

        slack = local.slack + jnp.where(state.steps > 0, state.ceiling - state.anchor, 0)
        slack = jnp.where(finite, slack, 0)
        anchor = jnp.where(local.misfit <= state.anchor + slack, local.misfit, state.anchor)
        ceiling = jnp.where(state.steps > 0, anchor + _MEMORY * (state.ceiling - anchor), anchor)
        step, optimizer = self._update(objective, trial, local, slack, state.optimizer)
        onward = _within(limits, trial, step, local)
        polished = jnp.clip(trial + newton, limits.lower, limits.upper)
        best = choose(settled, polished, choose(better, trial, state.best))
        misfit, gain = choose(better, (local.misfit, gain), (state.misfit, state.gain))
        running = ~settled & jnp.isfinite(misfit) & (state.steps < limits.max_steps)
        running &= jnp.all(jnp.isfinite(onward), axis=0)
        met_nan = state.met_nan | ~finite
        return Descent(
            onward,
            best,
            misfit,
            gain,
            anchor,
            ceiling,
            state.steps + 1,
            running,
            settled,
            met_nan,
            optimizer,
        )

    @property
    def _optimizer(self) -> optax.GradientTransformationExtraArgs:
        return optax.with_extra_args_support(self.optimizer or levenberg_marquardt(_FIRST_DAMPING))

    def _tree(self, flat: Array) -> Any:
        """A user's optimiser may tell the leaves apart."""
        is_flat = self.optimizer is None or any(self.parameters.is_complex)
        return flat if is_flat else self.parameters.unflatten(flat)

    def _update(
        self, objective: Objective, trial: Point, local: _Local, slack: Array, state: Any
    ) -> Any:
        def flat(tree: Any) -> Array:
            return jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(tree)]).astype(
                trial.dtype
            )

        def update_one(
            record: Record, point: Array, local: _Local, slack: Array, state: Any
        ) -> Any:
            # optax's line searches insist that `value_fn` accept every extra argument.
            def value_fn(params: Any, curvature: Any = None, slack: Any = None) -> Array:
                return jnp.sum(record.residual(flat(params)) ** 2) / 2

            gradient = self._tree(local.gradient)
            step, new = self._optimizer.update(
                gradient,
                state,
                self._tree(point),
                grad=gradient,
                value=local.misfit / 2,
                value_fn=value_fn,
                curvature=local.curvature,
                slack=slack / 2,
            )
            # A loop needs the state's types to stay as they are, and some optimisers widen them.
            return flat(step), jax.tree.map(lambda x, old: x.astype(old.dtype), new, state)

        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return computed_once(
                jax.vmap(update_one, (0, -1, -1, -1, -1), -1)(
                    objective.records, trial, local, slack, state
                )
            )


def _local(objective: Objective, limits: Limits, point: Point) -> tuple[_Local, Array]:
    """With the lanes in which it is finite. A parameter that pushes against its bound is held."""
    misfit, gradient, curvature = objective.products(point)
    problem, sizes = objective.problem, diagonal(curvature)
    finite = jnp.isfinite(misfit + sum_along(sizes))
    held = ((point <= limits.lower) & (gradient >= 0)) | ((point >= limits.upper) & (gradient <= 0))
    moving = ~held & finite[None]
    size = problem.size + jnp.abs(problem.level / problem.scale.astype(problem.level.dtype)) ** 2
    size += sum_along(jnp.where(finite[None], point**2 * sizes, 0))
    local = _Local(
        jnp.where(finite, misfit, np.inf),
        jnp.where(moving, gradient, 0),
        restricted(curvature, moving),
        epsilon(point) ** 2 * size,
    )
    return computed_once((local, finite))


def _within(limits: Limits, point: Point, step: Array, local: _Local) -> Point:
    """A step that leaves the box is clipped or shortened. Only the latter is sure to go down."""
    wall = jnp.where(step > 0, limits.upper, limits.lower)
    step = jnp.where(point == wall, 0, step)
    reach = jnp.where(step == 0, np.inf, divide(wall - point, step))
    share = jnp.minimum(min_along(reach), 1)[None]
    clipped, shortened = (jnp.where(reach <= x, wall, point + x * step) for x in (1, share))
    return choose(
        local.change(clipped - point) < local.change(shortened - point), clipped, shortened
    )
