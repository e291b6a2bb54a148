"""What every verb returns."""

import dataclasses
import enum
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ..conveniences import ATTACHED
from .arrays import is_traced
from .doubts import Doubt
from .errors import StandardErrors
from .matching import matched_terms
from .signal import Signal


class Status(enum.IntEnum):
    """How the fit of one signal ended.

    Examples:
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
    (Doubt.NOT_SETTLED | Doubt.UNRESOLVED | Doubt.NOT_FINITE, Status.NOT_CONVERGED),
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
        signal: cosines by rising frequency, then hyperbolic terms, then empty slots; or in the
            order that `matched` gave them.
        num_terms: the number of slots that are not empty.
        status: a `Status`.
        residual: the root mean square of |data - signal| over the coefficients or the observed
            samples, recomputed from `signal`. It is NaN for invalid input.
        doubts: a bit mask of `Doubt`, which is 0 exactly when the status is `OK`. By default it
            follows from the status.

    `print(fit)` gives a table, and `fit[i]` picks from a batch.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([[2.0], [0.5]], [[4.0], [12.5]], phase=1.0)
        >>> fit = nhfs.Fit(signal, np.array([1, 1]), np.array([0, 0]), np.array([0.01, 0.02]))
        >>> print(fit[1])
        OK, 1 term, residual 0.02
          frequency   period   amplitude   phase
          12.5        0.08     0.5         1
          offset 0
    """

    signal: Signal
    num_terms: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    residual: Float[Array, "*batch"]
    doubts: Int[Array, "*batch"] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.doubts is None:
            object.__setattr__(self, "doubts", doubts_of(self.status))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of the data; () for one signal."""
        return tuple(self.signal.amplitude.shape[:-1])

    def __getitem__(self, index: Any) -> "Fit":
        """The fits that NumPy would pick from an array of the batch's shape.

        Raises:
            IndexError: if there is no batch, or the index is out of its range. As in JAX, a
                traced index is clamped instead.
        """
        batch = self.batch_shape
        if not batch:
            raise IndexError("this Fit is of one signal; for its terms, index fit.signal's arrays")
        parts = tuple(map(_index_part, index if isinstance(index, tuple) else (index,)))
        # JAX would clamp an index that is out of range, and let a spare one reach the terms.
        stand_ins = (np.zeros(x.shape, x.dtype) if is_traced(x) else x for x in parts)
        np.broadcast_to(False, batch)[tuple(stand_ins)]

        def pick(leaf: Any) -> Any:
            xp: Any = jnp if is_traced(parts) or isinstance(leaf, Array) else np
            own = np.shape(leaf)[len(batch) :]
            return xp.broadcast_to(leaf, batch + own)[parts + (slice(None),) * len(own)]

        return jax.tree.map(pick, self)

    # There is no `__len__`: with it, NumPy would take a fit for a sequence, and `bool` would fail.
    def __iter__(self) -> Iterator["Fit"]:
        """The fits along the first batch axis."""
        if not self.batch_shape:
            raise TypeError("this Fit is of one signal, so there is no batch to iterate over")
        return map(self.__getitem__, range(self.batch_shape[0]))

    def matched(self, frequencies: Any, within: Any) -> "Fit":
        """With a slot for each of `frequencies`, so that a slot means the same in every signal.

        Slot k gets the term nearest to `frequencies[..., k]`, if one lies within `within`, and is
        empty otherwise. The closest pairs are made first, and no term is used twice. Hyperbolic
        terms have no frequency to match. The status and the residual stay those of the whole fit.

        Args:
            frequencies: shaped (..., K); the leading axes broadcast against the batch.
            within: a distance in frequency, which broadcasts against them.
        """
        signal, count = matched_terms(self.signal, frequencies, within)
        return dataclasses.replace(self, signal=signal, num_terms=count)

    def table(self, errors: StandardErrors | None = None) -> dict[str, np.ndarray]:
        """Named columns with a row for each term, for `pandas.DataFrame`.

        A signal without terms has one row, in which `term` is 0 and the term's numbers are NaN.

        Args:
            errors: the fit's `standard_errors`, which add a column for each parameter.
        """
        return ATTACHED["Fit.table"](self, errors)

    def __str__(self) -> str:
        """A table of the terms, with the remedy for each doubt. A large batch is abridged."""
        return ATTACHED["Fit.__str__"](self)


def _index_part(part: Any) -> Any:
    """Whatever is like an array as an array, since JAX takes no list."""
    if part is None or part is ... or isinstance(part, int | slice):
        return part
    if is_traced(part):
        return jnp.asarray(part)
    array = np.asarray(part)
    return array if array.size or array.dtype == bool else array.astype(int)
