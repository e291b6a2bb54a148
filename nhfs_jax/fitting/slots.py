"""The frequencies of a tile's terms, as one array `cycles` shaped (slots, lanes).

Slot 0 is the offset and holds 0. The terms follow without gaps, as cycles in the window, negative
for a hyperbolic term; 0 marks an empty slot.

At an *edge*, zero or the Nyquist frequency, one of a term's two functions vanishes. A term is
either pinned there with its one remaining weight (a straight line, or an alternation), or free,
and then it keeps a margin from the edge within which its two functions cannot be told apart.

A slow bend drives a free term to that margin, where its amplitude is huge and the offset cancels
it. If the data cannot tell the difference, the term *rests* at a fixed larger distance instead.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..model.domain import Domain
from ..numerics.control import loop
from ..numerics.lanes import at, by_half, epsilon, positions

MERGING = 0.2  # cycles within which two terms that the data cannot tell apart count as merged
_REST = math.exp(-2)  # cycles from the edge; no round number, which a real tone might have
_MAX_STEP = 0.5  # cycles; a longer step could leave the peak that it started on


def count(cycles: Array) -> Array:
    return jnp.sum(cycles != 0, axis=0, dtype=jnp.int32)


def with_slot(cycles: Array, slot: Array, value: Array) -> Array:
    return jnp.where(positions(cycles) == slot[None], value[None], cycles)


def without_slot(cycles: Array, slot: Array) -> Array:
    # Slot 0 rolls round to the end, which empties it.
    return jnp.where(positions(cycles) >= slot[None], jnp.roll(cycles, -1, axis=0), cycles)


def line_cycles(like: Array) -> float:
    """The cycles of the sine that stands for a straight line, whose bend is below rounding."""
    return epsilon(like) ** 0.4


def is_line(cycles: Array) -> Array:
    return (cycles != 0) & (jnp.abs(cycles) <= 2 * line_cycles(cycles))


def is_alternation(domain: Domain, cycles: Array) -> Array:
    return jnp.abs(cycles / domain.nyquist - 1) <= 4 * epsilon(cycles)


def is_free(domain: Domain, cycles: Array) -> Array:
    return (cycles != 0) & ~is_line(cycles) & ~is_alternation(domain, cycles)


def live_halves(domain: Domain, cycles: Array) -> Array:
    """Which of each slot's even and odd function take part: (slots, 2, lanes), 1 or 0."""
    free, alternation = is_free(domain, cycles), is_alternation(domain, cycles)
    centre_is_sample = 2 * domain.nyquist % 2 == 1
    even = free | (alternation & centre_is_sample) | ((positions(cycles) == 0) & domain.has_offset)
    odd = free | (alternation & (not centre_is_sample)) | is_line(cycles)
    return jax.vmap(by_half)(even, odd).astype(cycles.dtype)


def nearest_edge(domain: Domain, cycles: Array) -> tuple[Array, Array]:
    """Each term's nearest edge, and the margin that a free term keeps from it."""
    edge = jnp.where(cycles > domain.nyquist / 2, domain.nyquist, jnp.zeros_like(cycles))
    return edge, jnp.maximum(epsilon(cycles) ** 0.2, 16 * epsilon(cycles) * edge)


def pinned(domain: Domain, cycles: Array) -> Array:
    """Every term moved onto its nearest edge."""
    return jnp.maximum(nearest_edge(domain, cycles)[0], line_cycles(cycles))


def _steepest(like: Array) -> float:
    """The most hyperbolic cycles whose squared function stays well within range."""
    return 0.4 * math.log(jnp.finfo(like.dtype).max) / math.pi


def placed(domain: Domain, cycles: Array, used: Array) -> Array:
    """A start for the slots marked `used`: a term inside the margin of an edge is moved out."""
    edge, margin = nearest_edge(domain, cycles)
    inside = jnp.abs(cycles - edge) < margin
    cycles = jnp.where(inside, jnp.where(cycles < 0, -margin, jnp.abs(edge - margin)), cycles)
    return jnp.where(used, jnp.maximum(cycles, -_steepest(cycles)), 0)


def at_margin(domain: Domain, cycles: Array) -> Array:
    edge, margin = nearest_edge(domain, cycles)
    return jnp.abs(cycles - edge) <= 1.01 * margin + 2 * epsilon(cycles) * edge


def resting(domain: Domain, cycles: Array) -> Array:
    """Every term moved to the resting place by its nearest edge."""
    return jnp.abs(nearest_edge(domain, cycles)[0] - _REST)


def is_resting(domain: Domain, cycles: Array) -> Array:
    return jnp.abs(cycles - resting(domain, cycles)) <= 2 * epsilon(cycles) * cycles


def movable(domain: Domain, cycles: Array, gradient: Array | None = None) -> Array:
    """The free terms, less those at rest or pressed against a margin, as all are at an optimum."""
    held = at_margin(domain, cycles)
    if gradient is not None:
        held &= gradient * (cycles - nearest_edge(domain, cycles)[0]) > 0
    return is_free(domain, cycles) & ~held & ~is_resting(domain, cycles)


def moved(domain: Domain, cycles: Array, step: Array) -> Array:
    """`cycles + step`, shortened so that no term jumps far, nears an edge fast or crosses it."""
    edge, margin = nearest_edge(domain, cycles)
    goal = cycles + jnp.clip(jnp.where(jnp.isnan(step), 0, step), -_MAX_STEP, _MAX_STEP)
    room = jnp.maximum(jnp.abs(cycles - edge) / 4, margin)
    goal = jnp.where(cycles > edge, jnp.maximum(goal, edge + room), jnp.minimum(goal, edge - room))
    return jnp.where(is_free(domain, cycles), jnp.maximum(goal, -_steepest(cycles)), cycles)


def gaps(cycles: Array) -> Array:
    """The distance from each term to the nearest other; infinite in the other slots."""

    def compare(slot: Array, nearest: Array) -> Array:
        other = at(cycles, slot)[None]
        pair = (positions(cycles) != slot) & (cycles != 0) & (other != 0)
        return jnp.minimum(nearest, jnp.where(pair, jnp.abs(cycles - other), jnp.inf))

    return loop(1, jnp.max(count(cycles)) + 1, compare, jnp.full_like(cycles, jnp.inf))


def parted(domain: Domain, cycles: Array) -> Array:
    """Terms that have merged, moved apart so that a descent can tell them apart again."""

    def push(slot: Array, shift: Array) -> Array:
        other = at(cycles, slot)[None]
        close = (positions(cycles) != slot) & (other != 0) & (jnp.abs(cycles - other) < MERGING)
        above = (cycles > other) | ((cycles == other) & (positions(cycles) > slot))
        return shift + jnp.where(close, jnp.where(above, MERGING, -MERGING), 0).astype(shift.dtype)

    shift = loop(1, jnp.max(count(cycles)) + 1, push, jnp.zeros_like(cycles))
    return moved(domain, cycles, shift)


def in_standard_order(cycles: Array, weights: Array) -> tuple[Array, Array]:
    """Cosines by rising frequency, then hyperbolic terms by rising rate, then empty slots."""
    group = jnp.where(cycles > 0, 0, jnp.where(cycles < 0, 1, 2))
    size, slot = jnp.abs(cycles), positions(cycles)

    def place(j: Array, ordered: tuple[Array, Array]) -> tuple[Array, Array]:
        own_group, own_size = at(group, j)[None], at(size, j)[None]
        tied = (size < own_size) | ((size == own_size) & (slot < j))
        before = (slot > 0) & ((group < own_group) | ((group == own_group) & tied))
        here = slot == 1 + jnp.sum(before, axis=0, dtype=jnp.int32)[None]
        return (
            jnp.where(here, at(cycles, j)[None], ordered[0]),
            jnp.where(here[:, None], at(weights, j)[None], ordered[1]),
        )

    blank = jnp.zeros_like(cycles), jnp.where((slot == 0)[:, None], weights, 0)
    return loop(1, jnp.max(jnp.where(cycles != 0, slot, 0)) + 1, place, blank)
