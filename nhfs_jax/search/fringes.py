"""Placing new terms across long gaps.

There tones a few cycles apart look alike, and the highest peak is often a fringe between two of
them. A descent cannot leave a fringe, but a search over all frequencies can.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..least_squares.basis import Basis
from ..least_squares.group import Group
from ..least_squares.projection import best_weights
from ..least_squares.terms import Terms
from ..numerics.control import loop, while_loop
from ..numerics.lanes import at, pick, positions
from ..numerics.sums import argmax_rows, total
from .peaks import summits

_REACH = 8  # cycles over which a long gap lets one term stand in for another
_GAPPY = 0.9  # with more than this share observed, there are no fringes to speak of
_MAX_EXCHANGES = 16
_SAME_PEAK = 0.05  # cycles


class _Exchange(NamedTuple):
    turns: Array
    slot: Array  # the one placed last
    terms: Terms
    misfit: Array
    pending: Array  # the slots still to be placed


def exchanged(group: Group, terms: Terms, old: Array, share: Array) -> tuple[Terms, Array]:
    """Place the terms after the `old` ones, and their neighbours, each where it adds most.

    Also gives the misfit, which is infinite where there was nothing to do.
    """
    domain, slots = group.domain, positions(terms.shape)

    def exchange(state: _Exchange) -> _Exchange:
        active = jnp.any(state.pending, axis=0)
        wait = (slots - state.slot[None] - 1) % len(slots)
        slot = argmax_rows(-jnp.where(state.pending, wait, len(slots)).astype(share.dtype))
        own = slots == slot[None]
        others = Basis(group.channels, group.spread(state.terms.without(own)))
        factor = others.factor()
        residual = best_weights(others, factor)[1]

        # Only the part of a tone that the other terms do not span can lower the misfit.
        def uncover(j: Array, new_part: Array) -> Array:
            unit_column = others.synthesize(others.by_slot(at(factor.rows, j)))
            return new_part - domain.periodogram(unit_column) / 2

        power, seen = domain.periodogram(residual), group.spread(share)[None]
        misfit, weight = group.weigh(total(residual**2))
        new_part = loop(0, 2 * terms.extent, uncover, jnp.broadcast_to(seen, power.shape))
        power = group.summed(power / jnp.maximum(new_part, 0.02 * seen), weight)
        peak, gain = summits(domain, power, argmax_rows(power))

        moved = jnp.abs(peak - pick(state.terms.cycles, slot)) > _SAME_PEAK
        moved = active & (moved | (state.turns == 0))
        there = Terms.free_ones(domain, jnp.broadcast_to(peak, own.shape), own & False, own)
        near = jnp.abs(domain.wrapped(state.terms.cycles - peak[None])) < _REACH
        near &= state.terms.used if domain.is_complex else state.terms.place > 0.25
        return _Exchange(
            state.turns + 1,
            slot,
            state.terms.where(own & moved[None], there),
            jnp.where(active, misfit - gain, state.misfit),
            (state.pending | (near & moved[None])) & ~own,
        )

    def unfinished(state: _Exchange) -> Array:
        return jnp.any(state.pending) & (state.turns < _MAX_EXCHANGES)

    pending = terms.used & (slots > old[None]) & (share < _GAPPY)[None]
    start = _Exchange(jnp.int32(0), old, terms, jnp.full_like(share, jnp.inf), pending)
    end = while_loop(unfinished, exchange, start)
    return end.terms, end.misfit
