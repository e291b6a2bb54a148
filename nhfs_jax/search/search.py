"""A local search over sets of terms, in which each lane goes at its own pace.

    repeat:
        work       a few steps of the descent, or the peaks or the poles that a move needs
        accept     a descent that has ended, if its fit is better; then all moves are untried
        propose    the first move of the agenda that applies; if none does, stop
        begin      a descent from the proposed terms

`docs/search.md` has the agenda.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index
from ..backend.lanes import choose
from ..backend.scheduling import DONE
from ..backend.workarounds import computed_once
from ..least_squares.descent import Descent
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms
from .agenda import can_grow, propose
from .criterion import Criterion
from .findings import Findings
from .stages import Settings, work
from .state import PEAKS, Move, Restarts, State, among


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search(Settings):
    def advance(self, stage: Array, filled: Index, criterion: Criterion, state: State) -> State:
        """One turn of the loop, for lanes that all wait at `stage`."""
        criterion = _informed(criterion, state)
        state, found = work(self, stage, filled, criterion, state)
        ended = ~state.descent.running & ~found.wanted
        state = _accept(criterion, state, ended & (stage < PEAKS))
        state, proposed = propose(self.moves, criterion, state, ended)
        terms = computed_once(choose(found.wanted, found.terms, proposed.terms))
        return _begin(criterion, state, terms, found.wanted | proposed.wanted)

    def from_terms(self, criterion: Criterion, terms: Terms) -> State:
        """Polish these terms, and then see which are needed."""
        state = self._blank(criterion, Solution.blank(criterion.group, terms))
        stage = state.descent.stage(criterion.group.domain)
        return state._replace(stage=stage, move=state.move + int(Move.POLISH), polishing=stage >= 0)

    def from_given(self, criterion: Criterion, fit: Solution) -> State:
        """Grow from a fit of the given terms alone, once any decays of theirs have settled."""
        state = self._blank(criterion, fit)
        stage = jnp.where(can_grow(criterion, fit), PEAKS, state.stage + DONE)
        state = state._replace(stage=stage, move=state.move + int(Move.GROW))
        if criterion.group.held is None:
            return state
        return choose(fit.converged, state, self.again_from(criterion, state))

    def again_from(self, criterion: Criterion, state: State) -> State:
        """Search on from the best fit, under another criterion."""
        fit = state.found.best
        state = self._blank(criterion, fit)
        going = Descent.start(criterion.group, fit.terms)
        settles = fit.terms.size > 0  # a descent that is over at once leads to all other moves
        stage = jnp.where(settles, going.stage(criterion.group.domain), PEAKS)
        move = jnp.where(settles, np.int32(Move.SETTLE), np.int32(Move.GROW))
        return state._replace(stage=stage, move=move, descent=choose(settles, going, state.descent))

    def outcome(self, criterion: Criterion, state: State) -> tuple[Criterion, State]:
        """The criterion at the end, and the state that it judges."""
        return _informed(criterion, state), state

    def _blank(self, criterion: Criterion, fit: Solution) -> State:
        zero, start = jnp.zeros_like(criterion.most), Descent.start(criterion.group, fit.terms)
        return State(
            stage=zero,
            move=zero,
            descent=start._replace(best=fit, running=~jnp.isfinite(fit.misfit)),
            found=Findings.of(criterion, fit, self.under_noise),
            tried=zero,
            polishing=zero > 0,
            restarts=Restarts.before_any(zero, fit.misfit),
            steps_made=zero,
            hops=zero if Move.HOP in self.moves else None,
            guesses=zero if Move.GUESS in self.moves else None,
            needed=zero if self.under_noise else None,
        )


def _informed(criterion: Criterion, state: State) -> Criterion:
    """With what the search has learned about the number of terms."""
    if state.needed is None:
        return criterion
    least = jnp.maximum(criterion.least, jnp.minimum(state.needed, criterion.most))
    return criterion._replace(least=least)


def _accept(criterion: Criterion, state: State, lanes: Array) -> State:
    fit, outright = state.descent.best, among(state.move, Move.POLISH)
    found, better = state.found.accepting(criterion, fit, lanes, outright)
    is_new = better & ~state.found.is_like(criterion, fit)
    tried, hops = jax.tree.map(lambda x: jnp.where(is_new, 0, x), (state.tried, state.hops))
    return state._replace(found=computed_once(found), tried=tried, hops=hops)


def _begin(criterion: Criterion, state: State, terms: Terms, lanes: Array) -> State:
    going = state.descent.begun(criterion.group, terms, lanes)
    stage = jnp.where(going.running, going.stage(criterion.group.domain), state.stage)
    return state._replace(stage=stage, descent=going)
