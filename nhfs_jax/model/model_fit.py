"""What `refine_model` and `harmonics` return."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from .covariance import Covariance, deviations
from .fit import status_of
from .parameters import Parameters
from .signal import Signal


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ModelFit:
    """A model's best parameters for each signal of a batch.

    Attributes:
        params: a tree like the start, with the batch axes in front.
        errors: their standard errors, in such a tree. It is 0 for a parameter on a bound,
            infinite for one that the data cannot determine, and NaN for invalid input.
        covariance: a `Covariance`, whose `error` takes a function of the parameters.
        signal: the model's `Signal` at `params`, or None if the model gives a function.
        status: a `Status`.
        doubts: a bit mask of `Doubt`, which is 0 exactly when the status is `OK`.
        residual: the root mean square of |data - model|, unweighted.
    """

    params: Any
    errors: Any
    covariance: Covariance
    signal: Signal | None
    status: Int[Array, "*batch"]
    doubts: Int[Array, "*batch"]
    residual: Float[Array, "*batch"]


def model_fit(
    parameters: Parameters, point: Array, matrix: Array, signal: Any, doubts: Array, residual: Array
) -> ModelFit:
    """From the flat parameters and their covariance."""
    errors = deviations(jnp.diagonal(matrix, axis1=-2, axis2=-1))
    return ModelFit(
        parameters.unflatten(point),
        parameters.unflatten(errors),
        Covariance.about(point, matrix, parameters),
        signal,
        status_of(doubts),
        doubts,
        residual,
    )
