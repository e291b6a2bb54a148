"""The doubts that follow from how a search has ended."""

import functools

import jax.numpy as jnp
from jax import Array

from ..model.doubts import Causes, Doubt
from ..search.criterion import Criterion
from ..search.edges import near_edge
from ..search.guesses import is_above_sigma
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
    unconfirmed = count < given.least
    if not given.noise.is_given:
        # With no room to test one more term, misfit of an unknown level proves nothing.
        unconfirmed |= (group.freedom(count + 1) < 1) & (best.misfit > group.exact)

    # A fit that is not allowed was clearly better: it had another count, or terms that merged.
    spills, underfitted = found.spills(last), jnp.asarray(state.needed) > given.most
    more = (spills & found.overflowed) | underfitted
    full = more & (count >= given.most)
    miscounted = told & (more | (spills & (found.merged == jnp.inf)))
    drifting = unsteady = by_an_edge = jnp.zeros_like(told)
    if group.domain.damped:
        unsteady = drifts(last, best, misfits)
    elif group.domain.from_samples:
        drifting = drifts(last, best, misfits) & best.converged
    if group.domain.damped and not group.domain.is_complex:
        # Such a term trades its frequency for its amplitude, far beyond what their errors say.
        by_an_edge = jnp.any(near_edge(last, best) & best.terms.free, axis=0)
    merged = (spills | underfitted) & ~full & ~miscounted & ~unconfirmed
    # On flawed data a search goes round in circles, and its terms have rivals. Blame the flaw.
    flawed = functools.reduce(jnp.logical_or, flaws.values(), drifting | unsteady)
    return {
        Doubt.SLOTS_FULL: full & ~told,
        Doubt.WRONG_COUNT: miscounted & ~unconfirmed,
        Doubt.DRIFT: drifting | (merged & ~unsteady),
        Doubt.UNSTEADY: unsteady,
        Doubt.NO_DATA_LEFT: unconfirmed,
        Doubt.FEW_VALUES: is_above_sigma(last, best) & ~told & ~full,
        Doubt.NOT_SETTLED: ~best.converged | (state.exhausted & ~flawed),
        Doubt.UNRESOLVED: best.collapsed | by_an_edge,
        Doubt.RIVAL: ~(spills | underfitted | flawed) & found.has_rival(last),
    }


def is_above_noise(criterion: Criterion, count: Array, misfit: Array) -> Array | bool:
    """Whether so many terms leave far more than a `noise` that was given."""
    if not criterion.noise.is_given:
        return False
    allowed = 2 * jnp.maximum(criterion.group.freedom(count), 1) + 2 * criterion.price
    return misfit > criterion.group.exact + criterion.noise.scaled(allowed)
