"""A search under noise that only the residual of a fit can show.

repeat:
    search     on from the best fit, with each term priced by the noise as last measured
    review     measure the noise in the residual, if that is due; if not, stop
"""

import abc
import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index
from ..backend.packing import switch_on_tiles
from ..backend.scheduling import DONE
from .criterion import Criterion
from .noise import Noise
from .search import Search
from .state import STAGES, Move, State, among

REVIEW = STAGES


class Reviewed(NamedTuple):
    stage: Array
    search: State
    noise: Noise
    record: Any  # of the reviews so far


@dataclasses.dataclass(frozen=True)
class ReviewedSearch(abc.ABC):
    search: Search

    @abc.abstractmethod
    def due(self, state: Reviewed, ended: Array) -> tuple[Array, Any]:
        """Those of the `ended` lanes that get a review, and the record with that noted."""

    @abc.abstractmethod
    def review(self, criterion: Criterion, state: Reviewed) -> Reviewed:
        """For the criterion as it was given."""

    def outcome(self, criterion: Criterion, state: Reviewed) -> tuple[Criterion, State]:
        return self.search.outcome(criterion._replace(noise=state.noise), state.search)

    def advance(
        self, stage: Array, filled: Index, criterion: Criterion, state: Reviewed
    ) -> Reviewed:
        def go_on(criterion: Criterion, state: Reviewed) -> Reviewed:
            criterion = criterion._replace(noise=state.noise)
            inner = self.search.advance(stage, filled, criterion, state.search)
            due, record = self.due(state._replace(search=inner), inner.stage == DONE)
            return Reviewed(jnp.where(due, REVIEW, inner.stage), inner, state.noise, record)

        if isinstance(stage, np.integer):  # an opening, which holds no review
            return go_on(criterion, state)
        # A plain branch here, with every array of the state, crashes the TPU's compiler.
        index = (stage == REVIEW).astype(np.int32)
        return switch_on_tiles(index, [go_on, self.review], criterion, state)

    def again(self, criterion: Criterion, state: Reviewed, noise: Noise) -> Reviewed:
        """Search on from the best fit, under this noise.

        Hops and guesses are dear, and what they have shown holds until that fit changes.
        """
        old, new = (criterion._replace(noise=x) for x in (state.noise, noise))
        before, inner = state.search, self.search.again_from(new, state.search)
        count = before.found.best.terms.size
        assert before.found.rival is not None
        behind = (before.found.rival - before.found.score) / old.unit(count)
        found = inner.found._replace(rival=inner.found.score + behind * new.unit(count))
        cut_short = among(before.move, Move.HOP).astype(np.int32)
        hops = None if before.hops is None else before.hops - cut_short
        inner = inner._replace(found=found, hops=hops, guesses=before.guesses)
        return Reviewed(inner.stage, inner, noise, state.record)
