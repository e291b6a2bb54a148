"""The Levenberg-Marquardt method as an optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from .lanes import choose, divide, epsilon, positions
from .linalg import add_to_diagonal, cholesky, diagonal, solve_factored


class Anchor(NamedTuple):
    """The last accepted point, with the quadratic model of the objective around it."""

    params: Array
    value: Array
    gradient: Array
    curvature: Array


class LevenbergMarquardtState(NamedTuple):
    anchor: Anchor
    damping: Array
    promised: Array  # the decrease that the model predicted for the last step
    stiffness: Array  # the extra damping that would have halved that step


def initial_state(params: Array, damping: float = 0.0) -> LevenbergMarquardtState:
    """The state for parameters shaped (n, *lanes), one problem in each lane."""
    zero = jnp.zeros(params.shape[1:], params.dtype)
    curvature = jnp.zeros((len(params), *params.shape), params.dtype)
    anchor = Anchor(params, zero + jnp.inf, jnp.zeros_like(params), curvature)
    return LevenbergMarquardtState(anchor, zero + damping, zero, zero)


def advance(
    state: LevenbergMarquardtState, trial: Anchor, slack: Array | float
) -> tuple[Array, LevenbergMarquardtState]:
    """Judge the point just tried, and return the update that leads from it to the next."""
    decrease = state.anchor.value - trial.value + slack
    anchor = choose(decrease >= 0, trial, state.anchor)
    damping = jnp.select(
        [decrease > 0.75 * state.promised, decrease > 0.25 * state.promised, decrease >= 0],
        [state.damping / 10, state.damping, state.damping + state.stiffness],
        state.damping + 3 * state.stiffness,
    )
    damping = jnp.where(jnp.isinf(state.anchor.value), state.damping, damping)

    scale = diagonal(anchor.curvature)
    stop = jnp.max(jnp.where(scale > 0, positions(scale) + 1, 0))
    damped = add_to_diagonal(anchor.curvature, (damping + 4 * epsilon(scale))[None] * scale)
    step = -solve_factored(cholesky(damped, 0, stop), anchor.gradient, 0, stop)

    slope, length = -jnp.sum(anchor.gradient * step, axis=0), jnp.sum(scale * step**2, axis=0)
    promised = (slope + damping * length) / 2
    state = LevenbergMarquardtState(anchor, damping, promised, divide(slope, length))
    return anchor.params - trial.params + step, state


def levenberg_marquardt(damping: float = 0.0) -> optax.GradientTransformationExtraArgs:
    """Levenberg-Marquardt for any pytree of real parameters.

    Each step solves (H + λ diag H) δ = -g, where g is the gradient and H the curvature. A step
    that raises the objective is taken back by the next update, with a larger λ, so the objective
    is evaluated once for each update. `state.anchor.params` holds the best point so far, flattened.

    `update` needs `params` and one of these:

    - `residual_fn`: maps the parameters to residuals r. The objective is ½ |r|², and H = JᵀJ.
    - `value` and `curvature`: the objective, and H for the flattened parameters. Only the lower
      triangle of H is read.

    `slack` is the rounding error of the objective: a rise below it does not reject a step.

    Args:
        damping: the first λ. With the default, the first step is that of Gauss and Newton.

    Example:
        >>> import jax, jax.numpy as jnp, optax, nhfs_jax as nhfs
        >>> def residual(p):
        ...     return jnp.array([10 * (p[1] - p[0] ** 2), 1 - p[0]])
        >>> optimizer, params = nhfs.levenberg_marquardt(), jnp.array([-1.2, 1.0])
        >>> state = optimizer.init(params)
        >>> update = jax.jit(optimizer.update, static_argnames="residual_fn")
        >>> for _ in range(40):
        ...     grads = jax.grad(lambda p: jnp.sum(residual(p) ** 2) / 2)(params)
        ...     updates, state = update(grads, state, params, residual_fn=residual)
        ...     params = optax.apply_updates(params, updates)
        >>> print(params.round(4))
        [1. 1.]
    """
    if not damping >= 0:
        raise ValueError(f"damping must be zero or positive, not {damping}")

    def init(params: optax.Params) -> LevenbergMarquardtState:
        return initial_state(ravel_pytree(params)[0], damping)

    def update(
        updates: optax.Updates,
        state: LevenbergMarquardtState,
        params: optax.Params | None = None,
        *,
        residual_fn: Callable[[optax.Params], Any] | None = None,
        value: Array | None = None,
        curvature: Array | None = None,
        slack: Array | float = 0.0,
        **unused: Any,
    ) -> tuple[optax.Updates, LevenbergMarquardtState]:
        if params is None:
            raise ValueError("levenberg_marquardt needs params in update()")
        flat, unravel = ravel_pytree(params)
        if residual_fn is not None:
            value, curvature = _gauss_newton(lambda x: residual_fn(unravel(x)), flat)
        if value is None or curvature is None:
            raise ValueError("levenberg_marquardt needs residual_fn, or value and curvature")
        parts = (flat, value, ravel_pytree(updates)[0], curvature)
        step, state = advance(state, Anchor(*(jnp.asarray(x, flat.dtype) for x in parts)), slack)
        return unravel(step), state

    return optax.GradientTransformationExtraArgs(init, update)


def _gauss_newton(residual_fn: Callable[[Array], Any], params: Array) -> tuple[Array, Array]:
    def twice(x: Array) -> tuple[Array, Array]:
        residual = ravel_pytree(residual_fn(x))[0]
        return residual, residual

    jacobian, residual = jax.jacfwd(twice, has_aux=True)(params)
    return jnp.sum(residual**2) / 2, jnp.dot(jacobian.T, jacobian, precision=lax.Precision.HIGHEST)
