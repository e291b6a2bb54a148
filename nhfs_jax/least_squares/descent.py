"""Least squares in steps: each lane moves its frequencies by the method of Levenberg and Marquardt.

A step costs by the number of slots, so it comes in a few *widths*, and each lane takes the
narrowest that holds its terms. Each width, by rows or in closed form, is a stage of its own.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index, while_worthwhile
from ..backend.lanes import choose, epsilon, positions, resized
from ..backend.layout import tracing_for_cpu, tracing_fused
from ..backend.packing import switch_on_tiles
from ..backend.scheduling import sparingly
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..numerics.damping import Damping, retreat
from ..numerics.stopping import GAUSS_NEWTON_STEPS, is_hopeless, is_merged, is_stalled
from .group import Group
from .local_model import History, LocalModel, Solution, assess
from .terms import Shape, Terms

_WIDTHS = 6, 13, 28, 60
STAGES = 2 * (len(_WIDTHS) + 1)
NARROWEST = 0  # the first stage
_STAYING = 0.7  # the share of a tile's lanes for which another step beats gathering a new tile


class Limits(NamedTuple):
    """When a descent ends, other than at the optimum."""

    max_steps: Array | int
    patience: Array | float = 0.0  # its next step would gain less than this, in χ²
    goal: Array | float = float("inf")  # that step shows that its misfit will not come down to this
    bar: Array | None = None  # the misfit that a leap must reach, to count as the first step


class Descent(NamedTuple):
    trial: Array  # the parameters to try next
    best: Solution  # the best point on the way
    damping: Damping
    steps: Array
    by_rows: Array  # the closed form does not serve these terms
    running: Array
    may_leap: Array | None  # in the fused layout

    @staticmethod
    def start(group: Group, terms: Terms) -> "Descent":
        best = Solution.blank(group, terms)
        zero = jnp.zeros_like(best.misfit)
        aliased = terms.given & (jnp.abs(terms.cycles) > group.domain.nyquist)
        by_rows = jnp.any((terms.used & ~terms.has(Shape.COSINE)) | aliased, axis=0)
        steps, damping = zero.astype(np.int32), Damping(zero, zero, zero)
        may_leap = steps == 0 if tracing_fused() else None
        return Descent(terms.parameters, best, damping, steps, by_rows, steps == 0, may_leap)

    def begun(self, group: Group, terms: Terms, lanes: Array) -> "Descent":
        """In `lanes`, a new descent from `terms`. Its first step replaces the rest of `best`."""
        new = Descent.start(group, terms)
        best = self.best._replace(terms=terms, misfit=new.best.misfit)
        return choose(lanes, new._replace(best=best), self)

    @property
    def terms(self) -> Terms:
        return self.best.terms.with_parameters(self.trial)

    def history(self, limits: Limits) -> History:
        patience = jnp.full_like(self.best.misfit, limits.patience)
        return History(self.best.misfit, self.damping, patience, self.steps >= GAUSS_NEWTON_STEPS)

    def stage(self, domain: Domain) -> Array:
        filled = self.best.terms.size + int(domain.has_offset)
        width = sum((filled > x).astype(np.int32) for x in widths_for(self.best.terms.cycles)[:-1])
        return 2 * width + (self.by_rows & _uses_closed_form(domain, self.trial)).astype(np.int32)


def _uses_closed_form(domain: Domain, like: Array) -> bool:
    """In float32 it fails for so many terms that it pays only on long data.

    In the fused layout a descent is one round, which a failure would double.
    """
    pays = epsilon(like) < 1e-10 or domain.pieces > 1
    return domain.has_closed_form and pays and not tracing_fused()


def widths_for(cycles: Array) -> list[int]:
    """One signal alone gains too little from narrow steps to pay for compiling them."""
    slots, lanes = cycles.shape
    return [x for x in _WIDTHS if 3 * x < 2 * slots and (lanes > 1 or x > 16)] + [slots]


def branches(domain: Domain, descent: Descent, stage: Array) -> list[Index]:
    """The stages to give a branch each. An accelerator would wait twice at a branch within one."""
    if tracing_for_cpu():
        return [stage]
    stride = 1 if _uses_closed_form(domain, descent.trial) else 2
    return list(range(0, 2 * len(widths_for(descent.best.terms.cycles)), stride))


def go_on(
    group: Group,
    descent: Descent,
    stage: Index,
    filled: Index,
    limits_at: Callable[[Solution], Limits],
    newton: bool,
) -> tuple[Descent, Array]:
    """Steps at `stage` for as long as most lanes stay there, and the number that each has made."""

    def staying(descent: Descent) -> Array:
        here = descent.running & (descent.stage(group.domain) == stage)
        return here & (positions(here) < filled)

    def turn(state: tuple[Descent, Array, Array]) -> tuple[Descent, Array, Array]:
        descent, lanes, made = state
        limits = limits_at(descent.best)
        local = local_model(group, descent, stage, filled, limits, newton, False)
        stepped = step(group.domain, descent, local, limits)
        descent = stepped if lanes.size == 1 else choose(lanes, stepped, descent)
        return descent, staying(descent), made + lanes.astype(np.int32)

    lanes = staying(descent)
    fewest = _STAYING * jnp.sum(lanes, dtype=np.float32)
    start = descent, lanes, jnp.zeros_like(descent.steps)
    descent, _, made = while_worthwhile(
        lambda x: jnp.sum(x[1], dtype=np.float32) > fewest, turn, start
    )
    return descent, made


def local_model(
    group: Group,
    descent: Descent,
    stage: Index,
    filled: Index,
    limits: Limits,
    newton: bool,
    whole: bool,
) -> LocalModel:
    """The local model at the trial point. Only a `whole` one has the gradient and the curvature."""
    given = group, descent.terms, descent.history(limits)
    by_rows = stage % 2 == 1 if _uses_closed_form(group.domain, descent.trial) else True
    if whole:
        return assess(*given, by_rows, newton)

    def at_width(
        width: int, by_rows: Array | bool, group: Group, terms: Terms, history: History
    ) -> LocalModel:
        few = None if width == widths[0] else filled
        return model_at_width(width, by_rows, newton, group, terms, history, few)

    # A CPU compiles each width once. An accelerator would wait at every branch within it.
    routes, index = (
        ([by_rows], stage // 2) if by_rows is True or tracing_for_cpu() else ([False, True], stage)
    )
    widths = widths_for(descent.terms.cycles)
    return switch_on_tiles(
        index, [functools.partial(at_width, x, y) for x in widths for y in routes], *given
    )


def model_at_width(
    width: int,
    by_rows: Array | bool,
    newton: bool,
    group: Group,
    terms: Terms,
    history: History,
    filled: Index | None = None,
) -> LocalModel:
    """From the first `width` slots; `sparingly`, if only the `filled` lanes matter."""

    def narrowed(group: Group, terms: Terms, history: History) -> LocalModel:
        found = assess(group, terms, history, by_rows, newton)
        return found._replace(gradient=None, curvature=None)

    tiles = group, terms.resized(width), history
    found = narrowed(*tiles) if filled is None else sparingly(narrowed, filled, *tiles)
    here, step = found.here.resized(len(terms.cycles)), resized(found.step, len(terms.parameters))
    return found._replace(here=here, step=step)


def step(
    domain: Domain, descent: Descent, local: LocalModel, limits: Limits, update: Array | None = None
) -> Descent:
    """Judge the trial point and choose the next, unless another optimiser gives the `update`."""
    local, best = computed_once(local), descent.best
    here, is_last = local.here, best.polished & jnp.isfinite(best.misfit)
    # The misfit of a polished fit is a forecast, too rough to judge one more step by.
    improves = jnp.where(is_last, here.polished, local.misfit <= best.misfit + local.slack)
    accepted = local.reliable & improves
    pace = jnp.where(descent.steps >= GAUSS_NEWTON_STEPS, best.misfit - local.misfit, jnp.inf)
    ends = local.settled | is_merged(here.collapsed, local.misfit, best.misfit)
    ends |= is_hopeless(local.misfit, local.gain, pace, limits.goal)
    ends |= is_stalled(pace, limits.patience * local.noise)
    running = ~is_last & ~(accepted & ends)
    running &= (descent.steps < limits.max_steps) & (accepted | jnp.isfinite(best.misfit))

    trial = descent.terms.moved(domain, local.step if update is None else update).parameters
    damping = local.damping
    if update is None:
        back = (
            retreat(best.terms.parameters, descent.trial),
            descent.damping.retreated(damping.level),
        )
        trial, damping = choose(accepted, (trial, damping), back)
    advanced = descent._replace(
        trial=trial,
        best=choose(accepted, here, best),
        damping=damping,
        steps=descent.steps + 1,
        running=running,
    )
    again = descent._replace(best=advanced.best, by_rows=jnp.ones_like(running))
    return choose(local.reliable, advanced, again)
