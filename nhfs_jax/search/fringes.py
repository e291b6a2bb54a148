"""Placing new terms under a mask, or at times that have strong aliases.

There tones at different frequencies look alike, and the highest peak is often a fringe between two
of them, or a harmonic. A descent cannot leave such a peak, but a search over all frequencies can.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.control import if_any, loop, while_loop
from ..backend.lanes import at, divide, pick, positions
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..least_squares.basis import Basis
from ..least_squares.group import Group
from ..least_squares.local_model import Solution
from ..least_squares.projection import best_weights
from ..least_squares.terms import Terms
from ..numerics.pairs import Complex
from ..numerics.sums import argmax_rows, total
from .criterion import Criterion
from .peaks import OFF_EDGE, are_summits, cycles_at

_LEAST_NEW_PART = 0.02  # of a function's energy; less would take a huge amplitude to show
_MOST_HIDDEN = 2.5  # the height of a summit over that of the grid point beside it
_REACH = 8  # cycles over which a long gap lets one term stand in for another
_MAX_EXCHANGES = 16  # twice round the default slots; only terms that swap for ever get so far
_SAME_PEAK = 0.05  # cycles


class _Exchange(NamedTuple):
    turns: Array
    slot: Array  # the one placed last
    terms: Terms
    misfit: Array
    pending: Array  # the slots still to be placed


def _gains(others: Basis, decay: Array | None) -> tuple[Array, Array]:
    """The misfit that one more term at each grid point would remove, and the misfit without it.

    Only the part z of its complex function that the others do not span counts. With A = Σ |z|²,
    B = Σ z² and b = Σ z · residual, a real term gains 2 (A |b|² - Re(conj(B) b²)) / (A² - |B|²).
    """
    domain: Domain = others.domain
    factor, observed = others.factor(), others.problem.observed
    residual = best_weights(others, factor)[1]
    energy, squares = domain.self_products(observed, decay)
    b, parts = domain.transform(residual, decay), 1 + domain.is_complex

    def uncover(j: Array, sums: tuple[Array, Complex]) -> tuple[Array, Complex]:
        z = domain.transform(others.synthesize(others.by_slot(at(factor.rows, j))), decay)
        squares = sums[1] if domain.is_complex else sums[1].plus(z.times(z).scaled(-1))
        return sums[0] - (z.real**2 + z.imag**2) / parts, squares

    whole = jnp.broadcast_to(energy[None], b.real.shape), squares
    new_part, squares = loop(0, 2 * others.terms.extent, uncover, whole)
    skew, bb = jnp.sqrt(squares.real**2 + squares.imag**2), b.times(b)
    new_part = jnp.maximum(new_part, skew + _LEAST_NEW_PART * energy[None])
    gain = new_part * (b.real**2 + b.imag**2) - squares.real * bb.real - squares.imag * bb.imag
    return divide(2 / parts * jnp.maximum(gain, 0), new_part**2 - skew**2), total(residual**2)


def exact_gains(group: Group, terms: Terms) -> Array:
    """The periodogram of what undamped `terms` leave, given that they are fitted too."""
    power, misfit = _gains(Basis(group.channels, group.spread(terms)), None)
    return group.summed(power, group.weigh(misfit)[1])


def _highest_summit(domain: Domain, power: Array) -> tuple[Array, Array]:
    """Its cycles, and the height that it surely has.

    A mask that follows a tone's own phase makes its peak narrower than the grid's step, so that a
    harmonic seems higher. But the reciprocal of such a peak is still a parabola.
    """
    inverse = computed_once(divide(1.0, jnp.pad(power, ((1, 1), (0, 0)), "edge")))
    below, here, above = inverse[:-2], inverse[1:-1], inverse[2:]
    is_top = are_summits(-inverse)
    shift = jnp.where(is_top, divide(below - above, 2 * (below + above - 2 * here)), 0)
    least = jnp.maximum(here - (below - above) * shift / 4, here / _MOST_HIDDEN)
    shift, height = computed_once((shift, divide(1.0, least)))
    top = argmax_rows(height)
    return cycles_at(domain, top, pick(shift, top)), pick(power, top)


def exchanged(
    criterion: Criterion, fit: Solution, terms: Terms, fringed: Array
) -> tuple[Terms, Array]:
    """Place the terms after those of `fit`, and their neighbours, each where it adds most.

    Also gives the misfit, which is infinite where there was nothing to do.
    """
    group, old = criterion.group, fit.terms.size
    domain, slots = group.domain, positions(terms.shape)

    def exchange(state: _Exchange) -> _Exchange:
        active = jnp.any(state.pending, axis=0)
        wait = (slots - state.slot[None] - 1) % len(slots)
        slot = argmax_rows(-jnp.where(state.pending, wait, len(slots)).astype(fit.misfit.dtype))
        own = slots == slot[None]
        others = Basis(group.channels, group.spread(state.terms.without(own)))
        decay = None if terms.decay is None else group.spread(pick(state.terms.decay, slot))
        power, misfit = _gains(others, decay)
        misfit, weight = group.weigh(misfit)
        power = criterion.levelled(group.summed(power, weight))
        peak, gain = _highest_summit(domain, group.in_band(power))
        # Under coloured noise, in the units in which the new term has the common price.
        left = jnp.where(criterion.noise.is_white, misfit, fit.misfit) - gain

        moved = jnp.abs(peak - pick(state.terms.cycles, slot)) > _SAME_PEAK
        moved = active & (moved | (state.turns == 0))
        there = Terms.free_ones(
            domain, jnp.broadcast_to(peak, own.shape), own & False, own, state.terms.decay
        )
        near = jnp.abs(domain.wrapped(state.terms.cycles - peak[None])) < _REACH
        near &= state.terms.used if domain.is_complex else state.terms.place > OFF_EDGE
        return _Exchange(
            state.turns + 1,
            slot,
            state.terms.where(own & moved[None], there),
            jnp.where(active, jnp.minimum(left, state.misfit), state.misfit),
            (state.pending | (near & moved[None] & ~state.terms.given)) & ~own,
        )

    def unfinished(state: _Exchange) -> Array:
        return jnp.any(state.pending) & (state.turns < _MAX_EXCHANGES)

    pending = terms.used & (slots >= old[None] + int(domain.has_offset)) & fringed[None]
    start = _Exchange(jnp.int32(0), old, terms, jnp.full_like(fit.misfit, jnp.inf), pending)
    # Even a loop that makes no turn would take the transforms that all its turns share.
    end = if_any(pending, lambda: while_loop(unfinished, exchange, start), start)
    return end.terms, end.misfit
