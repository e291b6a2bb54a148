"""The rule of the Levenberg-Marquardt method, for tiles, fused kernels and optax alike.

Each step solves (H + λ diag H) δ = -g. How much of its promised decrease it brings sets the next λ
(Marquardt's method, with Fletcher's thresholds). After a rise, a part of the same step is tried.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide
from .sums import sum_along

_POOR, _GOOD = 0.25, 0.75  # of the promised decrease
_RELIEF, _AFTER_A_RISE = 10, 3  # λ falls by the one, and gains so many stiffnesses
_RETREAT = 0.3  # the share of a failed step that is tried next


class Damping(NamedTuple):
    """λ, and what it takes to judge the last step."""

    level: Array
    promised: Array  # the decrease that the model predicted for the last step
    stiffness: Array  # the extra damping that would have halved that step

    def after(self, decrease: Array, where: Callable[..., Any] = jnp.where) -> Array:
        """The next λ, once the step has lowered the objective by so much."""
        raised = self.level + where(decrease >= 0, self.stiffness, _AFTER_A_RISE * self.stiffness)
        kept = where(decrease > _POOR * self.promised, self.level, raised)
        return where(decrease > _GOOD * self.promised, self.level / _RELIEF, kept)

    def retreated(self, level: Array) -> "Damping":
        """For the step to `retreat`."""
        return Damping(level, _RETREAT * self.promised, self.stiffness)

    @staticmethod
    def of(level: Array, step: Array, gradient: Array, scale: Array) -> "Damping":
        """For the step that solves (H + λ diag scale) δ = -g."""
        slope, length = -sum_along(gradient * step), sum_along(scale * step**2)
        return Damping(level, (slope + level * length) / 2, divide(slope, length))


def retreat(best: Any, failed: Any) -> Any:
    """The point to try after one that was worse than the best."""
    return best + _RETREAT * (failed - best)
