"""Which of two fits with different terms is the better one."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..least_squares.outlook import Solution
from ..least_squares.problem import Problem
from ..least_squares.terms import Terms
from ..numerics.lanes import positions
from ..numerics.sums import sum_along

# In units of the price of a term. A hyperbolic term must fit clearly better than a cosine, and a
# term pinned to an edge has one parameter in place of three, and a held one has two.
_HYPERBOLIC_SURCHARGE = 0.5
_PINNED_DISCOUNT = 0.4
_HELD_DISCOUNT = 0.25
_POOR = 0.1


def false_alarm_price(count: Array, rate: float) -> Array:
    """The χ² that the best cosine removes from `count` numbers of white noise with this chance.

    The highest peak of a periodogram over M bins exceeds χ² = 2z with probability M √z exp(-z).
    """
    z = base = jnp.log(jnp.maximum(count, 2) / 2) - math.log(rate)
    for _ in range(2):
        z = base + jnp.log(z) / 2
    return 2 * z


class Criterion(NamedTuple):
    """A score that falls by one for each `price`, in χ², that a fit gains, and rises by one a term.

    With unknown noise the gain is that of an F test: each term's degrees of freedom times the fall
    in the log of the misfit.
    """

    problem: Problem
    price: Array
    floor: Array  # a misfit below this counts as none
    variance: Array | None  # of a row, if known
    least: Array  # the numbers of terms that a result may have
    most: Array

    def unit(self, count: Array) -> Array:
        """What the last of so many terms adds to the score. `count` may have leading axes."""
        share = 1 / jnp.maximum(
            _like(self.problem.freedom(0), count) - 3 * count.astype(self.price.dtype), 1
        )
        return share if self.variance is None else jnp.ones_like(share)

    def cost(self, terms: Terms) -> Array:
        """For terms that lie without gaps."""
        parts = (
            (terms.used, 1),
            (terms.used & ~terms.free, -_PINNED_DISCOUNT),
            (terms.held, -_HELD_DISCOUNT),
            (terms.hyperbolic, _HYPERBOLIC_SURCHARGE),
        )
        prices = sum(price * slots.astype(self.price.dtype) for slots, price in parts)
        return sum_along(
            prices * self.unit(positions(terms.shape) + 1 - int(self.problem.domain.has_offset))
        )

    def badness(self, misfit: Array) -> Array:
        """The misfit's part of the score. `misfit` may have leading axes."""
        price, floor = _like(self.price, misfit), _like(self.floor, misfit)
        if self.variance is None:
            return jnp.log(jnp.maximum(misfit, floor)) / price
        return misfit / jnp.maximum(_like(self.variance, misfit) * price, floor)

    def score(self, fit: Solution) -> Array:
        """Lower is better. Compare differences with `unit`."""
        return self.badness(fit.misfit) + self.cost(fit.terms)

    def misfit_for(self, score: Array, terms: Terms) -> Array:
        """The misfit below which these terms would beat `score`; negative if none can."""
        rest = score - self.cost(terms)
        if self.variance is None:
            misfit = jnp.exp(rest * self.price)
            return jnp.where(misfit > self.floor, misfit, -1)
        return rest * jnp.maximum(self.variance * self.price, self.floor)

    def faults(self, fit: Solution) -> Array:
        """How far a fit is from being allowed as the result; it ranks before the score."""
        count = fit.terms.size
        miscount = jnp.maximum(count - self.most, 0) + jnp.maximum(self.least - count, 0)
        return 2 * miscount + (fit.collapsed & (count > self.least)).astype(np.int32)

    def is_poor(self, fit: Solution) -> Array:
        """Whether so much is unexplained that what looks like noise may be many tones."""
        return fit.misfit > _POOR * self.problem.size

    def room(self, terms: Terms) -> Array:
        """The most terms that fit in the slots and leave a degree of freedom."""
        slots = len(terms.shape) - int(self.problem.domain.has_offset)
        return jnp.minimum((self.problem.freedom(0).astype(np.int32) - 1) // 3, slots)


def _like(lanes: Array, other: Array) -> Array:
    return jnp.broadcast_to(lanes, other.shape)
