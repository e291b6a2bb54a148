"""The review of channels that share their terms, and may share their noise too.

The sum of their periodograms is then Σ λ χ², over the eigenvalues of their correlation. That has a
longer tail than if they were independent, so a term must cost more. Pearson's approximation gives
the tail: a shifted multiple of the sum over fewer channels, with the same three moments.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import choose
from ..backend.scheduling import DONE
from ..least_squares.coherence import Coherence
from ..least_squares.local_model import Solution
from .criterion import Criterion, false_alarm_price
from .reviews import Reviewed, ReviewedSearch


@dataclasses.dataclass(frozen=True)
class CorrelatedSearch(ReviewedSearch):
    """Its record is whether the one review is still to come."""

    rate: float  # of false alarms

    def from_given(self, criterion: Criterion, fit: Solution) -> Reviewed:
        state, one = self.search.from_given(criterion, fit), jnp.ones_like(fit.misfit)
        noise = criterion.noise._replace(scale=criterion.noise.scaled(one))
        return Reviewed(state.stage, state, noise, one > 0)

    def due(self, state: Reviewed, ended: Array) -> tuple[Array, Array]:
        return ended & state.record, state.record & ~ended

    def review(self, criterion: Criterion, state: Reviewed) -> Reviewed:
        group, fit = criterion.group, state.search.found.best
        squares, cubes, is_clear = Coherence.of(group, group.residual(fit.terms, fit.weights)[0])
        multiple, fewer = cubes / squares, squares**3 / cubes**2
        price = multiple * (false_alarm_price(group, self.rate, fewer) - 2 * fewer)
        factor = jnp.maximum((price + 2 * group.active) / criterion.price, 1)
        noise = state.noise._replace(scale=state.noise.scaled(factor))
        again = self.again(criterion, state, noise)
        is_clear &= fit.misfit > criterion.floor
        return choose(is_clear, again, state._replace(stage=jnp.full_like(state.stage, DONE)))
