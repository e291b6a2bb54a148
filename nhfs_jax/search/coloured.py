"""The search under coloured noise.

    repeat:
        review     measure the noise's level at each frequency, in the residual of the best fit
        search     on from that fit, with each term priced by the level at its place

A tone that is still in the residual raises the level about itself, and could pass for noise. So a
*lenient* review, with a level that is too low, lets in all that may be a tone. *Strict* ones follow
until the number of terms stays as it is. If it has risen, more may now show, and all begins again.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index
from ..backend.lanes import epsilon
from ..backend.packing import switch_on_tiles
from ..backend.scheduling import DONE
from ..least_squares import colour
from ..least_squares.group import Group
from ..least_squares.local_model import Solution
from ..numerics.sums import min_along
from .criterion import Criterion
from .search import Search
from .state import STAGES, State

_REVIEW = STAGES
_MOST_REVIEWS = 8  # and two more to end on a strict one; by then terms only come and go
# The log of a level's margin is z times its scatter, over this. An F test would take 2, and
# `experiments.flaws` shows the false alarms at this smaller margin.
_MARGIN_DIVISOR = 3.5
_WIDEST_MARGIN = 4.0  # its log; a level from very few bins must not hide every tone
_DIGITS_SPENT = 0.4  # the share of its digits by which a score's unit may lie below the mean
_LOWEST_OCTAVE = 48  # cycles; all below count as one


class ColouredState(NamedTuple):
    stage: Array
    search: State
    variance: Array  # that of the criterion, as is the next
    loudness: Array
    terms: Array  # their number at the last review
    proven: Array  # and at the last lenient one
    strict: Array  # the last review was, or the one that is due is to be
    reviews: Array


@dataclasses.dataclass(frozen=True)
class ColouredSearch:
    search: Search

    def from_given(self, criterion: Criterion, fit: Solution) -> ColouredState:
        state, one = self.search.from_given(criterion, fit), jnp.ones_like(fit.misfit)
        loudness = jnp.broadcast_to(one, (len(colour.knot_cycles(criterion.group)), len(one)))
        stage, zero = jnp.where(state.stage == DONE, state.stage, _REVIEW), 0 * state.stage
        return ColouredState(stage, state, one, loudness, zero, zero, zero > 0, zero)

    def outcome(self, criterion: Criterion, state: ColouredState) -> tuple[Criterion, State]:
        return self.search.outcome(_priced(criterion, state), state.search)

    def advance(
        self, stage: Array, filled: Index, criterion: Criterion, state: ColouredState
    ) -> ColouredState:
        def go_on(criterion: Criterion, state: ColouredState) -> ColouredState:
            inner = self.search.advance(stage, filled, _priced(criterion, state), state.search)
            count, ended = inner.found.best.terms.size, inner.stage == DONE
            strict = (count != state.terms) | (~state.strict & (count > 0))
            due = ended & (strict | (count > state.proven))
            due &= state.reviews < _MOST_REVIEWS + 2 * strict.astype(np.int32)
            return state._replace(
                stage=jnp.where(due, _REVIEW, inner.stage),
                search=inner,
                strict=jnp.where(due, strict, state.strict),
            )

        # A plain branch here, with every array of the state, crashes the TPU's compiler.
        index = (stage == _REVIEW).astype(np.int32)
        return switch_on_tiles(index, [go_on, self._review], criterion, state)

    def _review(self, criterion: Criterion, state: ColouredState) -> ColouredState:
        group, fit = criterion.group, state.search.found.best
        residual, weight = group.residual(fit.terms, fit.weights)
        active = group.active + 0 * fit.misfit
        power = group.summed(group.domain.periodogram(residual), weight) / active[None]
        share, count = group.observed_share, fit.terms.size
        level, scatter = colour.level(group, power, fit.terms, share, state.strict)
        margin = _margin(group, criterion.price / (2 * active), scatter)
        level = jnp.where(state.strict[None], level * margin, level)
        level = jnp.maximum(level, (criterion.floor / criterion.price)[None])
        # Scores are in units of the cheapest term, unless they would then lose their digits.
        mean = fit.misfit / jnp.maximum(group.freedom(0), 1)
        variance = jnp.maximum(min_along(level), epsilon(level) ** _DIGITS_SPENT * mean)
        state = state._replace(variance=variance, loudness=level / variance[None])
        inner = self.search.again_from(_priced(criterion, state), state.search)
        return state._replace(
            stage=inner.stage,
            search=inner,
            terms=count,
            proven=jnp.where(state.strict, state.proven, count),
            reviews=state.reviews + 1,
        )


def _margin(group: Group, z: Array, scatter: Array) -> Array:
    """The factor on the level at each knot, for a term that must stand `z` times as high.

    A level that is only estimated lets more noise through, as in an F test. And since coloured
    noise has its structure by octaves, half of the false alarms are shared out by octaves too.
    """
    cycles = np.abs(colour.knot_cycles(group))
    span = max(cycles.max() / _LOWEST_OCTAVE, 1)
    by_octaves = span / (1 + np.log(span)) / np.maximum(cycles / _LOWEST_OCTAVE, 1)
    relief = np.log((1 + by_octaves) / 2).astype(z.dtype)[:, None]
    margin = jnp.minimum(scatter * z[None] / _MARGIN_DIVISOR, _WIDEST_MARGIN)
    return jnp.exp(margin) * (1 - relief / z[None])


def _priced(criterion: Criterion, state: ColouredState) -> Criterion:
    return criterion._replace(variance=state.variance, loudness=state.loudness)
