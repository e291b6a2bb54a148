"""The work on the data in one turn of the search: steps of a descent, or peaks, or poles."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index
from ..backend.layout import tracing_fused
from ..backend.packing import switch_on_tiles
from ..backend.workarounds import computed_once
from ..least_squares import descent
from ..least_squares.descent import Descent, Limits
from ..least_squares.leap import leap_and_step
from ..least_squares.local_model import Solution
from .criterion import Criterion
from .growth import grow
from .guesses import Guess
from .proposal import Proposal
from .restart import restart
from .state import GROWING, PEAKS, POLES, Move, Restarts, State, among

# Most signals are at the narrowest descent or on their way back to it, and poles are dear.
URGENCY = {**dict.fromkeys(range(2, descent.STAGES), 3), PEAKS: 3, POLES: 0.3}
OPENING = PEAKS, descent.NARROWEST, PEAKS  # all that most spread tones need
_PATIENCE = 0.3  # in χ²: close enough to compare fits, as only the winner is polished
# Separated tones settle in a few steps, and the others are left to the modified AAA.
_FIRST_STEPS, _ROUGH_STEPS = 5, 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    moves: Move
    polishing_steps: int
    under_noise: bool  # then Newton's steps are worth their cost


class _Progress(NamedTuple):
    descent: Descent
    steps: Array
    offer: Proposal
    restarts: Restarts
    underfitted: Array  # see `grow`


def work(
    search: Settings, stage: Array, filled: Index, criterion: Criterion, state: State
) -> tuple[State, Proposal]:
    """The state after the work of this stage, and the terms that it has found."""
    stages = descent.branches(criterion.group.domain, state.descent, stage)
    opening = isinstance(stage, np.integer)  # only there is it known while tracing
    branches: list[Callable[..., _Progress]] = [
        functools.partial(_descend, search, x, filled, opening) for x in stages
    ]
    proposers = (Move.GROW, _from_peaks), (Move.RESTART, _from_poles)
    branches += [proposer for move, proposer in proposers if move in search.moves]
    index = sum((stage > x).astype(np.int32) for x in [*stages[:-1], PEAKS - 1, PEAKS])
    made = computed_once(switch_on_tiles(index, branches, criterion, state))

    if state.needed is not None:
        count = state.found.best.terms.size
        state = state._replace(
            found=state.found.wanting_more(made.underfitted & (count < criterion.most)),
            needed=jnp.where(made.underfitted, count + 1, state.needed),
        )
    steps = state.steps_made + jnp.where(among(state.move, Move.POLISH | Move.HOP), 0, made.steps)
    return state._replace(
        descent=made.descent, restarts=made.restarts, steps_made=steps
    ), made.offer


def _descend(
    search: Settings, stage: Any, filled: Index, opening: bool, criterion: Criterion, state: State
) -> _Progress:
    limits = functools.partial(_limits, search, criterion, state)
    given = criterion.group, state.descent, stage, filled
    if tracing_fused():
        going, steps = leap_and_step(
            *given, limits(state.descent.best), search.under_noise, opening
        )
    else:
        going, steps = descent.go_on(*given, limits, search.under_noise)
    nothing = Proposal(going.best.terms, jnp.zeros_like(going.running))
    return _Progress(going, steps, nothing, state.restarts, nothing.wanted)


def _from_peaks(criterion: Criterion, state: State) -> _Progress:
    offer, underfitted = grow(criterion, state.found, state.descent.best, Guess.of(state))
    return _Progress(state.descent, jnp.ones_like(state.stage), offer, state.restarts, underfitted)


def _from_poles(criterion: Criterion, state: State) -> _Progress:
    offer, restarts = restart(criterion, state.found, state.restarts)
    return _Progress(
        state.descent, jnp.ones_like(state.stage), offer, restarts, offer.wanted & False
    )


def _limits(search: Settings, criterion: Criterion, state: State, fit: Solution) -> Limits:
    grows = among(state.move, GROWING)
    early = grows & ~state.restarts.begun
    early &= Move.RESTART in search.moves
    steps = jnp.where(
        state.polishing, search.polishing_steps, jnp.where(early, _FIRST_STEPS, _ROUGH_STEPS)
    )
    hopping = among(state.move, Move.HOP) if Move.HOP in search.moves else None
    goal = state.found.goal(criterion, fit, hopping)
    patience = _PATIENCE * (~state.polishing).astype(goal.dtype)
    if criterion.noise.scale is not None:  # the χ² that counts is that of the quietest place
        mean = criterion.mean_square(state.found.best)
        patience *= jnp.fmin(criterion.noise.variance(mean) / mean, 1)
    goal = jnp.where(among(state.move, Move.POLISH), jnp.inf, goal)
    if (guess := Guess.of(state)) is not None:
        goal = jnp.where(grows & guess.goes_on, jnp.inf, goal)
    bar = state.found.bar(criterion, fit, grows) if tracing_fused() else None
    return Limits(steps, patience, goal, bar)
