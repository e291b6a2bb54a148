"""The derivative of a model's optimum.

There the gradient g of the misfit is 0 in the free parameters θ, whatever the inputs x. So

    δθ = -H⁻¹ (∂g/∂x) δx,        with the exact Hessian H = ∂g/∂θ,

and the covariance, the residual and the signal follow from θ and x as plain functions.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..backend.control import varying, varying_like
from ..backend.lanes import choose
from ..backend.tiling import run_tiled
from ..least_squares.derivative import Batch, for_a_rule
from ..least_squares.projection import restricted
from ..model.arrays import is_traced
from ..numerics.information import inverse
from .descent import Limits
from .kernel import FitModel, Optimum
from .objective import Inputs, Objective


def optimum(kernel: FitModel, inputs: Inputs, start: Any, limits: Limits) -> Optimum:
    """Each array has the batch's axes in front. The result has derivatives in the inputs."""
    if not is_traced((inputs, start, limits)):
        return _run(kernel, inputs, start, limits)
    found = _differentiable(kernel, *for_a_rule((inputs, start, limits)))
    signal = found.signal
    if signal is not None and signal._kind is not None:
        signal = signal.replacing(kind=signal.kind.astype(np.int32))
    return found._replace(signal=signal, doubts=found.doubts.astype(np.int32))


def _run(kernel: FitModel, inputs: Inputs, start: Any, limits: Limits) -> Optimum:
    batch, arrays = (
        inputs.spacing.shape,
        (inputs.series, inputs._replace(series=None), start, limits),
    )
    with varying_like(arrays):
        if not all(map(_varies, inputs.closed)):
            # A tile's arrays all vary across a mesh, but the model has some that do not.
            lanes = Batch(batch, 1)
            series, rest, *others = lanes.to_lanes(arrays)
            rest = varying(rest._replace(closed=[]))._replace(closed=rest.closed)
            return lanes.from_lanes(varying(kernel(varying(series), rest, *varying(others))))
    closed = sum(math.prod(x.shape[len(batch) :]) for x in inputs.closed)
    return run_tiled(kernel, batch, *arrays, footprint=max(kernel.domain.footprint, closed))


def _varies(x: Any) -> bool:
    return varying(x) is x


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(kernel: FitModel, inputs: Inputs, start: Any, limits: Limits) -> Optimum:
    return _as_floats(_run(kernel, inputs, start, limits), start.dtype)


def _as_floats(tree: Any, dtype: Any) -> Any:
    """A rule cannot give an integer the tangent that `jax.shard_map` asks for."""
    return jax.tree.map(
        lambda x: x if jnp.issubdtype(x.dtype, np.inexact) else x.astype(dtype), tree
    )


def _jvp(kernel: FitModel, primals: tuple, tangents: tuple) -> tuple[Optimum, Optimum]:
    found = _differentiable(kernel, *primals)
    # A model may have no derivative in what is not perturbed, such as in the time at 0.
    changes = [None if isinstance(x, SymbolicZero) else x for x in jax.tree.leaves(tangents[0])]
    with varying_like(found), jax.disable_jit(False):
        return found, _tangent(kernel, found, primals[0], changes)


_differentiable.defjvp(_jvp, symbolic_zeros=True)


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.checkpoint, static_argnums=0)  # so the backward pass skips unused outputs
def _tangent(kernel: FitModel, found: Optimum, inputs: Inputs, changes: list[Any]) -> Optimum:
    batch = Batch(inputs.spacing.shape, 1)
    found, inputs, changes = batch.to_lanes((found, inputs, changes))
    sound, free = ~jnp.isnan(found.residual), found.free > 0
    leaves, structure = jax.tree.flatten(inputs)
    own = len(leaves) - len(inputs.closed)
    leaves[:own], changes[:own] = varying((leaves[:own], changes[:own]))
    given = {k: leaves[k] for k, x in enumerate(changes) if x is not None}
    d_given = {k: _only(sound, changes[k]) if _varies(x) else changes[k] for k, x in given.items()}

    def objective(given: dict[int, Array]) -> Objective:
        inputs = jax.tree.unflatten(structure, [given.get(k, x) for k, x in enumerate(leaves)])
        return Objective.of(kernel.model, kernel.domain, inputs, sound)

    def gradient(point: Array, given: dict[int, Array]) -> Array:
        return jax.grad(lambda x: objective(given).misfit(x) / 2)(point)

    def row(unit: Any) -> Array:
        along = varying(jnp.broadcast_to(unit[:, None], found.point.shape))
        return jax.jvp(lambda x: gradient(x, given), (found.point,), (along,))[1]

    def results(point: Array, given: dict[int, Array]) -> tuple[Array, Array, Any]:
        summary = objective(given).summary(point, free)
        return summary.matrix, summary.residual, _as_floats(summary.signal, point.dtype)

    with jax.enable_x64(found.point.dtype == np.float64):
        hessian = jax.vmap(row)(np.eye(len(free), dtype=found.point.dtype))
        push = jax.jvp(functools.partial(gradient, found.point), (given,), (d_given,))[1]
        solver = inverse(restricted(hessian, free))
        d_point = -jnp.sum(solver * jnp.where(free, push, 0)[None], axis=1)
        changed = jax.jvp(results, (found.point, given), (_only(sound, d_point), d_given))[1]
    d_matrix, d_residual, d_signal = _only(sound, varying(changed))
    d_matrix = jnp.where(jnp.isfinite(found.matrix), d_matrix, 0)
    constants = jax.tree.map(jnp.zeros_like, (found.free, found.doubts))
    return batch.from_lanes(Optimum(d_point, d_matrix, d_residual, d_signal, *constants))


def _only(lanes: Array, tree: Any) -> Any:
    """Zeros in the other lanes, so that their NaN reaches nothing which signals share."""
    return choose(lanes, varying(tree), varying(jax.tree.map(jnp.zeros_like, tree)))
