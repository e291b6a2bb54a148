"""The tests of a residual, for a model that is no search's result."""

import functools

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide
from ..backend.workarounds import computed_once
from ..domains.series import SeriesDomain
from ..least_squares.group import Group
from ..least_squares.leverage import unshrunk
from ..least_squares.problem import Problem
from ..least_squares.whiteness import colour_beside
from ..model.doubts import Causes, Doubt
from ..numerics.sums import max_along, total
from .leverage import excess_scatter
from .misfit import COLOUR_LIMIT, residual_doubts, tells_of_noise
from .weighting import FOLLOWING_LIMIT, size_correlation

_PEAK_LIMIT = 8.0  # beyond the log of the number of peaks; noise passes it in one signal of 1,000


def model_doubts(
    problem: Problem,
    data: Array,
    left: Array,
    directions: Array,
    freedom: Array,
    variance: Array | None,
) -> Causes:
    """For what a model has `left` of the `data` by fitting these `directions`, all as numbers."""
    domain, group = problem.domain, Group.of(problem, 1)
    residual = computed_once(domain.rows(left))
    misfit = computed_once(total(residual**2))
    colour = functools.partial(colour_beside, domain, directions, COLOUR_LIMIT)
    flaws = dict(residual_doubts(group, residual, misfit, freedom, variance, colour))
    telling = tells_of_noise(problem, misfit, freedom, variance)

    def also(doubt: Doubt, lanes: Array) -> None:
        flaws[doubt] = flaws.get(doubt, False) | (lanes & telling)

    # A search would have fitted a tone that is left over, however little it colours the rest.
    peak = max_along(computed_once(group.in_band(domain.periodogram(residual))))
    share = jnp.minimum(divide(peak, misfit * problem.share), 1)
    price = 2 * (jnp.log(jnp.maximum(problem.independent_peaks, 1)) + _PEAK_LIMIT)
    also(Doubt.NOT_WHITE, -(freedom - 2) * jnp.log1p(-share) > price)
    if domain.in_time:
        weighted = left if problem.points is None else residual
        following = size_correlation(data - left, weighted, problem.count)
        also(Doubt.CHANGING_NOISE, following > FOLLOWING_LIMIT)
    if isinstance(domain, SeriesDomain):
        weight = domain.by_row(domain.points.weight**2)
        factor = unshrunk(weight, (problem.count - freedom)[None])
        excess, alone = excess_scatter(residual, misfit, weight, factor)
        also(Doubt.OUTLIERS, alone)
        also(Doubt.EXTRA_SCATTER, excess & ~flaws[Doubt.OUTLIERS])
    if variance is not None:
        allowed = 2 * (jnp.maximum(freedom, 1) + price)
        flaws[Doubt.MISFIT_LEFT] = misfit > problem.exact + variance * allowed
    return flaws
