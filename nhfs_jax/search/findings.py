"""What a search has found so far, and how it accepts a new fit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import choose
from ..backend.workarounds import computed_once
from ..domains.domain import NEAR_EDGE
from ..least_squares.local_model import Solution
from ..least_squares.terms import MERGING, Terms
from ..numerics.sums import min_along
from .criterion import Criterion

_CLEARLY = 0.4  # of a term's price, about 9 in χ²: three standard deviations
_SAME = 0.02  # of a term's price: closer scores are those of one optimum, reached twice
_AS_GOOD = 0.25  # of a term's price, about 6 in χ²
_ANOTHER = 0.25  # cycles; a term nearer than this to one of the best fit is the same tone
_COVERED = 4  # standard errors; the error bars already warn of a rival that is nearer


class Findings(NamedTuple):
    best: Solution  # the allowed fit with the lowest score
    score: Array  # its score
    faults: Array  # its faults, while no fit has been allowed
    lowest: Array  # the lowest score of any fit, allowed or not
    overflowed: Array  # that fit has too many terms
    merged: Array  # the place at which two of its terms have merged; infinite if none have
    rival: Array | None  # the lowest score of a fit that has one of the best's terms elsewhere

    @staticmethod
    def of(criterion: Criterion, fit: Solution, rivals: bool) -> "Findings":
        score = criterion.score(fit)
        no, nowhere = jnp.zeros_like(fit.collapsed), jnp.full_like(score, jnp.inf)
        rival = nowhere if rivals else None
        return Findings(fit, score, criterion.faults(fit), score, no, nowhere, rival)

    def wanting_more(self, lanes: Array) -> "Findings":
        """With the best fit ruled out in `lanes`, as having one term too few."""
        return self._replace(
            faults=jnp.where(lanes, 2, self.faults), lowest=jnp.where(lanes, jnp.inf, self.lowest)
        )

    def has_rival(self, criterion: Criterion) -> Array | bool:
        return self.rival is not None and self.rival < self.rival_limit(criterion)

    def rival_limit(self, criterion: Criterion) -> Array:
        """The score below which a fit is about as good as the best."""
        return self.score + self._margin(criterion)

    def _margin(self, criterion: Criterion) -> Array:
        return _AS_GOOD * criterion.unit(self.best.terms.size)

    def spills(self, criterion: Criterion) -> Array:
        """Whether a fit that is not allowed is clearly better than the best that is."""
        return self.lowest < self.score - _CLEARLY * criterion.unit(self.best.terms.size + 1)

    def ran_out(self, criterion: Criterion) -> Array:
        """Whether the slots are too few. Then the closest fit is best, whatever its terms cost."""
        return self.overflowed & self.spills(criterion)

    def _wants_closest(self, criterion: Criterion) -> Array:
        """Under coloured noise the closest fit would spend its slots on the loudest noise."""
        return self.ran_out(criterion) & criterion.noise.is_white

    def goal(self, criterion: Criterion, fit: Solution, as_rival: Array | None) -> Array:
        """The misfit that the terms of `fit` must come down to."""
        score = self.score
        if as_rival is not None:
            score = jnp.where(as_rival, self.rival_limit(criterion), score)
        goal = criterion.misfit_for(score, fit.terms)
        goal = jnp.where(self._wants_closest(criterion), jnp.maximum(goal, self.best.misfit), goal)
        return jnp.where(self.faults > 0, jnp.inf, goal)

    def bar(self, criterion: Criterion, fit: Solution, grows: Array) -> Array:
        """The misfit at which the terms of `fit` are about as good as the best.

        Where they are the best's and more, they must be better. A first fit must leave no misfit.
        """
        limit = jnp.where(grows, self.score, self.rival_limit(criterion))
        misfit = criterion.misfit_for(limit, fit.terms)
        misfit = jnp.where(grows, misfit, jnp.maximum(misfit, self.best.misfit))
        return jnp.where(jnp.isfinite(self.score), misfit, criterion.floor)

    def is_like(self, criterion: Criterion, fit: Solution) -> Array:
        """Whether `fit` is the best one, or as good as the same."""
        count = fit.terms.size
        close = jnp.abs(criterion.score(fit) - self.score) < _SAME * criterion.unit(count)
        return close & (count == self.best.terms.size)

    def accepting(
        self, criterion: Criterion, fit: Solution, lanes: Array, outright: Array
    ) -> tuple["Findings", Array]:
        """The findings with `fit` among them in `lanes`, and whether it is the new best."""
        score, faults = computed_once((criterion.score(fit), criterion.faults(fit)))
        closer = fit.misfit < self.best.misfit
        wins = jnp.where(self._wants_closest(criterion), closer, score < self.score)
        better = outright | (faults < self.faults) | ((faults == self.faults) & wins)
        better = computed_once(better & lanes & jnp.isfinite(fit.misfit))
        lowest = lanes & (score < self.lowest)
        merging = fit.collapsed[None] & fit.terms.sought & (fit.gaps < MERGING)
        place = criterion.group.domain.wrapped(fit.terms.place)
        new, old = (fit, score, faults), (self.best, self.score, self.faults)
        found = Findings(
            *choose(better, new, old),
            jnp.where(lowest, score, self.lowest),
            jnp.where(lowest, fit.terms.size > criterion.most, self.overflowed),
            jnp.where(lowest, min_along(jnp.where(merging, place, jnp.inf)), self.merged),
            self.rival,
        )
        if (known := self.rival) is None:
            return found, better
        close = lanes & ~outright & (jnp.abs(score - self.score) < self._margin(criterion))

        def rival() -> Array:
            loser, losing_score, losing_faults = choose(better, old, new)
            counts = close & (losing_faults == 0) & (loser.terms.size >= found.best.terms.size)
            counts &= _lacks_a_term(criterion, loser.terms, found.best)
            return jnp.where(counts, jnp.minimum(losing_score, known), known)

        return found._replace(rival=if_any(close, rival, known)), better


def _lacks_a_term(criterion: Criterion, terms: Terms, best: Solution) -> Array:
    """Whether a tone of `best` has no counterpart among `terms`. A trend has many spellings."""
    domain, spot = criterion.group.domain, best.terms.spot
    distance = min_along(terms.distances_to(domain, spot))
    beyond_errors = (distance * spot.width) ** 2 > _COVERED**2 * criterion.uncertainty(best)
    tones = best.terms.free & ((spot.place > NEAR_EDGE) | domain.is_complex)
    return jnp.any(tones & (distance > _ANOTHER) & beyond_errors, axis=0)
