"""The kernel of `refine_model`."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index, while_worthwhile
from ..backend.lanes import choose
from ..backend.scheduling import DONE, Staged
from ..backend.traced import Traced
from ..checks.any_model import model_doubts
from ..domains.domain import Domain
from ..model.covariance import with_undetermined
from ..model.doubts import Doubt, as_mask
from .descent import Descent, Limits, Stepper
from .objective import Inputs, Objective


class Optimum(NamedTuple):
    point: Array
    matrix: Array
    residual: Array
    signal: Any
    free: Array
    doubts: Array


class _Fixed(NamedTuple):
    inputs: Inputs
    limits: Limits
    usable: Array


class _State(NamedTuple):
    stage: Array
    descent: Descent

    @staticmethod
    def of(descent: Descent) -> "_State":
        return _State(jnp.where(descent.running, np.int32(0), np.int32(DONE)), descent)


@dataclasses.dataclass(frozen=True)
class FitModel(Staged):
    domain: Domain
    model: Traced
    stepper: Stepper

    def start(self, *arrays: Any) -> tuple[_Fixed, _State]:
        series, inputs, start, limits = arrays
        inside = jnp.isfinite(start) & (start >= limits.lower) & (start <= limits.upper)
        usable = jnp.all(inside, axis=0)
        if inputs.noise is not None:
            usable &= jnp.isfinite(inputs.noise) & (inputs.noise >= 0)
        fixed = _Fixed(inputs._replace(series=series), limits, usable)
        return fixed, _State.of(self.stepper.start(start, self._objective(fixed).problem.valid))

    def _objective(self, fixed: _Fixed) -> Objective:
        """Making it anew costs less than moving it through the pool."""
        return Objective.of(self.model, self.domain, fixed.inputs, fixed.usable)

    def advance(self, stage: Array, filled: Index, fixed: _Fixed, state: _State) -> _State:
        objective = self._objective(fixed)

        def step(descent: Descent) -> Descent:
            onward = self.stepper.step(objective, fixed.limits, descent)
            return choose(descent.running, onward, descent)

        def most_go_on(descent: Descent) -> Array:
            return 4 * jnp.sum(descent.running, dtype=np.int32) > 3 * len(descent.running)

        return _State.of(while_worthwhile(most_go_on, step, state.descent))

    def finish(self, fixed: _Fixed, state: _State) -> Optimum:
        objective, limits, descent = self._objective(fixed), fixed.limits, state.descent
        point, problem = descent.best, objective.problem
        free = (point > limits.lower) & (point < limits.upper)
        found = objective.summary(point, free)
        finite = jnp.isfinite(descent.misfit) & jnp.isfinite(found.residual)
        finite &= jnp.all(jnp.isfinite(found.matrix), axis=(0, 1))
        lost, spent = free & ~found.information.determined, found.freedom < 1
        deviation, data = objective.records.deviation, objective.records.target.T
        variance = None if deviation is None else deviation**2
        numbers = data / problem.scale[None], found.misfit, found.information.directions
        flaws = model_doubts(problem, *numbers, found.freedom, variance)
        causes = {
            Doubt.NOT_SETTLED: ~descent.settled,
            Doubt.NOT_FINITE: ~descent.settled & descent.met_nan,
            Doubt.UNRESOLVED: jnp.any(lost, axis=0),
            Doubt.NO_DATA_LEFT: spent,
            # The misfit of a descent that was cut short says nothing of the data.
            **{doubt: lanes & descent.settled for doubt, lanes in flaws.items()},
        }
        doubts = jnp.where(finite, as_mask(causes), int(Doubt.NOT_FINITE))
        doubts = jnp.where(problem.valid, doubts, int(Doubt.INVALID_INPUT))
        lost |= free & spent[None] & (variance is None)
        matrix = jax.vmap(with_undetermined, -1, -1)(found.matrix, lost)
        sound = problem.valid & finite
        matrix, residual = (
            choose(sound, x, jnp.full_like(x, np.nan)) for x in (matrix, found.residual)
        )
        return Optimum(point, matrix, residual, found.signal, free & sound[None], doubts)
