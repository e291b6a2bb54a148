"""Where one more term would help most."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.control import loop, while_loop
from ..numerics.lanes import argmax_rows, at, choose, divide, pick, positions
from . import slots
from .descent import Solution
from .problem import Problem
from .projection import Basis, Workspace, project

_FRINGE_REACH = 8  # cycles over which a long gap lets one term stand in for another
_GAPPY = 0.9  # with more than this share observed, there are no fringes to speak of
_MAX_EXCHANGES = 16
_SAME_PEAK = 0.05  # cycles


def _summit(problem: Problem, power: Array) -> tuple[Array, Array]:
    """The cycles and the height of the highest peak, from a parabola through three points."""
    domain = problem.domain
    top, last = argmax_rows(power), len(domain.grid) - 1
    below, height, above = (jnp.sqrt(pick(power, jnp.clip(top + k, 0, last))) for k in (-1, 0, 1))
    shift = jnp.clip(divide(above - below, 2 * (2 * height - above - below)), -0.5, 0.5)
    cycles = jnp.asarray(domain.grid.astype(power.dtype))[top] + shift * domain.grid_step
    height += (above - below) * shift / 4
    return jnp.clip(cycles, 0.25, domain.nyquist - 0.25), height**2


def with_next_peak(
    problem: Problem, fit: Solution, cycles: Array, lanes: Array
) -> tuple[Array, Array]:
    """`cycles`, the terms of `fit`, with one more; and the misfit that it is likely to remove."""
    domain, slot = problem.domain, slots.count(cycles) + 1
    residual = Basis(problem, fit.cycles).subtract(problem.target, fit.weights)
    peak, gain = _summit(problem, domain.periodogram(residual))
    cycles = slots.with_slot(cycles, slot, peak)
    if problem.observed is None:
        return cycles, gain
    share = problem.entries * domain.row_variance
    cycles, misfit = _exchanged(problem, cycles, slot, share, lanes & (share < _GAPPY))
    return cycles, jnp.maximum(gain / share, fit.misfit - misfit)


class _Exchange(NamedTuple):
    turns: Array
    slot: Array  # the one placed last
    cycles: Array
    misfit: Array
    pending: Array  # the slots still to be placed


def _exchanged(
    problem: Problem, cycles: Array, newest: Array, share: Array, lanes: Array
) -> tuple[Array, Array]:
    """Place the newest term and its neighbours in turn, each where it best adds to the others.

    Across a long gap, tones a few cycles apart look alike, and the highest peak is often a fringe
    between two of them. A descent cannot leave a fringe, but this search over all frequencies can.
    """
    domain, slot_numbers = problem.domain, positions(cycles)

    def exchange(state: _Exchange) -> _Exchange:
        active = jnp.any(state.pending, axis=0)
        wait = (slot_numbers - state.slot[None] - 1) % len(cycles)
        slot = argmax_rows(-jnp.where(state.pending, wait, len(cycles)))
        others = Basis(problem, slots.without_slot(state.cycles, slot))
        fit = project(others, Workspace.empty(problem, len(cycles)))

        # Only the part of a tone that the other terms do not span can lower the misfit.
        def uncover(j: Array, new_part: Array) -> Array:
            return new_part - domain.periodogram(at(fit.q, j)) / 2

        power = domain.periodogram(fit.residual)
        new_part = loop(*others.columns, uncover, jnp.broadcast_to(share[None], power.shape))
        peak, gain = _summit(problem, power / jnp.maximum(new_part, 0.02 * share[None]))

        moved = jnp.abs(peak - pick(state.cycles, slot)) > _SAME_PEAK
        moved = active & (moved | (state.turns == 0))
        near = (jnp.abs(state.cycles - peak[None]) < _FRINGE_REACH) & (state.cycles > 0.25)
        return _Exchange(
            state.turns + 1,
            slot,
            choose(moved, slots.with_slot(state.cycles, slot, peak), state.cycles),
            jnp.where(active, fit.misfit - gain, state.misfit),
            (state.pending | (near & moved[None])) & (slot_numbers != slot[None]),
        )

    def unfinished(state: _Exchange) -> Array:
        return jnp.any(state.pending) & (state.turns < _MAX_EXCHANGES)

    pending = (slot_numbers == newest[None]) & lanes[None]
    start = _Exchange(jnp.int32(0), newest - 1, cycles, jnp.full_like(share, jnp.inf), pending)
    end = while_loop(unfinished, exchange, start)
    return end.cycles, end.misfit
