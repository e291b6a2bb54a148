"""The move that begins anew from other peaks, in a series of few values.

There the highest peak is often false, and the true ones pay only together. So each guess drops
the search's own terms, passes over some of the highest peaks for its first term and for its second,
and grows until it has three terms, or more than the best fit.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..least_squares.local_model import Solution
from ..numerics.sums import count_along
from .criterion import Criterion
from .state import State

# Of three tones in 30 values, one is nearly always among so many peaks; and once it is fitted,
# another is among so few.
_FIRST_PEAKS, _SECOND_PEAKS = 8, 5
MOST_GUESSES = _FIRST_PEAKS * _SECOND_PEAKS - 1
_FEW_VALUES = 2  # for each χ² of the price; a tone must then be 40% of the misfit to pay
_VALUES_FOR_A_TERM = 8  # with fewer, false terms can take up all the misfit
_UNEXPLAINED = 0.03  # of the energy, which is a tone of a quarter of the size of two others
_DEVIATIONS = 3  # of χ²


class Guess(NamedTuple):
    is_under_way: Array
    passed: Array  # the number of peaks to pass over
    goes_on: Array  # whatever the next term gains

    @staticmethod
    def of(state: State) -> "Guess | None":
        if state.guesses is None:
            return None
        own, best = (count_along(x.terms.sought) for x in (state.descent.best, state.found.best))
        second, first = jnp.divmod(state.guesses, _FIRST_PEAKS)
        passed = jnp.where(own == 0, first, jnp.where(own == 1, second, 0))
        return Guess(state.guesses > 0, passed, (state.guesses > 0) & (own <= jnp.maximum(best, 2)))


def has_few_values(criterion: Criterion) -> Any:
    """Whether a series is so short that three tones can hide one another."""
    if criterion.group.folded.points is None:
        return np.False_
    return (_telling(criterion) < _FEW_VALUES * criterion.price) & criterion.noise.is_white


def _telling(criterion: Criterion) -> Array:
    """The numbers that tell one tone from another. The rest only show the noise."""
    lobes = criterion.side_lobes
    return criterion.group.freedom(0) - (0 if lobes is None else lobes.redundant)


def is_above_sigma(criterion: Criterion, fit: Solution) -> Any:
    """Whether few values leave more misfit than their errors say, if those have a true scale."""
    if criterion.by_sigma is None:
        return np.False_
    freedom = jnp.maximum(criterion.group.freedom(fit.terms.size), 1)
    allowed = criterion.by_sigma * (freedom + _DEVIATIONS * jnp.sqrt(2 * freedom))
    few = has_few_values(criterion) & (freedom < _FEW_VALUES * criterion.price)
    return few & (fit.misfit > allowed + criterion.floor)


def may_hide_tones(criterion: Criterion, fit: Solution) -> Array:
    own = count_along(fit.terms.sought).astype(fit.misfit.dtype)
    crowded = _VALUES_FOR_A_TERM * own > _telling(criterion)
    doubtful = has_few_values(criterion) & (
        (fit.misfit > _UNEXPLAINED * criterion.group.size) | crowded
    )
    return (doubtful | is_above_sigma(criterion, fit)) & (fit.misfit > criterion.floor)
