"""A local search over sets of terms, in which each lane goes at its own pace.

    repeat:
        propose    the first move that applies, and that the best fit has not had yet
        descend    from the proposed terms, a few steps at a time
        accept     the fit if it is better; then every move may be tried again

Growing and dropping go on from the last fit even if it is worse, since a better one may lie beyond.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index
from ..backend.lanes import choose
from ..backend.layout import tracing_fused
from ..backend.packing import switch_on_tiles
from ..backend.scheduling import DONE
from ..backend.workarounds import computed_once
from ..least_squares import descent
from ..least_squares.descent import Descent, Limits
from ..least_squares.leap import leap_and_step
from ..least_squares.outlook import Solution
from ..least_squares.terms import Terms
from . import moves
from .criterion import Criterion
from .findings import Findings
from .growth import grow
from .hops import hop
from .moves import Proposal
from .restart import lowest_doubt, restart
from .state import Move, State, among

_PEAKS, _POLES = descent.STAGES, descent.STAGES + 1  # the stages after those of a descent
STAGES = _POLES + 1
# Most signals are at the narrowest descent or on their way back to it, and poles are dear.
URGENCY = {**dict.fromkeys(range(2, descent.STAGES), 3), _PEAKS: 3, _POLES: 0.3}
OPENING = _PEAKS, descent.NARROWEST, _PEAKS  # all that most spread tones need
_PATIENCE = 0.3  # in χ²: close enough to compare fits, as only the winner is polished
# Separated tones settle in a few steps, and the others are left to the modified AAA.
_FIRST_STEPS, _ROUGH_STEPS = 5, 12
_STEPS_AFTER_HOPS = 150  # further ones, as each hop that succeeds starts the other moves anew

_CHANGES = {Move.FLIP: moves.flip, Move.PIN: moves.pin, Move.REST: moves.rest}


class _Progress(NamedTuple):
    descent: Descent
    steps: Array
    offer: Proposal
    restarted: Array
    swamped: Array  # see `grow`


@dataclasses.dataclass(frozen=True)
class Search:
    moves: Move
    polishing_steps: int
    under_noise: bool  # then Newton's steps are worth their cost

    def _blank(self, criterion: Criterion, fit: Solution) -> State:
        zero, found = jnp.zeros_like(criterion.most), Findings.of(criterion, fit, self.under_noise)
        start, nowhere = (
            Descent.start(criterion.group, fit.terms),
            jnp.full_like(fit.misfit, -jnp.inf),
        )
        return State(
            zero,
            zero,
            start._replace(best=fit, running=~jnp.isfinite(fit.misfit)),
            found,
            zero,
            zero > 0,
            nowhere,
            zero,
            zero - _STEPS_AFTER_HOPS * (Move.HOP in self.moves),
            zero if Move.HOP in self.moves else None,
            zero if self.under_noise else None,
        )

    def from_terms(self, criterion: Criterion, terms: Terms) -> State:
        """Polish these terms, and then see which are needed."""
        state = self._blank(criterion, Solution.blank(criterion.group, terms))
        stage = state.descent.stage(criterion.group.domain)
        return state._replace(stage=stage, move=state.move + int(Move.POLISH), polishing=stage >= 0)

    def from_given(self, criterion: Criterion, fit: Solution) -> State:
        """Grow from a fit of the given terms alone, once any decays of theirs have settled."""
        state = self._blank(criterion, fit)
        stage = jnp.where(_can_grow(criterion, fit), _PEAKS, state.stage + DONE)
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
        stage = jnp.where(settles, going.stage(criterion.group.domain), _PEAKS)
        move = jnp.where(settles, np.int32(Move.SETTLE), np.int32(Move.GROW))
        return state._replace(stage=stage, move=move, descent=choose(settles, going, state.descent))

    def outcome(self, criterion: Criterion, state: State) -> tuple[Criterion, State]:
        """The criterion at the end, and the state that it judges."""
        return _informed(criterion, state), state

    def advance(self, stage: Array, filled: Index, criterion: Criterion, state: State) -> State:
        """Steps of the descent, or a proposal that needs the data; then what follows from it."""
        criterion = _informed(criterion, state)
        opening = isinstance(stage, np.integer)  # only there is it known while tracing

        def descend(stage: Any, criterion: Criterion, state: State) -> _Progress:
            limits = functools.partial(self._limits, criterion, state)
            given = criterion.group, state.descent, stage, filled
            if tracing_fused():
                going, made = leap_and_step(
                    *given, limits(state.descent.best), self.under_noise, opening
                )
            else:
                going, made = descent.go_on(*given, limits, self.under_noise)
            nothing = Proposal(going.best.terms, jnp.zeros_like(going.running))
            return _Progress(going, made, nothing, state.restarted, nothing.wanted)

        proposers = (Move.GROW, _from_peaks), (Move.RESTART, _from_poles)
        stages = descent.branches(criterion.group.domain, state.descent, stage)
        work: list[Callable[..., _Progress]] = [functools.partial(descend, x) for x in stages]
        work += [proposer for move, proposer in proposers if move in self.moves]
        index = sum((stage > x).astype(np.int32) for x in [*stages[:-1], _PEAKS - 1, _PEAKS])
        progress = switch_on_tiles(index, work, criterion, state)
        going, made, offer, restarted, swamped = computed_once(progress)
        if state.needed is not None:
            count = state.found.best.terms.size
            found = state.found.wanting_more(swamped & (count < criterion.most))
            state = state._replace(found=found, needed=jnp.where(swamped, count + 1, state.needed))

        ended = ~going.running & ~offer.wanted
        counted = jnp.where(among(state.move, Move.POLISH | Move.HOP), 0, made)
        state = state._replace(
            descent=going, restarted=restarted, steps_made=state.steps_made + counted
        )
        state = _accept(criterion, state, ended & (stage < _PEAKS))
        state, own = self._propose(criterion, state, ended)
        terms = computed_once(choose(offer.wanted, offer.terms, own.terms))
        going = state.descent.begun(criterion.group, terms, offer.wanted | own.wanted)
        stage = jnp.where(going.running, going.stage(criterion.group.domain), state.stage)
        return state._replace(stage=stage, descent=going)

    def _limits(self, criterion: Criterion, state: State, fit: Solution) -> Limits:
        grows = among(state.move, Move.GROW)
        early = grows & (state.restarted == -jnp.inf)
        early &= Move.RESTART in self.moves
        steps = jnp.where(
            state.polishing, self.polishing_steps, jnp.where(early, _FIRST_STEPS, _ROUGH_STEPS)
        )
        hopping = among(state.move, Move.HOP) if Move.HOP in self.moves else None
        goal = state.found.goal(criterion, fit, hopping)
        patience = _PATIENCE * (~state.polishing).astype(goal.dtype)
        if criterion.loudness is not None and criterion.variance is not None:
            # The χ² that counts is that of the quietest place.
            mean = state.found.best.misfit / criterion.group.freedom(0)
            patience *= jnp.fmin(criterion.variance / mean, 1)
        if criterion.contrast is not None:
            patience *= jnp.minimum(criterion.contrast, 1)
        goal = jnp.where(among(state.move, Move.POLISH), jnp.inf, goal)
        bar = state.found.bar(criterion, fit, grows) if tracing_fused() else None
        return Limits(steps, patience, goal, bar)

    def _propose(self, criterion: Criterion, state: State, lanes: Array) -> tuple[State, Proposal]:
        """The next move of `lanes`, with its terms unless it needs a stage of its own for them."""
        domain, found, last = criterion.group.domain, state.found, state.descent.best
        best, rough = found.best, ~state.polishing
        may_go_on = lanes & ~state.exhausted
        is_best, ran_out = computed_once((found.is_like(criterion, last), found.ran_out(criterion)))

        def untried(move: Move) -> Array:
            return may_go_on & ~among(state.tried, move)

        near = moves.near_edge(criterion, best)
        changes = {
            move: change(domain, best.terms, near)
            for move, change in _CHANGES.items()
            if move in self.moves
        }

        def suits(move: Move) -> Array:
            return untried(move) & (move in changes and jnp.any(changes[move].among, axis=0))

        # What such a term leaves would pass for more terms.
        creeping = suits(Move.PIN) & rough & is_best & ~best.converged
        grows_on = may_go_on & ~creeping & among(state.move, Move.GROW) & (state.stage < _PEAKS)
        # Close terms are found sooner from poles than by adding one after another. Damped ones
        # overlap so much that poles misplace them until the peaks have all been taken.
        doubtful = rough & may_go_on & (Move.RESTART in self.moves)
        if Move.RESTART in self.moves:
            doubtful &= lowest_doubt(criterion, found, state.restarted) < np.inf
        poor = criterion.is_poor(best)
        crowded = is_best & jnp.any(best.terms.sought & (best.gaps < moves.CROWDED), axis=0)
        crowded = doubtful & ((crowded & (not domain.damped)) | last.collapsed) & ~poor
        grows_on &= poor | ~last.collapsed | (last.terms.size < best.terms.size + 2)
        may_look_again = rough & may_go_on & (state.again < 2) & (state.restarted > -np.inf)
        stuck = may_look_again & is_best & ~best.converged & among(state.move, Move.SETTLE)
        unsure = moves.is_blurred(criterion, best) & (state.again == 0)
        unsure |= ~best.converged | (found.merged < np.inf)
        grows_on = computed_once(grows_on & _can_grow(criterion, last) & ~ran_out & ~crowded)
        drops_on = may_go_on & among(state.move, Move.GROW | Move.RESTART | Move.DROP | Move.HOP)
        drops_on &= poor | ~criterion.is_poor(last) | (last.terms.size >= best.terms.size)
        may_drop = (
            jnp.where(is_best, untried(Move.DROP), drops_on) & ~creeping & ~grows_on & ~crowded
        )
        # Two terms that cancel must go, however long the search has taken.
        may_drop |= (
            lanes & state.exhausted & is_best & best.collapsed & ~among(state.tried, Move.DROP)
        )
        drop = moves.drop(criterion, last, may_drop, is_best & rough, ~ran_out)

        # One term too many, and then a drop, can part a broad peak into the modes that it holds.
        may_swap = ~ran_out | domain.damped
        hopped, hops = Proposal(best.terms, lanes & False), state.hops
        if state.hops is not None:
            hopped, hops = hop(criterion, best, state.hops)
        agenda = (
            (Move.PIN, creeping),
            (Move.GROW, grows_on),
            (Move.DROP, drop.wanted),
            (Move.RESTART, doubtful | stuck),
            (Move.SETTLE, rough & untried(Move.SETTLE) & ~best.converged),
            (Move.FLIP, suits(Move.FLIP)),
            (Move.PIN, suits(Move.PIN)),
            (Move.GROW, rough & untried(Move.GROW) & _can_grow(criterion, best) & may_swap),
            (Move.HOP, may_go_on & hopped.wanted),
            (Move.RESTART, may_look_again & unsure),
            (Move.REST, suits(Move.REST) & (~rough | best.polished)),
            (Move.POLISH, lanes & rough & ~best.polished),
        )
        move = jnp.zeros_like(state.move)
        for kind, wanted in reversed(agenda):
            move = jnp.where(wanted, int(kind), move) if kind in self.moves else move
        move = computed_once(move)

        chosen = moves.Change(near & False, best.terms)
        for kind, change in changes.items():
            chosen = choose(move == int(kind), change, chosen)
        terms = moves.nearest_changed(domain, best.terms, chosen)
        stage = jnp.where(
            move == int(Move.GROW), _PEAKS, jnp.where(move == int(Move.RESTART), _POLES, DONE)
        ).astype(np.int32)
        # A move counts as tried once it starts from the best fit.
        tried = state.tried | jnp.where((move == int(Move.DROP)) & ~is_best, 0, move)
        again = (move == int(Move.RESTART)) & ~doubtful
        state = State(
            jnp.where(lanes, stage, state.stage),
            jnp.where(lanes, move, state.move),
            state.descent._replace(best=choose(lanes & ~grows_on, best, last)),
            found,
            jnp.where(move == int(Move.POLISH), 0, tried),
            state.polishing | among(move, Move.POLISH | Move.REST),
            jnp.where(again, -np.inf, state.restarted),
            state.again + again.astype(np.int32),
            state.steps_made,
            choose(move == int(Move.HOP), hops, state.hops),
            state.needed,
        )
        if Move.HOP in self.moves:
            terms = choose(move == int(Move.HOP), hopped.terms, terms)
        terms = choose(move == int(Move.DROP), drop.terms, terms)
        return state, Proposal(terms, (move != 0) & (stage == DONE))


def _informed(criterion: Criterion, state: State) -> Criterion:
    """With what the search has learned about the number of terms."""
    if state.needed is None:
        return criterion
    least = jnp.maximum(criterion.least, jnp.minimum(state.needed, criterion.most))
    return criterion._replace(least=least)


def _from_peaks(criterion: Criterion, state: State) -> _Progress:
    offer, swamped = grow(criterion, state.found, state.descent.best)
    return _Progress(state.descent, jnp.ones_like(state.stage), offer, state.restarted, swamped)


def _from_poles(criterion: Criterion, state: State) -> _Progress:
    offer, restarted = restart(criterion, state.found, state.restarted, state.again)
    return _Progress(
        state.descent, jnp.ones_like(state.stage), offer, restarted, offer.wanted & False
    )


def _accept(criterion: Criterion, state: State, lanes: Array) -> State:
    fit, outright = state.descent.best, among(state.move, Move.POLISH)
    found, better = state.found.accepting(criterion, fit, lanes, outright)
    is_new = better & ~state.found.is_like(criterion, fit)
    tried, hops = jax.tree.map(lambda x: jnp.where(is_new, 0, x), (state.tried, state.hops))
    return state._replace(found=computed_once(found), tried=tried, hops=hops)


def _can_grow(criterion: Criterion, fit: Solution) -> Array:
    count = fit.terms.size
    lacks = (count < criterion.least) | (fit.misfit > criterion.floor)
    return lacks & (count < criterion.room(fit.terms)) & jnp.isfinite(fit.misfit)
