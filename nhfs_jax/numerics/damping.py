"""The damping λ of the Levenberg-Marquardt method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide
from .sums import sum_along


class Damping(NamedTuple):
    """λ, and what it takes to judge the last step."""

    level: Array
    promised: Array  # the decrease that the model predicted for the last step
    stiffness: Array  # the extra damping that would have halved that step

    def after(self, decrease: Array, where: Callable[..., Any] = jnp.where) -> Array:
        """The next λ, once the step has lowered the objective by so much."""
        raised = self.level + where(decrease >= 0, self.stiffness, 3 * self.stiffness)
        kept = where(decrease > 0.25 * self.promised, self.level, raised)
        return where(decrease > 0.75 * self.promised, self.level / 10, kept)

    @staticmethod
    def of(level: Array, step: Array, gradient: Array, scale: Array) -> "Damping":
        """For the step that solves (H + λ diag scale) δ = -g."""
        slope, length = -sum_along(gradient * step), sum_along(scale * step**2)
        return Damping(level, (slope + level * length) / 2, divide(slope, length))
