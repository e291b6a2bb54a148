"""optax transformations that work on a whole tile, one problem in each lane."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..numerics.lanes import positions
from ..numerics.levenberg_marquardt import Anchor, advance, initial_state

Objective = Callable[[Array, Any], Array]  # (one lane's cycles, that lane's data) -> value


def _update_lanes(
    gradient: Array, state: Any, params: Any, *, value: Array, curvature: Array, slack: Array
) -> tuple[Array, Any]:
    return advance(state, Anchor(params, value, gradient, curvature), slack)


# The same method as `levenberg_marquardt()`, whose arithmetic already runs across lanes.
DEFAULT = optax.GradientTransformationExtraArgs(initial_state, _update_lanes)


def for_each_lane(
    optimizer: optax.GradientTransformation, objective: Objective, data: Any
) -> optax.GradientTransformationExtraArgs:
    """A separate copy of `optimizer` in each lane, given all that a line search may ask for."""
    optimizer = optax.with_extra_args_support(optimizer)

    def init(params: Array) -> Any:
        return jax.vmap(optimizer.init, in_axes=-1)(params)

    def update_one(gradient: Array, state: Any, params: Array, data: Any, extra: Any) -> Any:
        lower = extra["curvature"]
        curvature = jnp.where(positions(lower) >= positions(lower).T, lower, lower.T)

        # optax's line searches insist that `value_fn` accept every extra argument.
        def value_fn(cycles: Array, curvature: Any = None, slack: Any = None) -> Array:
            return objective(cycles, data)

        extra = {**extra, "curvature": curvature, "value_fn": value_fn}
        step, new = optimizer.update(gradient, state, params, grad=gradient, **extra)
        # A loop needs the state's types to stay as they are, and some optimisers widen them.
        return step.astype(params.dtype), jax.tree.map(
            lambda x, old: x.astype(old.dtype), new, state
        )

    def update(gradient: Array, state: Any, params: Any, **extra: Array) -> tuple[Array, Any]:
        # Line searches mix their counters with floats and broadcast freely.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            mapped = jax.vmap(update_one, in_axes=(-1, 0, -1, -1, -1), out_axes=(-1, 0))
            return mapped(gradient, state, params, data, extra)

    return optax.GradientTransformationExtraArgs(init, update)
