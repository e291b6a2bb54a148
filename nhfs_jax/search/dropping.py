"""The move that drops terms."""

import jax.numpy as jnp
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import choose
from ..backend.workarounds import computed_once
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms, precedes
from ..numerics.sums import count_along, min_along
from .criterion import Criterion
from .proposal import Proposal, lowest, parted
from .resolution import NEAR, are_close

# A term's worth is what the misfit loses if the others stay where they are. They will move to make
# up for it, so that only a share is lost.
_SHARE_LOST = 1 / 3


def drop(
    criterion: Criterion, fit: Solution, asked: Array, *, thorough: Array, penalised: Array
) -> Proposal:
    """Without the terms that are not worth their price, or without one of two that have merged.

    Unless terms are `penalised`, they go only to make the fit allowed. `thorough` also tries close
    ones.
    """
    terms, count, worth = fit.terms, fit.terms.size, criterion.worth(fit)
    price = criterion.badness(fit.misfit) + criterion.unit(count)
    least_worth = min_along(jnp.where(terms.sought, worth, jnp.inf))

    hopeful = criterion.badness(fit.misfit + _SHARE_LOST * least_worth) < price
    is_close = jnp.any(are_close(fit, NEAR) & (worth == least_worth[None]), axis=0)
    doubtful = is_close & thorough & criterion.is_blurred(fit)
    wanted = ((hopeful | doubtful) & penalised) | fit.collapsed | (count > criterion.most)
    wanted = computed_once(wanted & (count > criterion.least) & asked)

    def remaining() -> Terms:
        # The broader a term, the more of it the others can make up for.
        loss = choose(count > criterion.most, worth / terms.spot.width, worth)
        key = choose(fit.collapsed & ~hopeful, fit.gaps, loss)
        first = computed_once(lowest(key, terms.sought))
        # Terms far apart do not stand in for one another, so several can go at once.
        order = computed_once(jnp.where(first, -jnp.inf, jnp.where(terms.sought, worth, jnp.inf)))
        rank = count_along(precedes(order))
        distances = terms.distances(criterion.group.domain)
        nearest = computed_once(min_along(jnp.where(precedes(order), distances, jnp.inf)))
        cheap = criterion.badness(fit.misfit[None] + worth) < price[None]
        surplus = (cheap & penalised[None]) | (rank < (count - criterion.most)[None])
        more = terms.sought & (nearest >= NEAR) & surplus & (rank < (count - criterion.least)[None])
        return parted(criterion, fit, terms.without(first | more).compacted(len(worth)))

    return Proposal(if_any(wanted, remaining, terms), wanted)
