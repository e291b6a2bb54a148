"""Whether close terms only stand for one tone whose frequency or amplitude wanders.

Separate tones beat, so their sum has an envelope that swells and fades. Terms that mimic a drifting
or fading tone keep it straight.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import pick
from ..backend.workarounds import computed_once
from ..least_squares.local_model import Solution
from ..numerics.sums import argmax_rows, sum_along
from ..numerics.trig import cos_sin_pi
from ..search.criterion import Criterion

_CLOSE, _REACH = 1.45, 8  # cycles: to a neighbour, and from the strongest of the terms
_TIMES = (np.arange(16) + 0.5) / 16 - 0.5
_STRAIGHT = 1.5  # prices of a term: an envelope that bends by less does not show it


def drifts(criterion: Criterion, fit: Solution, misfits: Array) -> Array:
    """For undamped samples. `misfits` are those of the channels."""
    group, terms = criterion.group, fit.terms
    tones = terms.tones
    close = tones & (fit.gaps < _CLOSE) & ((terms.cycles > 1) | group.domain.is_complex)
    asked = jnp.any(close, axis=0) & ~fit.collapsed

    def is_straight() -> Array:
        centre = pick(terms.cycles, argmax_rows(jnp.where(close, fit.worth, -1)))
        shift = group.domain.wrapped(terms.cycles - centre[None])
        members = tones & (jnp.abs(shift) < _REACH)
        angles = 2 * group.spread(shift)[:, None] * _TIMES.astype(shift.dtype)[None, :, None]
        cos, sin = computed_once(cos_sin_pi(angles))
        weights = jnp.where(group.spread(members)[:, None], group.unfold(fit.weights), 0)
        u, v = weights[:, :1], weights[:, 1:]
        size = jnp.hypot(sum_along(u * cos + v * sin), sum_along(u * sin - v * cos))
        times = _TIMES.astype(size.dtype)[:, None]
        size = computed_once(size - sum_along(size)[None] / len(size))
        size -= times * sum_along(size * times)[None] / float(np.sum(_TIMES**2))
        swing = sum_along(size**2) / len(size)
        swing *= group.channels.share / (2 - group.domain.is_complex)
        swing = group.summed(swing, group.weigh(misfits)[1])[None] / criterion.loudness_at(
            centre[None]
        )
        gain = criterion.badness(fit.misfit + swing[0]) - criterion.badness(fit.misfit)
        several = jnp.sum(members, axis=0) > 1
        return several & (gain < _STRAIGHT * criterion.unit(terms.size))

    return asked & if_any(asked, is_straight, asked)
