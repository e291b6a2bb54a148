"""The move to a neighbouring fringe.

Under a mask, or at uneven times, a tone looks much like one that lies a side lobe away. Two close
tones can be on the wrong fringes together, so that neither gains by moving alone, and one term
between them can stand in for both. Each hop is tried in turn: it finds a better fit, or a rival, or
it fails within a step or two.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.lanes import along, pick, positions, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms
from ..numerics.sums import argmax_rows, count_along, min_along
from .criterion import Criterion
from .proposal import Proposal

_LEAST_HEIGHT = 0.2  # of a lobe that can mislead, as a share of the main lobe's power
_SPLITTING_HEIGHT = 0.5  # of one that can hide a second tone
_SLACK = 0.1  # of a term's worth: what other terms, and the grid of peaks, may have hidden
_REACH = 12  # cycles within which two tones may be on the wrong fringes together
_ALONE, _FAR, _PAIR, _SPLIT = range(4)
# The kind, and the steps of a term and of its partner: its neighbour, or else a copy of itself.
_HOPS = np.array(
    [
        *((_ALONE, step, 0) for step in (1, -1, 2, -2)),
        *((_FAR, step, 0) for step in (1, -1)),
        *((_PAIR, one, other) for one in (1, -1) for other in (1, -1)),
        *((_SPLIT, *steps) for steps in ((-1, 1), (-1, 2), (-2, 1))),
    ]
)


def _folded(domain: Domain, cycles: Array) -> Array:
    """A cosine that hops over an edge comes back from it."""
    if domain.is_complex:
        return cycles
    return jnp.minimum(jnp.abs(cycles), 2 * domain.nyquist - cycles)


def hop(criterion: Criterion, fit: Solution, first: Array) -> tuple[Proposal, Array]:
    """The hop that is next from the number `first`, and the number after it."""
    domain, terms, lobes = criterion.group.domain, fit.terms, criterion.side_lobes
    assert lobes is not None
    tones = terms.tones & lobes.fringed[None]
    distances = jnp.where(tones[:, None], terms.distances(domain), jnp.inf)
    nearest, gaps = computed_once((argmax_rows(-distances), min_along(distances)))
    paired = gaps < _REACH
    # Of two that are each other's neighbours, one takes the hops of both.
    leads = paired & ((pick(nearest, nearest) != along(nearest)) | (nearest > along(nearest)))
    # A lone tone is on its best fringe already, and the next matters only if it is nearly as good.
    loss = criterion.worth(fit) * (1 - _SLACK - lobes.height[:1])
    rise = criterion.badness(fit.misfit[None] + loss) - criterion.badness(fit.misfit)[None]
    near, far = (tones & (height > _LEAST_HEIGHT)[None] for height in lobes.height)
    alone = paired | (rise < criterion.unit(terms.size)[None])
    may_split = (terms.size < jnp.minimum(criterion.room(terms), criterion.most)) & (
        (fit.misfit > criterion.floor) & (lobes.height[0] > _SPLITTING_HEIGHT)
    )
    kinds = stacked(near & alone, far, near & leads, near & may_split[None], axis=1)
    suits = kinds[:, _HOPS[:, 0]]
    if criterion.group.folded.band is not None:
        steps = _HOPS[:, 1:2].astype(gaps.dtype) * lobes.shift[1 * (_HOPS[:, 0] == _FAR)]
        suits &= criterion.group.allows(_folded(domain, terms.cycles[:, None] + steps[None]))
    suits = suits.reshape(-1, len(first))
    suits = computed_once(suits & (positions(suits) >= first[None]))
    number = argmax_rows(suits.astype(gaps.dtype))

    slot, table = number // len(_HOPS), _HOPS.T[..., None].astype(gaps.dtype)
    kind, own_steps, other_steps = computed_once(pick(table, number % len(_HOPS)))
    step, splits = jnp.where(kind == _FAR, lobes.shift[1], lobes.shift[0]), kind == _SPLIT
    partner = jnp.where(splits, terms.size + int(domain.has_offset), pick(nearest, slot))
    own, other = (positions(gaps) == x[None] for x in (slot, partner))
    terms = terms.where(other & splits[None], jax.tree.map(lambda x: pick(x, slot)[None], terms))
    shift = jnp.where(own, own_steps[None], jnp.where(other, other_steps[None], 0)) * step[None]
    cycles = _folded(domain, terms.cycles + shift)
    there = Terms.free_ones(domain, cycles, own & False, shift != 0, terms.decay)
    return Proposal(terms.where(shift != 0, there), count_along(suits) > 0), number + 1
