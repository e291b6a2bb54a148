"""The move that adds terms."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import positions
from ..backend.workarounds import computed_once
from ..least_squares import colour
from ..least_squares.outlook import Solution
from ..least_squares.problem import least_noise
from ..least_squares.terms import Terms
from ..numerics.sums import sum_along
from .criterion import Criterion
from .findings import Findings
from .fringes import exchanged
from .moves import CROWDED, Proposal, parted
from .peaks import clear_peaks, is_spiky
from .tempering import tempered

_GAIN_ERROR = 0.03  # the share of the misfit within which the heights of peaks tell what is left


def grow(criterion: Criterion, found: Findings, fit: Solution) -> tuple[Proposal, Array]:
    """`fit` with the residual's peaks, unless the best fit is out of reach that way.

    Also whether the best fit leaves so many peaks that none stands out. Then it must grow anyway.
    """
    group, count = criterion.group, fit.terms.size
    domain, room = group.domain, criterion.room(fit.terms)
    problem = group.channels
    residual, weight = group.residual(fit.terms, fit.weights)
    flattened = jnp.zeros_like(count, bool)
    if problem.points is not None and criterion.loudness is None:
        group, residual, flattened = tempered(group, fit.terms, residual)
        criterion, domain = criterion._replace(group=group), group.domain
    powers = group.summed(domain.periodograms(residual, problem.observed), weight)
    if criterion.loudness is not None:
        powers /= colour.on_grid(group, criterion.loudness)[None]
    share, powers, lobes = group.observed_share, group.in_band(powers), criterion.lobes
    leak = 0 * share if lobes is None else lobes.leak
    # One term too many shows that the slots have run out.
    wanted = jnp.minimum(room - count, jnp.maximum(criterion.most + 1 - count, 1))
    peaks, gain = clear_peaks(domain, powers, fit.terms, leak, wanted)
    gain /= share[None]

    # Each further peak must pay for itself, or be higher than one that does.
    turn, so_far = positions(gain), np.tri(len(gain), dtype=bool).T[..., None]
    left = fit.misfit[None] - sum_along(jnp.where(so_far, gain[:, None], 0))
    left = jnp.maximum(left, _GAIN_ERROR * fit.misfit[None])
    pays = criterion.badness(left + gain) - criterion.badness(left) > criterion.unit(
        count[None] + turn + 1
    )
    taken = (turn == 0) | ((gain > 0) & jnp.any(pays[None] & so_far, axis=1))
    new = Terms.free_ones(domain, peaks.place, jnp.zeros_like(taken), taken, peaks.decay)
    terms = parted(criterion, fit, fit.terms).joined(new).compacted(len(fit.worth))

    # Beside another term, a peak shows only a part of what the two would gain together.
    crowded = jnp.any(fit.terms.distances_to(domain, peaks)[:, 0] < 1.5, axis=0)
    hidden = jnp.where(jnp.any(fit.terms.sought & (fit.gaps < CROWDED), axis=0), 2.0, 0.5)
    misfit = fit.misfit - gain[0]
    if lobes is not None:
        terms, placed = exchanged(criterion, fit, terms, lobes.fringed)
        misfit = jnp.minimum(misfit, placed)
    misfit = jnp.maximum(misfit - jnp.where(crowded, (fit.misfit - misfit) * hidden, 0), 0)
    deficit = criterion.badness(misfit) + criterion.cost(fit.terms) - found.score
    reach = jnp.where(criterion.is_poor(found.best), 1, -0.8) * criterion.unit(count + 1)
    promising = (count < criterion.least) | (deficit < reach) | jnp.any(pays & (turn > 0), axis=0)
    promising |= flattened & (pays[0] | criterion.is_poor(fit))
    swamped = jnp.zeros_like(promising)
    if criterion.variance is None or criterion.loudness is not None:  # else the misfit tells
        asked = ~jnp.any(pays, axis=0) & (fit.misfit > least_noise(group.size, group.exact))
        asked = computed_once(asked & found.is_like(criterion, fit))
        swamped = asked & if_any(asked, lambda: is_spiky(group, powers[0], fit.terms), asked)
    return Proposal(terms, promising | swamped), swamped
