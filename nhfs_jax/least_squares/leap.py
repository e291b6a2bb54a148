"""A whole descent in one launch of a fused kernel, whose end the shared code then judges.

The kernel only proposes. Its end counts if the misfit there, computed anew, is what the kernel
said and is below a bar: the lowest of this descent, or before its first step the search's own
bar. Otherwise the descent goes on from where it was, one step at a time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import Index
from ..backend.lanes import choose, flat_rows, positions, stacked
from ..backend.launch import launch
from ..kernels import MOST_TERMS
from ..kernels import descent as kernel
from ..kernels.columns import CoefficientColumns, SampleColumns
from ..kernels.triangle import ROWS_AT_ONCE
from ..numerics.sums import count_along
from .descent import Descent, Limits, model_at_width, step, widths_for
from .group import Group
from .local_model import LocalModel
from .terms import MAX_STEP, MERGING, Terms

_AGREEMENT = 0.01  # of the two misfits


class Leap(NamedTuple):
    cycles: Array
    steps: Array
    misfit: Array
    before: Array  # the misfit one step earlier
    promising: Array  # by the kernel's own account

    def holds(self, group: Group, local: LocalModel, bar: Array) -> Array:
        """For the shared code's local model at its end."""
        apart = jnp.abs(local.misfit - self.misfit)
        agrees = apart <= _AGREEMENT * local.misfit + local.slack + group.exact
        return local.reliable & agrees & (local.misfit <= bar + local.slack)


def leap(
    group: Group, terms: Terms, width: int, max_steps: Array, patience: Any, goal: Any, bar: Array
) -> Leap:
    """From `terms`, which lie within `width` slots. A lane with no `max_steps` stays."""
    domain, problem = group.domain, group.channels
    first = int(domain.has_offset)
    slots = slice(first, min(width, first + MOST_TERMS))
    suits = count_along((terms.used & (terms.cycles <= domain.nyquist))[slots]) == terms.size
    suits &= (terms.size > 0) & (count_along(terms.cycles < 0) == 0)

    dtype, padding = terms.cycles.dtype, -problem.target.shape[1] % ROWS_AT_ONCE
    abscissa, *factors = domain.row_table(dtype)
    table = [jnp.pad(abscissa, (0, padding), "edge")]
    table += [jnp.pad(x, ((0, 0), (0, padding))).ravel() for x in factors]
    share = patience / jnp.maximum(group.freedom(terms.size), 1)
    limits = kernel.Limits(
        jnp.where(suits, max_steps, 0), share, goal, problem.rounding, domain.nyquist
    )
    lowest, highest = (jnp.where(terms.movable(domain), x, terms.place) for x in terms.span(domain))
    live = terms.live(domain)
    given = kernel.Slots(
        *(x[slots] for x in (terms.place, lowest, highest, live[:, 0], live[:, 1]))
    )
    columns = SampleColumns if domain.in_time else CoefficientColumns
    found = launch(
        kernel.Descend(
            columns, len(table[0]), len(given.place), domain.has_offset, MAX_STEP, MERGING
        ),
        flat_rows(jnp.pad(problem.target, ((0, 0), (0, padding), (0, 0)))),
        jnp.concatenate(given),
        stacked(*(jnp.asarray(x).astype(dtype) for x in limits)),
        jnp.concatenate(table),
    )

    (steps, misfit, before), places = found[:3], found[3:]
    cycles = terms.cycles.at[slots].set(jnp.abs(places))
    promising = count_along(~((places >= given.lowest) & (places <= given.highest))) == 0
    promising &= suits & (max_steps > 0) & (misfit < bar) & (before < np.inf)
    steps = jnp.clip(jnp.nan_to_num(steps), 1, kernel.MOST_TURNS).astype(np.int32)
    return Leap(cycles, steps, misfit, before, promising)


def leap_and_step(
    group: Group,
    descent: Descent,
    stage: int,
    filled: Index,
    limits: Limits,
    newton: bool,
    opening: bool,
) -> tuple[Descent, Array]:
    """The fused layout's `go_on`: one step, from the end of a kernel's descent if that holds.

    The `opening` is for spread tones, and so judges in closed form.
    """
    assert descent.may_leap is not None and limits.bar is not None
    best, width = descent.best, widths_for(descent.trial)[stage // 2]
    begun = jnp.isfinite(best.misfit)
    bar = jnp.where(begun, best.misfit, limits.bar)
    wanted = descent.running & (descent.stage(group.domain) == stage) & (positions(bar) < filled)
    wanted &= descent.may_leap & ~(begun & best.polished)
    allowed = jnp.where(wanted, limits.max_steps + 1 - descent.steps, 0)
    found = leap(group, descent.terms, width, allowed, limits.patience, limits.goal, bar)

    there = descent._replace(
        trial=found.cycles,
        damping=jax.tree.map(jnp.zeros_like, descent.damping),
        steps=descent.steps + jnp.minimum(found.steps, allowed) - 1,
    )
    there = choose(found.promising, there, descent)
    local = model_at_width(width, not opening, newton, group, there.terms, there.history(limits))
    local = local._replace(reliable=local.reliable & ~(descent.by_rows & opening))
    # As if the kernel's steps had been taken here.
    before = jnp.where(found.promising, jnp.maximum(found.before, local.misfit), best.misfit)
    best = best._replace(misfit=before, polished=best.polished & ~found.promising)
    stepped = step(group.domain, there._replace(best=best), local, limits)
    # Where only the closed form has failed, the leap is judged again by rows.
    again = descent._replace(may_leap=~local.reliable)
    stepped = choose(found.promising & ~found.holds(group, local, bar), again, stepped)
    return stepped, stepped.steps - descent.steps
