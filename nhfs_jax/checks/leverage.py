"""The checks of a series' most precise values.

They draw the fit to themselves. So if they are worse than their errors say, false terms take up
their misfit, and the other checks see little.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import divide
from ..backend.workarounds import computed_once
from ..least_squares.basis import Basis
from ..least_squares.leverage import centred, leverage, unshrunk
from ..least_squares.local_model import Solution
from ..model.doubts import Causes, Doubt
from ..numerics.sums import max_along, min_along, sum_along, total
from ..search.criterion import Criterion
from .misfit import tells_of_noise

_WEAK = 4  # prices of a term
_EXCESS_LIMIT = 2.6  # in deviations of a correlation
_INSTEAD_LIMIT = 1.75  # the same in place of a term that barely pays for itself
_LARGEST_SHARE = 0.3  # of the misfit in one value; more is an outlier, and not scatter
_LEAST_SPREAD = 0.1  # of the logs of weights that differ


def leverage_doubts(criterion: Criterion, fit: Solution, residual: Array, flaws: Causes) -> Causes:
    """`flaws` and what these checks add to them, for each channel's `residual`."""
    group, problem = criterion.group, criterion.group.channels
    share, parameters = leverage(group, fit.terms)
    factor, misfit = computed_once((unshrunk(share, parameters), total(residual**2)))
    stray, instead = _weak_terms(criterion, fit, residual, misfit, (share, factor))
    telling = tells_of_noise(problem, misfit, problem.count - parameters[0])
    found = *excess_scatter(residual, misfit, share, factor), instead
    excess, alone, instead = (group.any(telling & x) for x in found)
    spiked = flaws.get(Doubt.OUTLIERS, np.False_) | alone | (stray & ~excess)
    return {**flaws, Doubt.OUTLIERS: spiked, Doubt.EXTRA_SCATTER: (excess | instead) & ~spiked}


def excess_scatter(
    residual: Array, misfit: Array, share: Array, factor: Array
) -> tuple[Array, Array]:
    """Whether the misfit grows with the weight, and whether one value makes it so."""
    sizes = computed_once(jnp.abs(residual[0]) * jnp.sqrt(factor))
    excess = _correlation(share, sizes) > _EXCESS_LIMIT
    return excess, excess & (max_along(sizes) ** 2 > _LARGEST_SHARE * misfit)


def _correlation(share: Array, sizes: Array) -> Array:
    """That of the misfit's size with the log of the weight, over its deviation."""
    logs, sizes = centred(jnp.log(share), share), centred(sizes, share)
    spread = divide(sum_along(logs**2), sum_along(jnp.sign(share))) + _LEAST_SPREAD**2
    return divide(sum_along(logs * sizes), jnp.sqrt(spread * sum_along(sizes**2)))


def _weak_terms(
    criterion: Criterion, fit: Solution, residual: Array, misfit: Array, rows: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Whether one stray value would explain as much as a weak term, and whether scatter would.

    The latter is for each channel. `rows` holds each one's share, and its `unshrunk` factor.
    """
    group, terms, (share, factor) = criterion.group, fit.terms, rows
    noise = criterion.mean_square(fit)
    worth = jnp.where(terms.sought, criterion.worth(fit), np.inf)
    weak = worth < _WEAK * (criterion.price * noise)[None]
    asked = jnp.any(weak, axis=0)

    def explained() -> tuple[Array, Array]:
        own = Basis(group.channels, group.spread(terms)).each_term(group.unfold(fit.weights))
        gain = max_along(computed_once(own * (own + 2 * residual) * factor[None]), 1)
        weight = group.weigh(misfit)[1]
        gain = gain if weight is None else gain * weight[None]
        stray = jnp.any(weak & group.any(gain > group.spread(fit.worth)), axis=0)

        least = min_along(worth)
        weakest = group.spread(weak & (worth == least[None]))
        without = residual[0] + sum_along(jnp.where(weakest[:, None], own, 0))
        saved = criterion.badness(fit.misfit + least) - criterion.badness(fit.misfit)
        surplus = criterion.price * jnp.maximum(saved / criterion.unit(terms.size) - 1, 0)
        limit = jnp.sqrt(_INSTEAD_LIMIT**2 + group.spread(surplus))
        return stray, _correlation(share, jnp.abs(without)) > limit

    stray, scatter = if_any(asked, explained, (asked, group.spread(asked)))
    return asked & stray, group.spread(asked) & scatter
