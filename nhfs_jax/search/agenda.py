"""Which move comes next: the first in `_Standing.agenda` that applies."""

import dataclasses
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.lanes import choose
from ..backend.scheduling import DONE
from ..backend.workarounds import computed_once
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms
from . import edges
from .criterion import Criterion
from .dropping import drop
from .guesses import MOST_GUESSES, may_hide_tones
from .hops import hop
from .proposal import Proposal
from .resolution import are_close
from .restart import lowest_doubt
from .state import GROWING, PEAKS, POLES, Move, Restarts, State, among

_CHANGES = {Move.FLIP: edges.flip, Move.PIN: edges.pin, Move.REST: edges.rest}
_CHANGE_THE_COUNT = GROWING | Move.RESTART | Move.DROP | Move.HOP
_MOST_REPEATS = 2  # of a restart: one with more poles, and one that keeps them all


def propose(
    moves: Move, criterion: Criterion, state: State, lanes: Array
) -> tuple[State, Proposal]:
    """The next move of `lanes`, with its terms unless it needs a stage of its own for them."""
    standing, move = _Standing(moves, criterion, state, lanes), jnp.zeros_like(state.move)
    for kind, applies in reversed(standing.agenda):
        move = jnp.where(applies, int(kind), move) if kind in moves else move
    move = computed_once(move)
    state = standing.begun(move)
    return state, Proposal(standing.terms_for(move), (move != 0) & (state.stage == DONE))


def can_grow(criterion: Criterion, fit: Solution) -> Array:
    count = fit.terms.size
    lacks = (count < criterion.least) | (fit.misfit > criterion.floor)
    return lacks & (count < criterion.room(fit.terms)) & jnp.isfinite(fit.misfit)


@dataclasses.dataclass(frozen=True)
class _Standing:
    """Of the `lanes` whose descent has ended. The `last` fit is where it did."""

    moves: Move
    criterion: Criterion
    state: State
    lanes: Array

    @property
    def agenda(self) -> tuple[tuple[Move, Array], ...]:
        best, rough = self.best, self.rough
        return (
            (Move.PIN, self.creeps),
            (Move.GROW, self.grows_on),
            (Move.DROP, self.dropped.wanted),
            (Move.RESTART, self.in_doubt | self.is_stuck),
            (Move.SETTLE, rough & self.untried(Move.SETTLE) & ~best.converged),
            (Move.FLIP, self.suits(Move.FLIP)),
            (Move.PIN, self.suits(Move.PIN)),
            (Move.GROW, self.grows_anew),
            (Move.HOP, self.may_go_on & self.hopped[0].wanted),
            (Move.GUESS, self.guesses),
            (Move.RESTART, self.is_unsure),
            (Move.REST, self.suits(Move.REST) & (~rough | best.polished)),
            (Move.POLISH, self.lanes & rough & ~best.polished),
        )

    @cached_property
    def creeps(self) -> Array:
        """A term is on its way to an edge, and what it leaves would pass for more terms."""
        return self.suits(Move.PIN) & self.rough & self.is_best & ~self.best.converged

    @cached_property
    def grows_on(self) -> Array:
        """From the last fit even if it is worse, as a better one may lie beyond."""
        state, last = self.state, self.last
        has_grown = among(state.move, GROWING) & (state.stage < PEAKS)
        may = self.may_go_on & can_grow(self.criterion, last) & ~self.ran_out
        # Terms that go on merging follow a drift, and would only fill the slots.
        merges_on = last.collapsed & (last.terms.size > self.best.terms.size + 1)
        may &= ~merges_on | self.criterion.is_poor(self.best)
        return computed_once(has_grown & may & ~self.is_crowded & ~self.creeps)

    @cached_property
    def grows_anew(self) -> Array:
        """One term too many, and then a drop, can part a broad peak into its modes."""
        may = can_grow(self.criterion, self.best)
        may &= ~self.ran_out | self.criterion.group.domain.damped
        return self.rough & self.untried(Move.GROW) & may

    @property
    def guesses(self) -> Array:
        if self.state.guesses is None:
            return self.lanes & False
        may = self.rough & self.may_go_on & (self.state.guesses < MOST_GUESSES)
        return may & may_hide_tones(self.criterion, self.best)

    @cached_property
    def dropped(self) -> Proposal:
        """From the best fit once, or on from a worse one that a move has led to."""
        state, best, last = self.state, self.best, self.last
        # A damped cosine does the work of two terms at an edge.
        unpins = Move.FLIP if self.criterion.group.domain.damped else Move(0)
        goes_on = self.may_go_on & among(state.move, _CHANGE_THE_COUNT | unpins)
        asked = jnp.where(self.is_best, self.untried(Move.DROP), goes_on)
        asked &= ~self.creeps & ~self.grows_on & ~self.is_crowded
        # Two terms that cancel must go, however long the search has taken.
        cancel = self.is_best & best.collapsed & ~among(state.tried, Move.DROP)
        asked |= self.lanes & state.exhausted & cancel
        thorough = self.is_best & self.rough
        return drop(self.criterion, last, asked, thorough=thorough, penalised=~self.ran_out)

    @cached_property
    def in_doubt(self) -> Array:
        """Peaks may mislead at a place that the modified AAA has not seen."""
        if Move.RESTART not in self.moves:
            return self.lanes & False
        place = lowest_doubt(self.criterion, self.state.found, self.state.restarts)
        return self.rough & self.may_go_on & (place < np.inf)

    @cached_property
    def is_crowded(self) -> Array:
        """Close terms are found sooner from poles than by adding one after another.

        Damped ones overlap so much that poles misplace them until the peaks have all been taken.
        """
        close = self.is_best & jnp.any(are_close(self.best), axis=0)
        close &= not self.criterion.group.domain.damped
        return self.in_doubt & (close | self.last.collapsed) & ~self.criterion.is_poor(self.best)

    @property
    def is_stuck(self) -> Array:
        """Further steps have not settled the best fit."""
        has_settled = among(self.state.move, Move.SETTLE) & self.is_best
        return self.is_unsure & has_settled & ~self.best.converged

    @cached_property
    def is_unsure(self) -> Array:
        """Poles have been tried, yet terms are blurred or unsettled, or a better fit has merged."""
        restarts, best = self.state.restarts, self.best
        blurred = self.criterion.is_blurred(best) & (restarts.repeats == 0)
        may = self.rough & self.may_go_on & restarts.begun & (restarts.repeats < _MOST_REPEATS)
        return may & (blurred | ~best.converged | (self.state.found.merged < np.inf))

    @cached_property
    def hopped(self) -> tuple[Proposal, Array | None]:
        if self.state.hops is None:
            return Proposal(self.best.terms, self.lanes & False), None
        return hop(self.criterion, self.best, self.state.hops)

    @cached_property
    def changes(self) -> dict[Move, edges.Change]:
        domain, near = self.criterion.group.domain, edges.near_edge(self.criterion, self.best)
        kinds = (x for x in _CHANGES if x in self.moves)
        return {kind: _CHANGES[kind](domain, self.best.terms, near) for kind in kinds}

    def suits(self, move: Move) -> Array:
        suits = move in self.changes and jnp.any(self.changes[move].among, axis=0)
        return self.untried(move) & suits

    def untried(self, move: Move) -> Array:
        return self.may_go_on & ~among(self.state.tried, move)

    def terms_for(self, move: Array) -> Terms:
        terms = self.best.terms
        chosen = edges.Change(terms.used & False, terms)
        for kind, change in self.changes.items():
            chosen = choose(move == int(kind), change, chosen)
        terms = edges.nearest_changed(self.criterion.group.domain, terms, chosen)
        if Move.FLIP in self.moves and self.criterion.group.domain.damped:
            merged = edges.without_partner(self.criterion.group.domain, self.best.terms, terms)
            terms = choose(move == int(Move.FLIP), merged, terms)
        if Move.GUESS in self.moves:
            given = self.best.terms.without(self.best.terms.sought).compacted(len(terms.cycles))
            terms = choose(move == int(Move.GUESS), given, terms)
        if Move.HOP in self.moves:
            terms = choose(move == int(Move.HOP), self.hopped[0].terms, terms)
        return choose(move == int(Move.DROP), self.dropped.terms, terms)

    def begun(self, move: Array) -> State:
        """The state with this move under way. It counts as tried if it starts from the best fit."""
        state, lanes, restarts = self.state, self.lanes, self.state.restarts
        stage = jnp.where(among(move, Move.RESTART), POLES, DONE)
        stage = jnp.where(among(move, Move.GROW), PEAKS, stage).astype(np.int32)
        tried = state.tried | jnp.where(among(move, Move.DROP) & ~self.is_best, 0, move)
        anew = Restarts.before_any(restarts.repeats + 1, restarts.reached)
        start = choose(lanes & ~self.grows_on, self.best, self.last)
        return state._replace(
            stage=jnp.where(lanes, stage, state.stage),
            move=jnp.where(lanes, move, state.move),
            descent=state.descent._replace(best=start),
            tried=jnp.where(among(move, Move.POLISH), 0, tried),
            polishing=state.polishing | among(move, Move.POLISH | Move.REST),
            restarts=choose(among(move, Move.RESTART) & ~self.in_doubt, anew, restarts),
            hops=choose(among(move, Move.HOP), self.hopped[1], state.hops),
            guesses=jax.tree.map(
                lambda x: x + among(move, Move.GUESS).astype(x.dtype), state.guesses
            ),
        )

    @property
    def best(self) -> Solution:
        return self.state.found.best

    @property
    def last(self) -> Solution:
        return self.state.descent.best

    @property
    def rough(self) -> Array:
        return ~self.state.polishing

    @cached_property
    def may_go_on(self) -> Array:
        return self.lanes & ~self.state.exhausted

    @cached_property
    def is_best(self) -> Array:
        return computed_once(self.state.found.is_like(self.criterion, self.last))

    @cached_property
    def ran_out(self) -> Array:
        return computed_once(self.state.found.ran_out(self.criterion))
