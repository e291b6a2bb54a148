"""The reviews of coloured noise, which measure its level at each frequency.

A tone that is still in the residual raises the level about itself, and could pass for noise. So a
*lenient* review, with a level that is too low, lets in all that may be a tone. *Strict* ones follow
until the number of terms stays as it is. If it has risen, more may now show, and all begins again.

Gaps and uneven times spread a tone so far that no level about it is low enough. There the search
begins as for white noise, whose level falls with each tone that is fitted. And so few bins may
lie about a frequency that none counts as quieter than the mean, unless the residual has a colour.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.lanes import divide, epsilon
from ..backend.scheduling import DONE
from ..backend.workarounds import computed_once
from ..least_squares import colour
from ..least_squares.group import Group
from ..least_squares.local_model import Solution
from ..least_squares.whiteness import colour_of, seen_in
from ..numerics.sums import min_along, sum_along, total
from .criterion import Criterion
from .noise import Noise
from .reviews import REVIEW, Reviewed, ReviewedSearch
from .state import Move, State, among

_MOST_REVIEWS = 8  # and two more to end on a strict one; by then terms only come and go
# The log of a level's margin is z times its scatter, over this. An F test takes 2, as does a search
# that began white; `experiments.remedies` shows the false alarms at this smaller margin.
_MARGIN_DIVISOR = 3.5
_WIDEST_MARGIN = 4.0  # its log; a level from very few bins must not hide every tone
_DIGITS_SPENT = 0.4  # the share of its digits by which a score's unit may lie below the mean
_LOWEST_OCTAVE = 48  # cycles; all below count as one
_FEW_BINS = 0.78  # in a cycle: a gap of a quarter, or some 80 values at random times
_WHITE = 16  # white noise stays below this `colour_of` in all but 3 of 1,000
_FAR_MORE = 50  # false terms seldom take so much more out of coloured noise than they leave
_WHITE_MARGIN = 1.25  # makes up for the leeway in the price, and for a level that is estimated


class _Record(NamedTuple):
    terms: Array  # their number at the last review
    proven: Array  # and at the last lenient one
    strict: Array  # the last review was, or the one that is due is to be
    reviews: Array
    white: Array  # the least variance of a residual that showed no colour


class ColouredSearch(ReviewedSearch):
    def from_given(self, criterion: Criterion, fit: Solution) -> Reviewed:
        group, one = criterion.group, jnp.ones_like(fit.misfit)
        loudness = jnp.broadcast_to(one, (len(colour.knot_cycles(group)), len(one)))
        noise = Noise(one, one < 0, loudness)
        state = self.search.from_given(criterion._replace(noise=noise), fit)
        begins_white = _bins(group) < _FEW_BINS
        stage = jnp.where(begins_white | (state.stage == DONE), state.stage, REVIEW)
        zero = jnp.zeros_like(stage)
        return Reviewed(stage, state, noise, _Record(zero, zero - 1, zero > 0, zero, one * np.inf))

    def due(self, state: Reviewed, ended: Array) -> tuple[Array, _Record]:
        record, count = state.record, state.search.found.best.terms.size
        strict = (count != record.terms) | (~record.strict & (count > 0))
        # Noise that overflows the slots is not white. And hops are dear, so they wait for the terms
        # that a strict review leaves.
        hops = among(state.search.move, Move.HOP) & strict
        ended |= jnp.where(state.noise.is_white, state.search.found.overflowed, hops)
        due = ended & (strict | (count > record.proven))
        due &= record.reviews < _MOST_REVIEWS + 2 * strict.astype(np.int32)
        return due, record._replace(strict=jnp.where(due, strict, record.strict))

    def outcome(self, criterion: Criterion, state: Reviewed) -> tuple[Criterion, State]:
        """A fit that left white noise, and far less of it, is a rival however dear its terms."""
        criterion, last = super().outcome(criterion, state)
        lost = criterion.mean_square(last.found.best) > _FAR_MORE * state.record.white
        assert last.found.rival is not None
        rival = jnp.where(lost, -np.inf, last.found.rival)
        return criterion, last._replace(found=last.found._replace(rival=rival))

    def review(self, criterion: Criterion, state: Reviewed) -> Reviewed:
        group, fit, record = criterion.group, state.search.found.best, state.record
        residual, weight = group.residual(fit.terms, fit.weights)
        active = group.active + 0 * fit.misfit
        power = group.summed(group.domain.periodogram(residual), weight) / active[None]
        bins = _bins(group)
        level, scatter = colour.level(
            group, power, fit.terms, (group.observed_share, bins), record.strict
        )
        divisor = jnp.where(bins < _FEW_BINS, 2, jnp.full_like(bins, _MARGIN_DIVISOR))
        margin = _margin(group, criterion.price / (2 * active), scatter / divisor[None])
        level = jnp.where(record.strict[None], level * margin, level)
        white = _if_white(criterion, fit, residual)
        # Beside few bins the margins vary so much that terms would flee to the cheap places.
        flat = jnp.exp(sum_along(jnp.log(level)) / len(level))
        level = jnp.where(((white > 0) & (bins < _FEW_BINS))[None], flat[None], level)
        level = jnp.maximum(level, white[None])
        level = jnp.maximum(level, (criterion.floor / criterion.price)[None])
        # Scores are in units of the cheapest term, unless they would then lose their digits.
        mean = fit.misfit / jnp.maximum(group.freedom(0), 1)
        scale = jnp.maximum(min_along(level), epsilon(level) ** _DIGITS_SPENT * mean)
        noise, count = Noise.of(scale)._replace(loudness=level / scale[None]), fit.terms.size
        proven = jnp.where(record.strict, record.proven, count)
        white = jnp.minimum(jnp.where(white > 0, white, np.inf), record.white)
        record = _Record(count, proven, record.strict, record.reviews + 1, white)
        return self.again(criterion, state._replace(record=record), noise)


def _bins(group: Group) -> Array:
    return group.summed(colour.bins_in_a_cycle(group.channels)) / group.count


def _if_white(criterion: Criterion, fit: Solution, residual: Array) -> Array:
    """The variance of a row where the residual shows no colour, and elsewhere 0."""
    group = criterion.group
    problem = group.channels
    x = (
        group.domain.sequence(residual)
        * jnp.sqrt(divide(problem.spare, total(residual**2)))[None, None]
    )
    colours = colour_of(group, group.spread(fit.terms), computed_once(x), seen_in(problem, x))
    is_white = group.summed(colours) < _WHITE * group.count
    return jnp.where(is_white, _WHITE_MARGIN * criterion.mean_square(fit), 0)


def _margin(group: Group, z: Array, scatter: Array) -> Array:
    """The factor on the level at each knot, for a term that must stand `z` times as high.

    A level that is only estimated lets more noise through, as in an F test. And since coloured
    noise has its structure by octaves, half of the false alarms are shared out by octaves too.
    """
    cycles = np.abs(colour.knot_cycles(group))
    span = max(cycles.max() / _LOWEST_OCTAVE, 1)
    by_octaves = span / (1 + np.log(span)) / np.maximum(cycles / _LOWEST_OCTAVE, 1)
    relief = np.log((1 + by_octaves) / 2).astype(z.dtype)[:, None]
    margin = jnp.minimum(scatter * z[None], _WIDEST_MARGIN)
    return jnp.exp(margin) * (1 - relief / z[None])
