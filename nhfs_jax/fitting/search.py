"""A local search over sets of terms: propose frequencies, descend from them, keep the best fit.

A verb is a schedule of stages. One loop runs them all, so the descent is compiled once. A lane
takes part in a stage for as long as it wants to, whatever the other lanes do.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.lanes import choose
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
    lanes: Array
    found: Findings
    workspace: Workspace


def search(criterion: Criterion, schedule: Sequence[Stage], start: Array, newton: bool) -> Findings:
    """Run the stages in order; `start` holds the cycles that the first one sees."""
    problem, everyone = criterion.problem, jnp.ones_like(criterion.problem.valid)
    moves = list(dict.fromkeys(stage.move for stage in schedule))
    rows = [stage._replace(move=moves.index(stage.move)) for stage in schedule]  # type: ignore[arg-type]
    types = np.int32, np.int32, start.dtype, bool, bool, bool, bool
    table = [jnp.asarray(*pair) for pair in zip(zip(*rows, strict=True), types, strict=True)]

    def turn(state: _State) -> _State:
        stage = Stage(*(column[state.stage] for column in table))  # type: ignore[arg-type]
        proposal = lax.switch(
            stage.move,
            [lambda *given, move=move: move(criterion, *given) for move in moves],
            state.found,
            state.lanes,
        )
        lanes = state.lanes & proposal.wanted
        outright = stage.replaces | (criterion.faults(state.found.best) > 0)
        goal = criterion.misfit_for(state.found.score, proposal.cycles)
        candidate, workspace = descend(
            problem,
            proposal.cycles,
            lanes,
            state.workspace,
            max_steps=stage.max_steps,
            patience=stage.patience,
            goal=jnp.where(outright, jnp.inf, goal),
            newton=newton,
        )
        lanes &= jnp.isfinite(candidate.misfit)
        found = lax.cond(
            jnp.any(lanes),
            lambda: choose(lanes, _record(criterion, stage, state.found, candidate), state.found),
            lambda: state.found,
        )
        over = ~(stage.repeats & jnp.any(lanes))
        found = found._replace(
            current=choose(over & ~jnp.asarray(stage.leads_on), found.best, found.current),
            grown=found.grown | (over & stage.grows),
        )
        return _State(state.stage + over.astype(jnp.int32), lanes | over, found, workspace)

    state = _State(
        jnp.int32(0), everyone, Findings.blank(start), Workspace.empty(problem, len(start))
    )
    return lax.while_loop(lambda state: state.stage < len(schedule), turn, state).found


def _record(criterion: Criterion, stage: Stage, found: Findings, candidate: Solution) -> Findings:
    score, faults = criterion.score(candidate.misfit, candidate.cycles), criterion.faults(candidate)
    best_faults = criterion.faults(found.best)
    better = (faults < best_faults) | ((faults == best_faults) & (score < found.score))
    better |= stage.replaces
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
