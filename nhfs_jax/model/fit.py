"""What every verb returns."""

import dataclasses
import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from .doubts import Doubt
from .signal import Signal


class Status(enum.IntEnum):
    """How the fit of one signal ended.

    Example:
        >>> import nhfs_jax as nhfs
        >>> nhfs.Status(0).message
        'The fit explains the data.'
    """

    OK = 0
    INCOMPLETE = 1
    NOT_CONVERGED = 2
    INVALID_INPUT = 3

    @classmethod
    def _missing_(cls, value: object) -> "Status | None":
        # Lets `Status(fit.status)` take an array that holds one status.
        return cls(value.item()) if isinstance(value, Array) and value.size == 1 else None

    @property
    def message(self) -> str:
        """What the status means, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The fit explains the data.",
    Status.INCOMPLETE: (
        "This is the best fit found, but it is in doubt. Doubt(fit.doubts).message says why, and "
        "whether that calls for another model, more data, or another max_terms or tol."
    ),
    Status.NOT_CONVERGED: (
        "The parameters did not settle, or the data cannot tell them apart. Raise max_steps or "
        "start closer, fit fewer terms, or use float64 or a longer window."
    ),
    Status.INVALID_INPUT: Doubt.INVALID_INPUT.message,
}
_LACKING = (
    Doubt.MISFIT_LEFT | Doubt.SLOTS_FULL | Doubt.WRONG_COUNT | Doubt.NO_DATA_LEFT | Doubt.DRIFT
)
_PRECEDENCE = (
    (Doubt.INVALID_INPUT, Status.INVALID_INPUT),
    (_LACKING, Status.INCOMPLETE),
    (Doubt.NOT_SETTLED | Doubt.UNRESOLVED, Status.NOT_CONVERGED),
    (~Doubt(0), Status.INCOMPLETE),
)
PLAINEST_DOUBT = {
    Status.INCOMPLETE: Doubt.MISFIT_LEFT,
    Status.NOT_CONVERGED: Doubt.NOT_SETTLED,
    Status.INVALID_INPUT: Doubt.INVALID_INPUT,
}


def status_of(doubts: Int[Array, "*batch"]) -> Int[Array, "*batch"]:
    """The status of every verb's fit."""
    status = jnp.zeros_like(doubts)
    for among, outcome in reversed(_PRECEDENCE):
        status = jnp.where(doubts & int(among) != 0, int(outcome), status)
    return status


def status_for(doubt: Doubt) -> Status:
    """That of a fit with this one doubt."""
    return next(status for among, status in _PRECEDENCE if doubt in among)


def doubts_of(status: Any) -> Any:
    """For a fit that gives only its status. A leaf that is none, such as a shape, serves twice."""
    if isinstance(status, int):
        return int(PLAINEST_DOUBT.get(status, status))  # type: ignore[call-overload]
    if not isinstance(status, Array | np.ndarray | np.generic):
        return status
    return sum(
        (status == int(outcome)).astype(status.dtype) * int(doubt)
        for outcome, doubt in PLAINEST_DOUBT.items()
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fit:
    """The result for each signal of a batch.

    Attributes:
        signal: cosines by rising frequency, then hyperbolic terms, then empty slots.
        num_terms: the number of slots that are not empty.
        status: a `Status`.
        residual: the root mean square of |data - signal| over the coefficients or the observed
            samples, recomputed from `signal`. It is NaN for invalid input.
        doubts: a bit mask of `Doubt`, which is 0 exactly when the status is `OK`. By default it
            follows from the status.
    """

    signal: Signal
    num_terms: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    residual: Float[Array, "*batch"]
    doubts: Int[Array, "*batch"] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.doubts is None:
            object.__setattr__(self, "doubts", doubts_of(self.status))
