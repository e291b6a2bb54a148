"""The Levenberg-Marquardt method as an optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..backend.lanes import choose, epsilon, positions
from .damping import Damping, retreat
from .linalg import add_to_diagonal, diagonal, factorise


class Anchor(NamedTuple):
    """The last accepted point, with the quadratic model of the objective around it."""

    params: Array
    value: Array
    gradient: Array
    curvature: Array


class LevenbergMarquardtState(NamedTuple):
    anchor: Anchor
    damping: Array
    promised: Array
    stiffness: Array


def _initial_state(params: Array, damping: Any) -> LevenbergMarquardtState:
    zero = jnp.zeros((), params.dtype)
    curvature = jnp.zeros((len(params), len(params)), params.dtype)
    anchor = Anchor(params, zero + jnp.inf, jnp.zeros_like(params), curvature)
    return LevenbergMarquardtState(anchor, jnp.asarray(damping, zero.dtype), zero, zero)


def _advance(
    state: LevenbergMarquardtState, trial: Anchor, slack: Array | float
) -> tuple[Array, LevenbergMarquardtState]:
    """Judge the point just tried, and return the update that leads from it to the next."""
    decrease = state.anchor.value - trial.value + slack
    anchor = choose(decrease >= 0, trial, state.anchor)
    before = Damping(state.damping, state.promised, state.stiffness)
    level = jnp.where(jnp.isinf(state.anchor.value), before.level, before.after(decrease))

    lower, scale = anchor.curvature, diagonal(anchor.curvature)
    curvature = jnp.where(positions(lower) >= positions(lower, 1), lower, lower.T)
    damped = add_to_diagonal(curvature, (level + 4 * epsilon(scale))[None] * scale)
    step = -factorise(damped[..., None], len(scale), rounding=1).solve(anchor.gradient[:, None])[
        :, 0
    ]
    onward = step, Damping.of(level, step, anchor.gradient, scale)
    back = retreat(anchor.params, trial.params) - trial.params, before.retreated(level)
    step, damping = choose(decrease >= 0, onward, back)
    return step, LevenbergMarquardtState(anchor, *damping)


def levenberg_marquardt(damping: float = 0.0) -> optax.GradientTransformationExtraArgs:
    """Levenberg-Marquardt for any pytree of real parameters.

    Each step solves (H + λ diag H) δ = -g, where g is the gradient and H the curvature. A step
    that raises the objective is mostly taken back by the next update, and raises λ.
    `state.anchor.params` holds the best point so far, flattened.

    `update` needs `params` and one of these:

    - `residual_fn`: maps the parameters to residuals r, real or complex. The objective is ½ |r|²,
      and H = Re JᴴJ. Under `optax.partition` or `optax.masked`, which hide the other parameters,
      pass `all_params=params` too.
    - `value` and `curvature`: the objective, and H for the flattened parameters. Only the lower
      triangle of H is read.

    `slack` is the rounding error of the objective: a rise below it does not reject a step.

    Args:
        damping: the first λ. With the default, the first step is that of Gauss and Newton.

    Examples:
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
    if not isinstance(damping, jax.core.Tracer) and not damping >= 0:
        raise ValueError(f"damping must be zero or positive, not {damping}")

    def init(params: optax.Params) -> LevenbergMarquardtState:
        return _initial_state(_flattened(params)[0], damping)

    def update(
        updates: optax.Updates,
        state: LevenbergMarquardtState,
        params: optax.Params | None = None,
        *,
        residual_fn: Callable[[optax.Params], Any] | None = None,
        all_params: optax.Params | None = None,
        value: Array | None = None,
        curvature: Array | None = None,
        slack: Array | float = 0.0,
        **unused: Any,
    ) -> tuple[optax.Updates, LevenbergMarquardtState]:
        if params is None:
            raise ValueError("levenberg_marquardt needs params in update()")
        flat, unravel = _flattened(params)
        if not flat.size:
            return updates, state
        is_first = jnp.isinf(state.anchor.value)
        if residual_fn is not None:

            def residual(x: Array) -> Array:
                return _real_numbers(_residuals(residual_fn, unravel(x), all_params), flat.dtype)

            value, curvature = _gauss_newton(residual, flat)
            # Other parameters, or the data, may have changed since the anchor was judged.
            earlier = jnp.where(is_first, jnp.inf, jnp.sum(residual(state.anchor.params) ** 2) / 2)
            slack += 8 * epsilon(flat) * value  # the two sums may round differently
            state = state._replace(anchor=state.anchor._replace(value=earlier))
        if value is None or curvature is None:
            raise ValueError("levenberg_marquardt needs residual_fn, or value and curvature")
        if jnp.shape(curvature) != (flat.size, flat.size):
            raise ValueError(
                f"curvature has shape {jnp.shape(curvature)}, but levenberg_marquardt moves "
                f"{flat.size} parameters"
            )
        first_damping = jnp.asarray(damping, flat.dtype)  # a schedule may have set it since `init`
        state = state._replace(damping=jnp.where(is_first, first_damping, state.damping))
        parts = (flat, value, ravel_pytree(updates)[0], curvature)
        step, state = _advance(state, Anchor(*(jnp.asarray(x, flat.dtype) for x in parts)), slack)
        return unravel(step), state

    return optax.GradientTransformationExtraArgs(init, update)


def _flattened(params: optax.Params) -> tuple[Array, Callable[[Array], optax.Params]]:
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(params)):
        raise TypeError(
            "levenberg_marquardt needs real parameters: give the real and imaginary parts "
            "separately. Residuals may be complex."
        )
    return ravel_pytree(params)


def _is_held(node: Any) -> bool:
    return isinstance(node, optax.MaskedNode)


def _residuals(residual_fn: Callable[[Any], Any], params: Any, all_params: Any) -> Any:
    """`residual_fn` of `params`, completed with those that `optax.partition` has hidden."""
    if all_params is not None:
        params = jax.tree.map(
            lambda own, given: given if _is_held(own) else own, params, all_params, is_leaf=_is_held
        )
    try:
        return residual_fn(params)
    except (TypeError, AttributeError, IndexError, ValueError) as error:
        if not any(map(_is_held, jax.tree.leaves(params, _is_held))):
            raise
        raise ValueError(
            "optax.partition and optax.masked hide the other parameters from levenberg_marquardt, "
            "but residual_fn reads them: pass all_params=params to update() as well"
        ) from error


def _real_numbers(tree: Any, dtype: Any) -> Array:
    leaves = [jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)]
    parts = [x for z in leaves for x in ((z.real, z.imag) if jnp.iscomplexobj(z) else (z,))]
    return jnp.concatenate([part.astype(dtype) for part in parts])


def _gauss_newton(residual: Callable[[Array], Array], params: Array) -> tuple[Array, Array]:
    jacobian, rows = jax.jacfwd(lambda x: (residual(x),) * 2, has_aux=True)(params)
    return jnp.sum(rows**2) / 2, jnp.dot(jacobian.T, jacobian, precision=lax.Precision.HIGHEST)
