"""Where more terms would help most: the peaks of the residual's periodogram."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import loop, repeat
from ..backend.lanes import along, divide, pick, positions, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..least_squares.group import Group
from ..least_squares.terms import Spot, Terms
from ..numerics.sums import argmax_rows, max_along, min_along, sum_along
from .resolution import CLOSE, NEAR

OFF_EDGE = 0.25  # cycles; at an edge the misfit has no slope that a new term could follow
_MOST_CANDIDATES = 1024  # each peak that is taken costs a pass over them
_LEAST_AT_ONCE, _POINTS_FOR_A_PEAK = 6, 32  # denser peaks lie in one another's side lobes
_LOBE_MARGIN = 2  # a peak must be this many times as high as stronger ones' side lobes can be
_BINS_IN_BAND = 16  # over which the spectrum of noise is about level
_HOLE = 1.5  # bins: the width of the dip that a fitted term leaves
# Noise's ratio scatters by 1.5 over the root of its bins, with a long tail. This is six times that.
_SPIKY = 9


class Peaks(NamedTuple):
    spot: Spot
    gain: Array  # the misfit that a term there is likely to remove; 0 where there is no peak


def are_summits(padded: Array) -> Array:
    """The local maxima of all rows but the first and the last."""
    return (padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:])


def cycles_at(domain: Domain, top: Array, shift: Array) -> Array:
    """Those `shift` steps from the grid points `top`, kept off the edges."""
    cycles = pick(domain.grid(shift), top) + shift * domain.grid_step
    return cycles if domain.is_complex else jnp.clip(cycles, OFF_EDGE, domain.nyquist - OFF_EDGE)


def summits(power: Array, top: Array) -> tuple[Array, Array]:
    """The steps from the grid points `top` to their peaks, and the heights, from parabolas."""
    rows = jnp.clip(stacked(top - 1, top, top + 1), 0, len(power) - 1)
    below, height, above = jnp.sqrt(pick(power, rows))
    shift = jnp.clip(divide(above - below, 2 * (2 * height - above - below)), -0.5, 0.5)
    return shift, (height + (above - below) * shift / 4) ** 2


def _best_decays(domain: Domain, powers: Array) -> tuple[Array, Array | None]:
    """The highest of the periodograms at each grid point, and its decay."""
    if not domain.damped:
        return powers[0], None
    powers = computed_once(powers)
    power, decay = powers[0], jnp.zeros_like(powers[0])
    for other, trial in zip(powers[1:], domain.trial_decays[1:], strict=True):
        power, decay = jnp.maximum(power, other), jnp.where(other > power, trial, decay)
    return computed_once((power, decay))


def _candidates(power: Array) -> tuple[Array, Array]:
    """The heights and the grid points of the local maxima: the best of each short run."""
    run = max(2, -(-len(power) // _MOST_CANDIDATES))
    size = run * -(-len(power) // run)
    padded = computed_once(jnp.pad(power, ((1, 1 + size - len(power)), (0, 0))))
    power = jnp.where(are_summits(padded), padded[1:-1], 0)
    runs = computed_once(power).reshape(-1, run, power.shape[-1])
    height = computed_once(max_along(runs, 1))
    within = min_along(
        jnp.where(runs == height[:, None], along(runs, 1).astype(runs.dtype), run), 1
    )
    return computed_once((jnp.sqrt(height), run * along(height) + within.astype(np.int32)))


def clear_peaks(
    domain: Domain,
    powers: Array,
    terms: Terms,
    leak: Array,
    wanted: Array,
    passed: Array | None = None,
) -> Peaks:
    """The highest peak, then up to `wanted` in all that stand clear of the stronger ones' lobes.

    `leak` is the share of a peak's height that may show at any distance. So many of the highest
    are `passed` over.
    """
    power, decays = _best_decays(domain, powers)
    height, point = _candidates(power)
    if passed is not None:

        def without_highest(turn: Array, height: Array) -> Array:
            return jnp.where((height == max_along(height)[None]) & (turn < passed)[None], 0, height)

        height = loop(0, jnp.max(passed), without_highest, height)

    def picked(spots: Spot, rows: Array) -> Spot:
        return computed_once(jax.tree.map(lambda x: pick(x, rows), spots))

    spots = picked(Spot(domain.grid(power), decays), point)
    most = min(len(terms.cycles), max(_LEAST_AT_ONCE, len(power) // _POINTS_FOR_A_PEAK))

    def take(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tops, shadow, _ = state
        clear = computed_once(jnp.where(height > _LOBE_MARGIN * shadow, height, 0))
        best, found = computed_once((argmax_rows(clear), max_along(clear)))
        distance = spots.distance(domain, picked(spots, best[None]))
        lobe = found[None] * (1 / (math.pi * distance) + leak[None])
        shadow = jnp.where(distance < CLOSE, jnp.inf, shadow + lobe)
        taken = (found > 0) & (turn < wanted)
        return jnp.where((positions(tops) == turn) & taken[None], best[None], tops), shadow, taken

    nothing = jnp.full((most, power.shape[-1]), -1, np.int32), jnp.zeros_like(height), wanted > 0
    tops = repeat(lambda state: jnp.any(state[2]), most, take, nothing)[0]
    rows = jnp.maximum(tops, 0)
    top = pick(point, rows)
    shift, gain = summits(power, top)
    peaks = computed_once(Spot(cycles_at(domain, top, shift), picked(spots, rows).decay))
    # A term that is slightly off leaves peaks beside it, which go when it has moved.
    apart = terms.distances_to(domain, peaks)
    usable = (tops >= 0) & ((positions(tops) == 0) | (min_along(apart) > NEAR))
    return Peaks(peaks, jnp.where(usable, gain, 0))


def is_spiky(group: Group, power: Array, terms: Terms) -> Array:
    """Whether a periodogram varies from bin to bin far more than that of noise of any colour.

    Within a narrow band, the mean square of noise's periodogram is twice the square of its mean.
    The hole that a fitted term leaves adds to that. Outside the band, `power` is 0.
    """
    domain, share = group.domain, group.observed_share
    grid = domain.full_grid()
    stride = max(1, round(0.5 / np.min(np.diff(grid), initial=0.5)))
    power, size = power[::stride], 2 * _BINS_IN_BAND
    bands = computed_once(power[: len(power) // size * size]).reshape(-1, size, power.shape[-1])
    if not len(bands):
        return jnp.zeros_like(share, bool)
    sums, squares = computed_once((sum_along(bands, 1), sum_along(bands**2, 1)))
    ratios, count = divide(size * squares, sums**2), jnp.full_like(share, len(bands))
    if group.folded.band is not None:
        inside = (min_along(bands, 1) > 0).astype(power.dtype)
        ratios, count = ratios * inside, jnp.maximum(sum_along(inside), 1)
    ratio, bins = sum_along(ratios) / count, count * _BINS_IN_BAND * domain.filled * share
    bins = jnp.minimum(bins, group.first(group.channels.count) / 2)  # a band may hold more
    holes = _HOLE * terms.size.astype(power.dtype) / bins
    return ratio * (1 - holes) > 2 + _SPIKY / jnp.sqrt(bins) / share
