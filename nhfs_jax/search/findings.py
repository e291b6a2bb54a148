"""What a search has found so far, and how it accepts a new fit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..least_squares.outlook import Solution
from ..least_squares.terms import MERGING
from ..numerics.lanes import choose, computed_once
from ..numerics.sums import min_along
from .criterion import Criterion

_CLEARLY = 0.4  # of a term's price
_SAME = 0.02  # of a term's price: closer scores are those of one optimum, reached twice


class Findings(NamedTuple):
    best: Solution  # the allowed fit with the lowest score
    score: Array  # its score
    faults: Array  # its faults, while no fit has been allowed
    lowest: Array  # the lowest score of any fit, allowed or not
    overflowed: Array  # that fit has too many terms
    merged: Array  # the place at which two of its terms have merged; infinite if none have

    @staticmethod
    def of(criterion: Criterion, fit: Solution) -> "Findings":
        score = criterion.score(fit)
        no, nowhere = jnp.zeros_like(fit.collapsed), jnp.full_like(score, jnp.inf)
        return Findings(fit, score, criterion.faults(fit), score, no, nowhere)

    def spills(self, criterion: Criterion) -> Array:
        """Whether a fit that is not allowed is clearly better than the best that is."""
        return self.lowest < self.score - _CLEARLY * criterion.unit(self.best.terms.size + 1)

    def ran_out(self, criterion: Criterion) -> Array:
        """Whether the slots are too few. Then the closest fit is best, whatever its terms cost."""
        return self.overflowed & self.spills(criterion)

    def goal(self, criterion: Criterion, fit: Solution) -> Array:
        """The misfit that the terms of `fit` must come down to."""
        goal = criterion.misfit_for(self.score, fit.terms)
        goal = jnp.where(self.ran_out(criterion), jnp.maximum(goal, self.best.misfit), goal)
        return jnp.where(self.faults > 0, jnp.inf, goal)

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
        wins = jnp.where(self.ran_out(criterion), fit.misfit < self.best.misfit, score < self.score)
        better = outright | (faults < self.faults) | ((faults == self.faults) & wins)
        better = computed_once(better & lanes & jnp.isfinite(fit.misfit))
        lowest = lanes & (score < self.lowest)
        merging = fit.collapsed[None] & fit.terms.used & (fit.gaps < MERGING)
        place = criterion.group.domain.wrapped(fit.terms.place)
        found = Findings(
            *choose(better, (fit, score, faults), (self.best, self.score, self.faults)),
            jnp.where(lowest, score, self.lowest),
            jnp.where(lowest, fit.terms.size > criterion.most, self.overflowed),
            jnp.where(lowest, min_along(jnp.where(merging, place, jnp.inf)), self.merged),
        )
        return found, better
