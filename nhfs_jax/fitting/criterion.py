"""Which of two fits with different terms is the better one."""

import dataclasses
import math

import jax.numpy as jnp
from jax import Array

from ..numerics.lanes import positions
from . import slots
from .descent import Solution
from .problem import Problem

# In units of the price of a term. A hyperbolic term must fit clearly better than a cosine, and a
# term pinned to an edge has one parameter in place of three, and one at rest has two.
_HYPERBOLIC_SURCHARGE = 0.5
_PINNED_DISCOUNT = 0.4
_RESTING_DISCOUNT = 0.25


def false_alarm_price(count: Array, rate: float) -> Array:
    """The χ² that the best cosine removes from `count` numbers of white noise with this chance.

    The highest peak of a periodogram over M bins exceeds χ² = 2z with probability M √z exp(-z).
    """
    z = base = jnp.log(jnp.maximum(count, 2) / 2) - math.log(rate)
    for _ in range(2):
        z = base + jnp.log(z) / 2
    return 2 * z


@dataclasses.dataclass(frozen=True)
class Criterion:
    """A score that falls by one for each `price`, in χ², that a fit gains, and rises by one a term.

    With unknown noise the gain is that of an F test: each term's degrees of freedom times the fall
    in the log of the misfit.
    """

    problem: Problem
    price: Array | float
    floor: Array  # a misfit below this counts as none
    variance: Array | None  # of a row, if known
    least: Array | int  # the numbers of terms that a result may have
    most: Array | int

    def _cost(self, cycles: Array) -> Array:
        terms = cycles != 0
        pinned = terms & ~slots.is_free(self.problem.domain, cycles)
        cost = jnp.where(pinned, 1 - _PINNED_DISCOUNT, terms.astype(cycles.dtype))
        cost -= _RESTING_DISCOUNT * slots.is_resting(self.problem.domain, cycles).astype(cost.dtype)
        cost += _HYPERBOLIC_SURCHARGE * (cycles < 0).astype(cycles.dtype)
        if self.variance is None:
            freedom = self.problem.freedom(0)[None] - 3 * positions(cycles).astype(cycles.dtype)
            cost /= jnp.maximum(freedom, 1)
        return jnp.sum(cost, axis=0)

    def score(self, misfit: Array, cycles: Array) -> Array:
        """Lower is better. Compare differences with `unit`."""
        if self.variance is None:
            return jnp.log(jnp.maximum(misfit, self.floor)) / self.price + self._cost(cycles)
        return misfit / jnp.maximum(self.variance * self.price, self.floor) + self._cost(cycles)

    def misfit_for(self, score: Array, cycles: Array) -> Array:
        """The misfit below which these terms would beat `score`; negative if none can."""
        rest = score - self._cost(cycles)
        if self.variance is None:
            misfit = jnp.exp(rest * self.price)
            return jnp.where(misfit > self.floor, misfit, -1)
        return rest * jnp.maximum(self.variance * self.price, self.floor)

    def unit(self, terms: Array) -> Array:
        """What the last of so many terms adds to the score."""
        share = 1 / jnp.maximum(self.problem.freedom(terms), 1)
        return share if self.variance is None else jnp.ones_like(share)

    def faults(self, solution: Solution) -> Array:
        """How far a solution is from being allowed as the result; it ranks before the score."""
        count = slots.count(solution.cycles)
        miscount = jnp.maximum(count - self.most, 0) + jnp.maximum(self.least - count, 0)
        return 2 * miscount + (solution.collapsed & (count > self.least)).astype(jnp.int32)
