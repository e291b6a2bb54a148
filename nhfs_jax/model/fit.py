"""What every verb returns."""

import dataclasses
import enum

import jax
from jax import Array
from jaxtyping import Float, Int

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
        "Misfit is left, or no data is left over to confirm the fit; this is the best fit found. "
        "Raise max_terms or give more data. For noisy data use estimate, or raise tol."
    ),
    Status.NOT_CONVERGED: (
        "The parameters did not settle, or the data cannot tell them apart. Raise max_steps or "
        "start closer, fit fewer terms, or use float64 or a longer window."
    ),
    Status.INVALID_INPUT: (
        "A value is not finite, a period or step is not positive, or no sample is observed. "
        "Remove the value, or mark it as missing with the mask of Samples."
    ),
}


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
    """

    signal: Signal
    num_terms: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    residual: Float[Array, "*batch"]
