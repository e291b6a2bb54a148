"""The doubts that follow from how a search has ended."""

import functools

import jax.numpy as jnp
from jax import Array

from ..model.doubts import Causes, Doubt
from ..search.criterion import Criterion
from ..search.state import State
from .drift import drifts


def search_doubts(
    given: Criterion, last: Criterion, state: State, told: Array, misfits: Array, flaws: Causes
) -> Causes:
    """For the criterion as `given` and at `last`, the channels' misfits and the data's `flaws`.

    In the lanes that are `told`, the user has set the number of terms.
    """
    group, found, best = given.group, state.found, state.found.best
    count = best.terms.size
    unconfirmed, above_noise = count < given.least, jnp.zeros_like(told)
    if given.variance is None:
        # With no room to test one more term, misfit of an unknown level proves nothing.
        unconfirmed |= (group.freedom(count + 1) < 1) & (best.misfit > group.exact)
    else:
        allowed = 2 * jnp.maximum(group.freedom(count), 1) + 2 * given.price
        misfit = best.misfit * (1 if given.contrast is None else jnp.minimum(given.contrast, 1))
        above_noise = misfit > group.exact + given.variance * allowed

    # A fit that is not allowed was clearly better: it had another count, or terms that merged.
    spills, underfitted = found.spills(last), jnp.asarray(state.needed) > given.most
    more = (spills & found.overflowed) | underfitted
    full = more & (count >= given.most)
    miscounted = told & (more | (spills & (found.merged == jnp.inf)))
    drifting = jnp.zeros_like(told)
    if group.domain.in_time and not group.domain.damped:
        drifting = drifts(last, best, misfits) & best.converged
    # On flawed data a search goes round in circles, and its terms have rivals. Blame the flaw.
    flawed = functools.reduce(jnp.logical_or, flaws.values(), drifting)
    return {
        Doubt.MISFIT_LEFT: above_noise,
        Doubt.SLOTS_FULL: full & ~told,
        Doubt.WRONG_COUNT: miscounted & ~unconfirmed,
        Doubt.DRIFT: drifting | ((spills | underfitted) & ~full & ~miscounted & ~unconfirmed),
        Doubt.NO_DATA_LEFT: unconfirmed,
        Doubt.NOT_SETTLED: ~best.converged | (state.exhausted & ~flawed),
        Doubt.UNRESOLVED: best.collapsed,
        Doubt.RIVAL: ~(spills | underfitted | flawed) & found.has_rival(last),
    }
