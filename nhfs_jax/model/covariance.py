"""How the errors of one signal's parameters go together."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..backend.tiling import without_explicit_axes
from .parameters import Parameters
from .signal import Signal
from .tree import Tree


class Covariance(Tree):
    """The covariance of each signal's parameters.

    A parameter that is held, or in an empty slot, has a row of zeros. One that the data cannot
    determine has an infinite variance, and zeros beside it. Invalid input gives NaN.
    """

    matrix: Float[Array, "*batch parameters parameters"]
    _point: Float[Array, "*batch parameters"]
    _signal: Signal | None  # if the parameters are its own
    _parameters: Parameters

    _leaves = ("matrix", "_point", "_signal")
    _static = ("_parameters",)

    @classmethod
    def about(
        cls, point: Array, matrix: Array, parameters: Parameters, signal: Signal | None = None
    ) -> "Covariance":
        return cls._unflatten((parameters,), (matrix, point, signal))

    @property
    def names(self) -> tuple[str, ...]:
        """A label for each row, such as `frequency[0]`."""
        return self._parameters.names

    def error(self, function: Callable[[Any], Any]) -> Any:
        """The standard error of `function`, to first order, with the batch axes in front.

        Args:
            function: of one `Signal`, or of one set of a model's parameters. It returns real
                numbers: an array, or any tree of them.
        """

        def of_one(own: Covariance) -> Any:
            def value(point: Array) -> Any:
                params = own._parameters.unflatten(point)
                found = function(params if own._signal is None else own._signal.with_params(params))
                if any(map(np.iscomplexobj, jax.tree.leaves(found))):
                    raise ValueError("error needs real numbers: return the parts, or the size")
                return jax.tree.map(lambda x: jnp.asarray(x, point.dtype), found)

            return jax.tree.map(lambda x: _error(x, own.matrix), jax.jacfwd(value)(own._point))

        batch = self._point.shape[:-1]
        return without_explicit_axes(over_batch(of_one, len(batch)), batch, self)

    def __repr__(self) -> str:
        return f"Covariance(matrix={self.matrix}, names={self.names})"


def over_batch(function: Callable[..., Any], axes: int) -> Callable[..., Any]:
    return over_batch(jax.vmap(function), axes - 1) if axes else function


def deviations(variance: Array) -> Array:
    """The square root, with a derivative of 0 where it would have none."""
    smooth = (variance > 0) & (variance < np.inf)
    others = lax.stop_gradient(jnp.maximum(variance, 0))
    return jnp.where(smooth, jnp.sqrt(jnp.where(smooth, variance, 1)), others)


def with_undetermined(matrix: Array, lost: Array) -> Array:
    """With the last two axes of one signal's matrix, and the last of `lost`."""
    own = np.eye(lost.shape[-1], dtype=bool).reshape(*[1] * (lost.ndim - 1), -1, lost.shape[-1])
    blank = np.where(own, np.inf, 0).astype(matrix.dtype)
    return jnp.where(lost[..., None] | lost[..., None, :], blank, matrix)


def propagated(slopes: Float[Array, "results parameters"], matrix: Array) -> Array:
    """The covariance of a function with this Jacobian."""
    half, lost = _through(slopes, matrix)
    return with_undetermined(jnp.dot(half, slopes.T, precision=lax.Precision.HIGHEST), lost)


def _through(slopes: Array, matrix: Array) -> tuple[Array, Array]:
    """Their finite product, and the results that rest on an undetermined parameter."""
    lost = jnp.any((slopes != 0) & jnp.isinf(jnp.diagonal(matrix))[None], axis=1)
    finite = jnp.where(jnp.isfinite(matrix), matrix, 0)
    half = jnp.dot(slopes, finite, precision=lax.Precision.HIGHEST)
    return jnp.where(jnp.any(jnp.isnan(matrix)), np.nan, half), lost


@jax.jit
def _error(slopes: Array, matrix: Array) -> Array:
    flat = slopes.reshape(-1, len(matrix))
    half, lost = _through(flat, matrix)
    variance = jnp.sum(jnp.where(jnp.isnan(half), 0, half) * flat, axis=1)
    variance = jnp.where(jnp.any(jnp.isnan(half), axis=1), np.nan, variance)
    return deviations(jnp.where(lost, np.inf, variance)).reshape(slopes.shape[:-1])
