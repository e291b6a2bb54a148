"""Where more terms would help most: the peaks of the residual's periodogram."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..domains.domain import Domain
from ..least_squares.terms import Terms
from ..numerics.control import repeat
from ..numerics.lanes import along, computed_once, divide, pick, positions, stacked
from ..numerics.sums import argmax_rows, max_along, min_along

_MOST_CANDIDATES = 1024
_LOBE_MARGIN = 2  # a peak must be this many times as high as stronger ones' side lobes can be
_APART = 1.4  # cycles from a stronger peak, and a little more from a term


class Peaks(NamedTuple):
    cycles: Array
    gain: Array  # the misfit that a term there is likely to remove; 0 where there is no peak


def summits(domain: Domain, power: Array, top: Array) -> Peaks:
    """The peaks at the grid points `top`, from a parabola through three points."""
    rows = jnp.clip(stacked(top - 1, top, top + 1), 0, len(power) - 1)
    below, height, above = jnp.sqrt(pick(power, rows))
    shift = jnp.clip(divide(above - below, 2 * (2 * height - above - below)), -0.5, 0.5)
    cycles = pick(domain.grid(power.dtype), top) + shift * domain.grid_step
    height += (above - below) * shift / 4
    return Peaks(jnp.clip(cycles, 0.25, domain.nyquist - 0.25), height**2)


def _candidates(power: Array) -> tuple[Array, Array]:
    """The heights and the grid points of the local maxima: the best of each short run."""
    run = max(2, -(-len(power) // _MOST_CANDIDATES))
    size = run * -(-len(power) // run)
    padded = computed_once(jnp.pad(power, ((1, 1 + size - len(power)), (0, 0))))
    power = padded[1:-1]
    power = jnp.where((power >= padded[:-2]) & (power >= padded[2:]), power, 0)
    runs = computed_once(power).reshape(-1, run, power.shape[-1])
    height = computed_once(max_along(runs, 1))
    within = min_along(
        jnp.where(runs == height[:, None], along(runs, 1).astype(runs.dtype), run), 1
    )
    return computed_once((jnp.sqrt(height), run * along(height) + within.astype(np.int32)))


def clear_peaks(domain: Domain, power: Array, terms: Terms, share: Array, wanted: Array) -> Peaks:
    """The highest peak, then up to `wanted` in all that stand clear of the stronger ones' lobes.

    `share` is that of the samples that are observed.
    """
    height, point = _candidates(power)
    place, leak = computed_once(pick(domain.grid(power.dtype), point)), (1 - share) / share
    most = min(len(terms.cycles), max(6, len(power) // 32))

    def take(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tops, shadow, _ = state
        clear = computed_once(jnp.where(height > _LOBE_MARGIN * shadow, height, 0))
        best, found = computed_once((argmax_rows(clear), max_along(clear)))
        distance = jnp.abs(place - computed_once(pick(place, best))[None])
        lobe = found[None] * (1 / (math.pi * distance) + leak[None])
        shadow = jnp.where(distance < _APART, jnp.inf, shadow + lobe)
        taken = (found > 0) & (turn < wanted)
        return jnp.where((positions(tops) == turn) & taken[None], best[None], tops), shadow, taken

    nothing = jnp.full((most, power.shape[-1]), -1, np.int32), jnp.zeros_like(height), wanted > 0
    tops = repeat(lambda state: jnp.any(state[2]), most, take, nothing)[0]
    cycles, gain = summits(domain, power, pick(point, jnp.maximum(tops, 0)))
    # A term that is slightly off leaves peaks beside it, which go when it has moved.
    apart = jnp.abs(cycles[None] - jnp.where(terms.used, terms.place, np.inf)[:, None])
    usable = (tops >= 0) & ((positions(tops) == 0) | (min_along(apart) > 1.5 * _APART))
    return Peaks(computed_once(cycles), jnp.where(usable, gain / share[None], 0))
