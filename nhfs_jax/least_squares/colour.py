"""The level of noise whose spectrum is smooth but unknown, from the periodogram of a residual.

About each of some *knots*, a power of the frequency is fitted to the bins within reach. It starts
from their logarithms, which a tone barely moves. Steps of Fisher's scoring then bring it to their
mean, with high peaks clipped, and with the hole that each fitted term leaves filled in.

The periodogram is that of the masked residual. So the level includes what a mask spreads from loud
frequencies to quiet ones, as do the errors of least squares. Long gaps also make neighbouring
frequencies alike: there are fewer bins within reach, and the holes are wider. A level that rests on
very few is not believed to lie below the mean of all.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..backend.control import loop
from ..backend.lanes import choose, pick
from ..backend.workarounds import computed_once
from ..domains.domain import NEAR_EDGE, Domain
from ..numerics.sums import count_along, sum_along
from .group import Group
from .problem import Problem
from .terms import Terms

_LEAST_REACH = 12  # cycles to each side
_POINTS = 64  # of the periodogram, for each knot
_SLOPE_PRIOR = 2.0  # the deviation of the power of the frequency; it matters far from 0
_CLIP = 5.0  # times the level
_SCORING_STEPS = 4
_HOLE = 0.68  # cycles; the half width that makes a hole as large as a term's three parameters
_VAGUE = 0.5  # the scatter from which a level is drawn up to the mean; at 1 more, all the way


class _Knots(NamedTuple):
    """In the cycles of `Domain.full_grid`. All but the first two are shaped (points, knots)."""

    cycles: np.ndarray  # rising
    variance: np.ndarray  # of the log of the level there
    rows: np.ndarray  # of the periodogram
    mean: np.ndarray  # the weights of a mean
    slope: np.ndarray  # those of a slope in the log of the frequency
    log_offset: np.ndarray  # that log, less its value at the knot


def _knot(grid: np.ndarray, side: np.ndarray, place: float, reach: float) -> tuple:
    distance, fewest = np.abs(grid[side] - place), min(len(side), _LEAST_REACH * 2) - 1
    reach = max(reach, 1.01 * np.partition(distance, fewest)[fewest])
    near = side[distance < reach]
    rows = near[np.linspace(0, len(near) - 1, _POINTS).round().astype(int)]
    mean = 1 - ((grid[rows] - place) / reach) ** 2
    mean /= mean.sum()
    bins = min(len(np.unique(np.round(grid[rows]))), _POINTS)
    log_offset = np.log(np.maximum(np.abs(grid[rows]), 0.25) / abs(place))
    centred = log_offset - mean @ log_offset
    slope = mean * centred / (mean @ centred**2 + 1 / (bins * _SLOPE_PRIOR**2))
    variance = np.sum((mean - slope * (mean @ log_offset)) ** 2) * _POINTS / bins
    return place, variance, rows.astype(np.int32), mean, slope, log_offset


@functools.lru_cache(maxsize=32)
def _knots(unsized: Domain) -> _Knots:
    grid, knots = unsized.full_grid(), []
    sides = [side for sign in (-1, 1) if len(side := np.flatnonzero(sign * grid > NEAR_EDGE))]
    for side in sides or [np.arange(len(grid))]:
        sizes, sign = np.sort(np.abs(grid[side])), 1 if grid[side[-1]] > 0 else -1
        place, last = 0.5, max(sizes[-1], 0.75)
        while True:
            reach = max(_LEAST_REACH, min(place / 2, last / 32))
            knots.append(_knot(grid, side, sign * place, reach))
            if place >= last:
                break
            following = sizes[min(int(np.searchsorted(sizes, place)), len(sizes) - 1)]
            place = min(max(place + min(place / 2, reach / 3), following), last)
    knots.sort(key=lambda knot: knot[0])
    return _Knots(*(np.array(x).T for x in zip(*knots, strict=True)))


def knot_cycles(group: Group) -> np.ndarray:
    return _knots(group.folded.unsized).cycles


class Level(NamedTuple):
    variance: Float[Array, "knots lanes"]  # of a row of white noise that is as loud
    scatter: Float[Array, "knots lanes"]  # the variance of its log, as an estimate


def bins_in_a_cycle(problem: Problem) -> Array:
    """The independent ones of the periodogram, nearby. Complete data have 1."""
    if problem.observed is None and problem.points is None:
        return jnp.ones_like(problem.size)
    power, cycles = problem.domain.spectral_window(problem.observed)
    beside = sum_along(jnp.where((cycles > 0) & (cycles < _LEAST_REACH), power, 0))
    return jnp.minimum(1 / (problem.domain.grid_step * (1 + 2 * beside)), 1)


def level(
    group: Group, power: Array, terms: Terms, seen: tuple[Array, Array], scored: Array
) -> Level:
    """That of `power`, which `terms` have left, at each knot.

    `seen` holds the share of the window that is observed, and the `bins_in_a_cycle`.
    In lanes that are not `scored` it is the mean of the logarithms, too low on bumps and slopes.
    """
    domain, knots = group.domain, _knots(group.folded.unsized)
    mean, slope, offset = (x.astype(power.dtype)[..., None] for x in knots[3:])
    centre, (share, bins) = np.sum(mean * offset, axis=0), seen
    overall = jnp.log(sum_along(power) / len(power) + jnp.finfo(power.dtype).tiny)
    power = computed_once(jnp.maximum(power[knots.rows], jnp.finfo(power.dtype).tiny))
    logs, cycles = computed_once(jnp.log(power)), domain.grid(power)[knots.rows]

    width = terms.spot.width / bins[None] + 0 * terms.cycles
    place, depth = domain.wrapped(terms.place), jnp.where(terms.used, 1 / terms.spot.width, 0)
    distance = (cycles[None] - place[:, None, None]) / (_HOLE * width[:, None, None])
    holes = computed_once(jnp.minimum(sum_along(depth[:, None, None] / (1 + distance**4)), 0.9))

    def score(_: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        ratio = jnp.exp(logs - line[0][None] - line[1][None] * (offset - centre[None]))
        ratio = computed_once(jnp.minimum(ratio, _CLIP) + holes)
        excess = jnp.maximum(sum_along(mean * ratio), 0.01)
        return line[0] + jnp.log(excess), line[1] + 0.7 * sum_along(slope * ratio) / excess

    line = sum_along(mean * logs) + np.euler_gamma, sum_along(slope * logs)
    height, power_law = choose(scored, loop(0, _SCORING_STEPS, score, line), (line[0], 0 * line[1]))
    leverage = np.abs(mean - slope * centre[None])
    left = 1 - sum_along(holes * (leverage / leverage.sum(axis=0, keepdims=True)))
    scatter = knots.variance.astype(power.dtype)[:, None] / (left**2 * (bins * domain.filled)[None])
    own = height - power_law * centre
    own += jnp.clip(scatter - _VAGUE, 0, 1) * jnp.maximum(overall[None] - own, 0)
    return Level(jnp.exp(own) / (2 * share[None]), scatter)


def _between(values: Array, knots: Any, above: Any, cycles: Any) -> Array:
    """Geometrically, from the knots on each side."""
    above = jnp.clip(above, 1, len(knots) - 1) + jnp.zeros((1, values.shape[-1]), np.int32)
    low, high = (pick(knots[:, None], above - k) for k in (1, 0))
    part, logs = jnp.clip((cycles - low) / (high - low), 0, 1), computed_once(jnp.log(values))
    return computed_once(jnp.exp((1 - part) * pick(logs, above - 1) + part * pick(logs, above)))


def at(group: Group, values: Float[Array, "knots lanes"], cycles: Array) -> Array:
    """Values at the knots, carried over to each lane's own places."""
    knots = _knots(group.folded.unsized).cycles.astype(values.dtype)
    cycles = group.domain.on_full_grid(cycles)
    return _between(values, knots, count_along(cycles[None] > knots[:, None, None]), cycles)


def on_grid(group: Group, values: Float[Array, "knots lanes"]) -> Float[Array, "grid lanes"]:
    """The same for the grid of the periodogram."""
    unsized = group.folded.unsized
    knots, grid = (x.astype(values.dtype) for x in (_knots(unsized).cycles, unsized.full_grid()))
    above = np.searchsorted(knots, grid).astype(np.int32)
    return _between(values, knots, above[:, None], grid[:, None])
