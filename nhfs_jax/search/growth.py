"""The move that adds terms."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import cond, if_any
from ..backend.lanes import choose, positions
from ..backend.workarounds import computed_once
from ..least_squares.local_model import Solution
from ..least_squares.problem import least_noise
from ..least_squares.terms import Terms
from ..numerics.sums import sum_along
from .criterion import Criterion
from .findings import Findings
from .fringes import exact_gains, exchanged
from .guesses import Guess, has_few_values
from .peaks import clear_peaks, is_spiky
from .proposal import Proposal, parted
from .resolution import CLOSE, are_close
from .tempering import tempered

_GAIN_ERROR = 0.03  # the share of the misfit within which the heights of peaks tell what is left
# Beside a term, a peak shows only a part of what the two would gain together. So many times as
# much may be hidden, and more among terms that are close already.
_HIDDEN, _HIDDEN_IF_CLOSE = 0.5, 2.0
_LEAST_PROMISE = 0.8  # of its price, since a peak's height only estimates what its term gains


def grow(
    criterion: Criterion, found: Findings, fit: Solution, guess: Guess | None = None
) -> tuple[Proposal, Array]:
    """`fit` with the residual's peaks, unless the best fit is out of reach that way.

    Also whether the best fit leaves so many peaks that none stands out. Then it must grow anyway.
    """
    group, count = criterion.group, fit.terms.size
    domain, room = group.domain, criterion.room(fit.terms)
    problem = group.channels
    residual, weight = group.residual(fit.terms, fit.weights)
    flattened = jnp.zeros_like(count, bool)
    if problem.points is not None:
        group, residual, flattened = tempered(group, fit.terms, residual, criterion.noise.is_white)
        criterion, domain = criterion._replace(group=group), group.domain
    powers = domain.periodograms(residual, problem.observed)
    powers, few = criterion.levelled(group.summed(powers, weight)), has_few_values(criterion)
    if (
        problem.points is not None and not domain.damped
    ):  # there no two frequencies are at right angles
        plain = powers
        exact = cond(jnp.any(few), lambda: exact_gains(group, fit.terms)[None], lambda: plain)
        powers = choose(few, exact, plain)
    share, powers, lobes = group.observed_share, group.in_band(powers), criterion.side_lobes
    leak = 0 * share if lobes is None else lobes.leak
    # One term too many shows that the slots have run out.
    wanted = jnp.minimum(room - count, jnp.maximum(criterion.most + 1 - count, 1))
    passed, greedy = (None, np.True_) if guess is None else (guess.passed, ~guess.is_under_way)
    peaks, gain = clear_peaks(domain, powers, fit.terms, leak, jnp.where(greedy, wanted, 1), passed)
    gain /= share[None]

    # Each further peak must pay for itself, or be higher than one that does.
    turn, so_far = positions(gain), np.tri(len(gain), dtype=bool).T[..., None]
    left = fit.misfit[None] - sum_along(jnp.where(so_far, gain[:, None], 0))
    left = jnp.maximum(left, _GAIN_ERROR * fit.misfit[None])
    saved = criterion.badness(left + gain) - criterion.badness(left)
    prices = saved / criterion.unit(count[None] + turn + 1)
    pays = prices > 1
    taken = (turn == 0) | ((gain > 0) & jnp.any(pays[None] & so_far, axis=1))
    new = Terms.free_ones(domain, peaks.place, jnp.zeros_like(taken), taken, peaks.decay)
    terms = parted(criterion, fit, fit.terms).joined(new).compacted(len(fit.worth))

    crowded = jnp.any(fit.terms.distances_to(domain, peaks)[:, 0] < CLOSE, axis=0)
    hidden = jnp.where(jnp.any(are_close(fit), axis=0), _HIDDEN_IF_CLOSE, _HIDDEN)
    misfit = fit.misfit - gain[0]
    if lobes is not None:
        terms, placed = exchanged(criterion, fit, terms, lobes.fringed & greedy)
        misfit = jnp.minimum(misfit, placed)
    misfit = jnp.maximum(misfit - jnp.where(crowded, (fit.misfit - misfit) * hidden, 0), 0)
    deficit = criterion.badness(misfit) + criterion.cost(fit.terms) - found.score
    looks_ahead = criterion.is_poor(found.best) | few
    reach = jnp.where(looks_ahead, 1, -_LEAST_PROMISE) * criterion.unit(count + 1)
    promising = (count < criterion.least) | (deficit < reach) | jnp.any(pays & (turn > 0), axis=0)
    promising |= guess is not None and guess.goes_on
    promising |= flattened & (pays[0] | criterion.is_poor(fit))
    underfitted = jnp.zeros_like(promising)
    if not criterion.noise.is_given:  # else the misfit tells
        asked = jnp.all(prices * _LEAST_PROMISE < 1, axis=0)  # no peak is sure to pay
        asked &= fit.misfit > least_noise(group.size, group.exact)
        asked = computed_once(asked & found.is_like(criterion, fit))
        underfitted = asked & if_any(asked, lambda: is_spiky(group, powers[0], fit.terms), asked)
    return Proposal(terms, promising | underfitted), underfitted
