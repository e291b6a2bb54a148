"""The noise within a band, where what a fit has left outside it may be louder or quieter."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.lanes import divide, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import NEAR_EDGE, Domain
from ..model.signal import Signal
from ..numerics.sums import max_along, min_along, sum_along, total
from .problem import Observations, Span, prepare
from .result import from_signal, residual_of
from .terms import Spot

_LEAST_REACH = 12  # cycles to each side of the band's middle, over which the level is measured
_HOLE = 1.0  # widths of a fitted term's peak, within which it has taken the noise with it
_CLIP = 5.0  # times the level
_DEVIATIONS = 3.5  # by which the level must differ from the mean over all frequencies
_PARTS, _TILT_LIMIT = 4, 14  # of the band, and of the χ² of their levels
_USUAL_PRICE = 18  # of a term, in χ²


class BandNoise(NamedTuple):
    deviation: Any  # of each real number in the data, if all noise were like that in the band
    differs: Any  # from that elsewhere
    contrast: Any  # the factor on the price of a term
    tilted: Any  # within the band

    @staticmethod
    def plain(shape: tuple[int, ...], dtype: Any) -> "BandNoise":
        """For a fit that has no band."""
        one, no = np.ones(shape, dtype), np.zeros(shape, bool)
        return BandNoise(one, no, one, ~no)


@dataclasses.dataclass(frozen=True)
class MeasureBand:
    domain: Domain
    channels = 1

    def __call__(self, series: Observations, span: Span, signal: Signal) -> BandNoise:
        problem = prepare(self.domain, series, span)
        domain, (terms, weights) = problem.domain, from_signal(problem, signal)
        residual = computed_once(residual_of(problem, terms, weights))
        power = computed_once(domain.periodogram(residual) / (2 * problem.share)[None])
        cycles = domain.grid(power) + 0 * power

        assert problem.band is not None
        low, high = jnp.clip(problem.band, min_along(cycles)[None], max_along(cycles)[None])
        reach = jnp.maximum((high - low) / 2, _LEAST_REACH)
        place = (cycles - ((low + high) / 2)[None]) / reach[None]
        distance = terms.distances_to(domain, Spot(cycles, None))
        apart = min_along(distance / (terms.spot.width + 0 * terms.cycles)[:, None])
        among = (jnp.abs(place) <= 1) & (apart > _HOLE) & (jnp.abs(cycles) > NEAR_EDGE)
        among = computed_once((among & (power > 0)).astype(power.dtype))

        def mean(x: Array, among: Array) -> Array:
            return divide(sum_along(x * among), sum_along(among))

        level = jnp.exp(mean(jnp.log(jnp.where(among > 0, power, 1)), among) + np.euler_gamma)
        for _ in range(2):
            clipped = computed_once(jnp.minimum(power, _CLIP * level[None]))
            level = mean(clipped, among)
        per_point = domain.grid_step * problem.share
        bins = jnp.maximum(sum_along(among) * per_point, 1)

        part = jnp.minimum(jnp.floor((place + 1) * (_PARTS / 2)), _PARTS - 1)
        parts = [among * (part == k).astype(among.dtype) for k in range(_PARTS)]
        ratios = stacked(*(divide(mean(clipped, x), level) for x in parts))
        counts = stacked(*map(sum_along, parts)) * per_point[None]
        tilt = sum_along(counts * 2 * (ratios - 1 - jnp.log(jnp.where(ratios > 0, ratios, 1))))

        spent = (2 + terms.per_slot) * terms.size.astype(level.dtype)
        ratio = divide(level * jnp.maximum(problem.spare - spent, 1), total(residual**2))
        differs = (ratio > 0) & (jnp.abs(jnp.log(ratio)) * jnp.sqrt(bins) > _DEVIATIONS)
        margin = jnp.exp(jnp.minimum(_USUAL_PRICE / (4 * bins), 1))  # as in an F test
        return BandNoise(
            jnp.sqrt(level) / problem.deviation(jnp.ones_like(level)),
            differs,
            jnp.where(differs, ratio * margin, 1),
            tilt > _TILT_LIMIT,
        )
