"""The side lobes that a mask or uneven times give each tone: where it has its aliases."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ..backend.lanes import pick, stacked
from ..backend.workarounds import computed_once
from ..domains.series import SeriesDomain
from ..least_squares.colour import bins_in_a_cycle
from ..least_squares.group import Group
from ..numerics.sums import argmax_rows, max_along
from .peaks import are_summits, summits

_NEAR = 8  # cycles; nearer lobes come from a long gap, and further ones from gaps that recur
_GAPPY = 0.9  # with more than this share observed, there are no fringes to speak of
_BY_CHANCE = 0.4  # some dozens of random times have lobes up to this height
_CLEARLY_HIGHER = 1.1  # where times recur, a lobe and its mirror tie but for the grid


class SideLobes(NamedTuple):
    """The highest near one, and the highest far one."""

    shift: Float[Array, "2 lanes"]  # in cycles
    height: Float[Array, "2 lanes"]  # as a share of the main lobe's power
    leak: Float[Array, " lanes"]  # the share of a tone's amplitude that may show anywhere
    fringed: Bool[Array, " lanes"]  # the highest peak may well be an alias
    redundant: Float[Array, " lanes"]  # the numbers of a series that tell no tone from another


def side_lobes_of(group: Group) -> SideLobes | None:
    problem, domain = group.channels, group.domain
    if isinstance(domain, SeriesDomain):
        return _of_times(group, domain)
    if problem.observed is None:
        return None
    (power, cycles), share = _spectral_window(group), group.observed_share
    near_and_far = jnp.abs(cycles) < _NEAR, jnp.abs(cycles) >= _NEAR
    shift, height = _highest(power, cycles, domain.grid_step, *near_and_far)
    return SideLobes(shift, height, (1 - share) / share, share < _GAPPY, 0 * share)


def _spectral_window(group: Group) -> tuple[Array, Array]:
    power, cycles = group.domain.spectral_window(group.channels.observed)
    return computed_once(group.summed(power) / group.count), cycles


def _highest(power: Array, cycles: Array, step: float, *ranges: Array) -> tuple[Array, Array]:
    """The place and the height of the highest side lobe in each range."""
    tops = are_summits(jnp.pad(power, ((1, 1), (0, 0)))) & (jnp.abs(cycles) > 0.5)
    heights = computed_once([jnp.where(tops & among, power, 0) for among in ranges])
    top = stacked(*map(argmax_rows, heights))
    shift = pick(cycles, top) + step * summits(power, top)[0]
    return jnp.abs(shift), stacked(*map(max_along, heights))


def _of_times(group: Group, domain: SeriesDomain) -> SideLobes:
    """Only those lobes count that lead from one place in the band to another."""
    low, high = group.first(domain.points.band)[:, None]
    power, cycles = _spectral_window(group)
    ranges = cycles < _NEAR, (cycles >= _NEAR) & (cycles < high - low + 1)
    shift, height = _highest(power, cycles, domain.grid_step, *ranges)
    if not domain.is_complex:  # a cosine at s also has aliases at each lobe less s
        power = group.summed(domain.self_products(None, None)[1].power()) / group.count
        cycles = 2 * domain.grid(power)
        mirrors = (cycles >= _NEAR) & (cycles < 2 * high)
        far = _highest(computed_once(power), cycles, 2 * domain.grid_step, mirrors)
        higher = far[1][0] > _CLEARLY_HIGHER * height[1]
        shift, height = (
            stacked(own[0], jnp.where(higher, other[0], own[1]))
            for own, other in zip((shift, height), far, strict=True)
        )
    fringed = max_along(height) > _BY_CHANCE
    leak = jnp.sqrt(jnp.where(fringed, max_along(height), height[1]))
    # Long gaps leave a band fewer numbers of its own than it has bins.
    bins = (2 * (high - low)[0] + 1) * group.summed(bins_in_a_cycle(group.channels))
    spare = jnp.where(height[0] > _BY_CHANCE, group.freedom(0) - bins, 0)
    return SideLobes(
        shift, height, leak, fringed, jnp.maximum(group.summed(domain.repeats()), spare)
    )
