"""A local search over sets of terms: propose frequencies, descend from them, keep the best fit.

A verb is a schedule of stages. One loop runs them all, so the descent is compiled once. A lane
takes part in a stage for as long as it wants to, whatever the other lanes do.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.control import switch, while_loop
from ..numerics.lanes import at, choose
from . import slots
from .criterion import Criterion
from .descent import Solution, descend
from .projection import Workspace


class Findings(NamedTuple):
    current: Solution  # what the next move starts from
    best: Solution  # the allowed fit with the lowest score
    closest: Solution  # the allowed fit with the lowest misfit
    score: Array  # that of the best fit
    lowest: Array  # the lowest score of any fit, allowed or not
    overflowed: Array  # that fit has too many terms
    grown: Array  # growing the best fit has been tried

    @staticmethod
    def blank(cycles: Array) -> "Findings":
        nothing = Solution.blank(cycles)
        worst, no = nothing.misfit, nothing.converged
        return Findings(nothing, nothing, nothing, worst, worst, no, no)


class Proposal(NamedTuple):
    cycles: Array
    wanted: Array


Move = Callable[[Criterion, Findings, Array], Proposal]  # the array marks the lanes taking part


class Stage(NamedTuple):
    move: Move
    max_steps: int
    patience: float = 0.0
    repeats: bool = False  # while the move is wanted, even through fits that are worse
    leads_on: bool = False  # the next stage starts from its last fit, not from the best
    grows: bool = False
    replaces: bool = False  # its fit becomes the best, whatever its score


class _State(NamedTuple):
    stage: Array
    lanes: Array  # those still taking part in the stage
    found: Findings
    proposal: Proposal


def search(criterion: Criterion, schedule: Sequence[Stage], start: Array, newton: bool) -> Findings:
    """Run the stages in order; `start` holds the cycles that the first one sees."""
    problem, everyone = criterion.problem, jnp.ones_like(criterion.problem.valid)
    moves = list(dict.fromkeys(stage.move for stage in schedule))

    def setting(name: str, state: _State) -> Array:
        column = np.array([getattr(stage, name) for stage in schedule])
        dtypes: dict[str, Any] = {"i": np.int32, "f": start.dtype, "b": bool}
        return at(column.astype(dtypes[column.dtype.kind]), state.stage)

    def propose(state: _State) -> _State:
        """Ask the stage's move; if no lane wants it, go on to the next stage."""
        branch = at(
            np.array([moves.index(stage.move) for stage in schedule], np.int32), state.stage
        )
        branches = [functools.partial(move, criterion, state.found, state.lanes) for move in moves]
        cycles, wanted = switch(branch, branches)
        wanted &= state.lanes
        over, found = ~jnp.any(wanted), state.found
        found = found._replace(
            current=choose(over & ~setting("leads_on", state), found.best, found.current),
            grown=found.grown | (over & setting("grows", state)),
        )
        return _State(
            state.stage + over.astype(np.int32), everyone, found, Proposal(cycles, wanted)
        )

    def unfinished(state: _State) -> Array:
        return state.stage < len(schedule)

    def attempt(carry: tuple[_State, Workspace]) -> tuple[_State, Workspace]:
        state, workspace = carry
        state = while_loop(lambda s: unfinished(s) & ~jnp.any(s.proposal.wanted), propose, state)
        (cycles, lanes), found, replaces = state.proposal, state.found, setting("replaces", state)
        outright = replaces | (criterion.faults(found.best) > 0)
        candidate, workspace = descend(
            problem,
            cycles,
            lanes,
            workspace,
            max_steps=setting("max_steps", state),
            patience=setting("patience", state),
            goal=jnp.where(outright, jnp.inf, criterion.misfit_for(found.score, cycles)),
            newton=newton,
        )
        lanes &= jnp.isfinite(candidate.misfit)
        found = choose(lanes, _record(criterion, found, candidate, replaces), found)
        lanes &= setting("repeats", state)
        return _State(state.stage, lanes, found, Proposal(cycles, ~everyone)), workspace

    state = _State(jnp.int32(0), everyone, Findings.blank(start), Proposal(start, ~everyone))
    carry = state, Workspace.empty(problem, len(start))
    return while_loop(lambda carry: unfinished(carry[0]), attempt, carry)[0].found


def _record(
    criterion: Criterion, found: Findings, candidate: Solution, replaces: Array
) -> Findings:
    score, faults = criterion.score(candidate.misfit, candidate.cycles), criterion.faults(candidate)
    best_faults = criterion.faults(found.best)
    better = (faults < best_faults) | ((faults == best_faults) & (score < found.score))
    better |= replaces
    closer = (faults == 0) & (candidate.misfit < found.closest.misfit)
    too_many = slots.count(candidate.cycles) > criterion.most
    return Findings(
        candidate,
        choose(better, candidate, found.best),
        choose(closer, candidate, found.closest),
        jnp.where(better, score, found.score),
        jnp.minimum(score, found.lowest),
        jnp.where(score < found.lowest, too_many, found.overflowed),
        found.grown & ~better,
    )
