"""A whole descent in one launch of a fused kernel, whose end the shared code then judges.

The kernel only proposes. Its end counts if the misfit there, computed anew, is what the kernel
said and is below a bar: the lowest of this descent, or before its first step that of a new best
fit. Otherwise the descent goes on from where it was, one step at a time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..kernels import MOST_TERMS
from ..kernels.columns import CoefficientColumns, SampleColumns
from ..kernels.descent import MOST_TURNS, Descend, Limits, Slots
from ..kernels.triangle import ROWS_AT_ONCE
from ..numerics.lanes import flat_rows, stacked
from ..numerics.launch import launch
from ..numerics.sums import count_along
from .group import Group
from .outlook import Outlook
from .terms import MAX_STEP, MERGING, Terms

_AGREEMENT = 0.01  # of the two misfits


class Leap(NamedTuple):
    cycles: Array
    steps: Array
    misfit: Array
    before: Array  # the misfit one step earlier
    promising: Array  # by the kernel's own account

    def holds(self, group: Group, outlook: Outlook, bar: Array) -> Array:
        """For the shared code's outlook from its end."""
        apart = jnp.abs(outlook.misfit - self.misfit)
        agrees = apart <= _AGREEMENT * outlook.misfit + outlook.slack + group.exact
        return outlook.reliable & agrees & (outlook.misfit <= bar + outlook.slack)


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
    limits = Limits(jnp.where(suits, max_steps, 0), share, goal, problem.rounding, domain.nyquist)
    lowest, highest = (jnp.where(terms.movable(domain), x, terms.place) for x in terms.span(domain))
    live = terms.live(domain)
    given = Slots(*(x[slots] for x in (terms.place, lowest, highest, live[:, 0], live[:, 1])))
    columns = SampleColumns if domain.in_time else CoefficientColumns
    found = launch(
        Descend(columns, len(table[0]), len(given.place), domain.has_offset, MAX_STEP, MERGING),
        flat_rows(jnp.pad(problem.target, ((0, 0), (0, padding), (0, 0)))),
        jnp.concatenate(given),
        stacked(*(jnp.asarray(x).astype(dtype) for x in limits)),
        jnp.concatenate(table),
    )

    (steps, misfit, before), places = found[:3], found[3:]
    cycles = terms.cycles.at[slots].set(jnp.abs(places))
    promising = count_along(~((places >= given.lowest) & (places <= given.highest))) == 0
    promising &= suits & (max_steps > 0) & (misfit < bar) & (before < np.inf)
    steps = jnp.clip(jnp.nan_to_num(steps), 1, MOST_TURNS).astype(np.int32)
    return Leap(cycles, steps, misfit, before, promising)
