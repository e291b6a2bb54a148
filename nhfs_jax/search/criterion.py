"""Which of two fits with different terms is the better one."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.lanes import positions
from ..least_squares import colour
from ..least_squares.group import Group
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms
from ..numerics.sums import sum_along
from .noise import Noise
from .resolution import NEAR, are_close, are_resolved
from .side_lobes import SideLobes

# In units of the price of a term. A hyperbolic term must fit clearly better than a cosine, and a
# term pinned to an edge has one parameter in place of three, and a held one has two.
_HYPERBOLIC_SURCHARGE = 0.5
_PINNED_DISCOUNT = 0.4
_HELD_DISCOUNT = 0.25
_POOR = 0.1  # of the data's energy, which is one more tone among ten like it


def false_alarm_price(group: Group, rate: float, channels: Array | None) -> Array:
    """The χ² that the best term removes from white noise with this chance.

    Summed over C channels, the highest peak of a periodogram over M bins exceeds χ² = 2z with about
    the probability M z^(C - ½) exp(-z) / (C - 1)!. A free decay makes that √z times as likely.
    C is the number of independent `channels`, or 1 for None.
    """
    bins = group.summed(group.channels.independent_peaks) / group.count
    base = jnp.log(jnp.maximum(bins, 1)) - math.log(rate)
    if channels is None:
        z = base
        for _ in range(2):
            z = base + 0.5 * (1 + group.domain.damped) * jnp.log(z)
        return 2 * z
    power = channels - 0.5 * (not group.domain.damped)
    z, base = base + 2 * channels, base - lax.lgamma(channels)
    for _ in range(4):  # Newton's steps
        z -= (z - base - power * jnp.log(z)) / (1 - power / z)
    return 2 * z


class Criterion(NamedTuple):
    """A score that falls by one for each `price`, in χ², that a fit gains, and rises by one a term.

    With unknown noise the gain is that of an F test: each term's degrees of freedom times the fall
    in the log of the misfit. Under coloured noise a term costs more where the noise is louder.
    """

    group: Group
    price: Array
    floor: Array  # a misfit below this counts as none
    noise: Noise
    least: Array  # the numbers of terms that a result may have
    most: Array
    side_lobes: SideLobes | None = None
    by_sigma: Array | None = None  # the variance of a row if `noise` were 1, which it often is

    def loudness_at(self, cycles: Array) -> Array | float:
        loudness = self.noise.loudness
        return 1.0 if loudness is None else colour.at(self.group, loudness, cycles)

    def levelled(self, power: Array) -> Array:
        """A periodogram, or several, as if the noise were everywhere of the common level."""
        if self.noise.loudness is None:
            return power
        return power / _like(colour.on_grid(self.group, self.noise.loudness), power)

    def mean_square(self, fit: Solution) -> Array:
        """The misfit for each degree of freedom."""
        return fit.misfit / jnp.maximum(self.group.freedom(fit.terms.size), 1)

    def worth(self, fit: Solution) -> Array:
        """That of each term, as if the noise at its place were of the common level."""
        return fit.worth / self.loudness_at(fit.terms.place)

    def uncertainty(self, fit: Solution) -> Array:
        """The variance of each term's place."""
        noise = self.noise.variance(self.mean_square(fit))
        return fit.variance * noise[None] * self.loudness_at(fit.terms.place)

    def is_blurred(self, fit: Solution) -> Array:
        """Whether the data barely tell two of the terms apart."""
        resolved = are_resolved(fit.terms, fit.gaps, self.uncertainty(fit))
        return jnp.any(are_close(fit, NEAR) & ~resolved, axis=0)

    def unit(self, count: Array) -> Array:
        """What the last of so many terms adds to the score. `count` may have leading axes."""
        share = 1 / jnp.maximum(
            _like(self.group.freedom(0), count)
            - _like(self.group.per_term, count) * count.astype(self.price.dtype),
            1,
        )
        return self.noise.either(share, lambda: jnp.ones_like(share))

    def cost(self, terms: Terms) -> Array:
        """For terms that lie without gaps."""
        parts = (
            (terms.used, 1),
            (terms.used & ~terms.free, -_PINNED_DISCOUNT),
            (terms.held, -_HELD_DISCOUNT),
            (terms.hyperbolic, _HYPERBOLIC_SURCHARGE),
        )
        prices = sum(price * slots.astype(self.price.dtype) for slots, price in parts)
        units = self.unit(positions(terms.shape) + 1 - int(self.group.domain.has_offset))
        return sum_along(units * prices * self.loudness_at(terms.place))

    def badness(self, misfit: Array) -> Array:
        """The misfit's part of the score. `misfit` may have leading axes."""
        price, floor = _like(self.noise.scaled(self.price), misfit), _like(self.floor, misfit)
        learned = jnp.log(jnp.maximum(misfit, floor)) / price
        return self.noise.either(learned, lambda: misfit / jnp.maximum(price, floor))

    def score(self, fit: Solution) -> Array:
        """Lower is better. Compare differences with `unit`."""
        return self.badness(fit.misfit) + self.cost(fit.terms)

    def misfit_for(self, score: Array, terms: Terms) -> Array:
        """The misfit below which these terms would beat `score`; negative if none can."""
        rest, price = score - self.cost(terms), self.noise.scaled(self.price)
        misfit = jnp.exp(rest * price)
        learned = jnp.where(misfit > self.floor, misfit, -1)
        return self.noise.either(learned, lambda: rest * jnp.maximum(price, self.floor))

    def faults(self, fit: Solution) -> Array:
        """How far a fit is from being allowed as the result; it ranks before the score."""
        count = fit.terms.size
        miscount = jnp.maximum(count - self.most, 0) + jnp.maximum(self.least - count, 0)
        return 2 * miscount + (fit.collapsed & (count > self.least)).astype(np.int32)

    def is_poor(self, fit: Solution) -> Array:
        """Whether so much is unexplained that what looks like noise may be many tones."""
        return (fit.misfit > _POOR * self.group.size) & self.noise.is_white

    def room(self, terms: Terms) -> Array:
        """The most terms that fit in the slots and leave a degree of freedom."""
        slots = len(terms.shape) - int(self.group.domain.has_offset)
        return jnp.minimum(
            ((self.group.freedom(0) - 1) // self.group.per_term).astype(np.int32), slots
        )


def _like(lanes: Any, other: Array) -> Array:
    return jnp.broadcast_to(lanes, other.shape) if jnp.ndim(lanes) else lanes
