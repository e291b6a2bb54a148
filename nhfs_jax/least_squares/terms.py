"""A tile's terms, and the rules at zero and at the Nyquist frequency.

At such an *edge* one of a term's two functions vanishes. A term is either pinned there with its one
remaining weight, as a straight line or an alternation, or it is free, and then it keeps a margin
from the edge within which its two functions cannot be told apart.

A slow bend drives a free term to that margin, where its amplitude is huge and the offset cancels
it. If the data cannot tell the difference, the term is held at a fixed larger distance instead.
"""

import enum
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ..domains.domain import Domain
from ..numerics.lanes import along, computed_once, epsilon, positions, resized, stacked
from ..numerics.sums import count_along, min_along, sum_along

MERGING = 0.2  # cycles within which two terms that the data cannot tell apart count as merged
_REST = math.exp(-2)  # cycles from the edge; no round number, which a real tone might have
_MAX_STEP = 0.5  # cycles; a longer step could leave the peak that it started on


class Shape(enum.IntEnum):
    EMPTY = 0
    CONSTANT = 1
    LINE = 2  # a sine so slow that its bend is below rounding
    ALTERNATION = 3
    COSINE = 4
    HYPERBOLIC = 5


class Terms(NamedTuple):
    """The constant, where the data can have one, then the terms, then empty slots."""

    cycles: Float[Array, "slots lanes"]  # in the window; never negative
    shape: Int[Array, "slots lanes"]  # a `Shape`
    held: Bool[Array, "slots lanes"]  # a descent leaves the frequency as it is

    @staticmethod
    def none(domain: Domain, capacity: int, like: Array) -> "Terms":
        """Room for `capacity` terms, in the lanes of `like`."""
        zero = jnp.zeros((capacity + domain.has_offset, like.shape[-1]), like.dtype)
        shape = ((positions(zero) == 0) & domain.has_offset).astype(np.int32)
        return Terms(zero, shape, jnp.zeros_like(zero, bool))

    @staticmethod
    def free_ones(domain: Domain, cycles: Array, hyperbolic: Array, used: Array) -> "Terms":
        """Terms to start from in the slots `used`; one inside the margin of an edge moves out."""
        shape = jnp.where(used, int(Shape.COSINE) + hyperbolic.astype(np.int32), 0)
        terms = Terms(cycles, shape, jnp.zeros_like(used))
        edge, margin = terms.nearest_edge(domain)
        cycles = jnp.where(jnp.abs(cycles - edge) < margin, jnp.abs(edge - margin), cycles)
        return terms._at(jnp.where(used, cycles, 0))

    @staticmethod
    def recognised(domain: Domain, cycles: Array, hyperbolic: Array, used: Array) -> "Terms":
        """The terms of a signal as they are: a result shows its roles only by its frequencies."""
        eps = epsilon(cycles)
        shape = jnp.select(
            [~used | (cycles == 0), cycles <= 2 * _line_cycles(cycles), hyperbolic],
            [np.int32(x) for x in (Shape.EMPTY, Shape.LINE, Shape.HYPERBOLIC)],
            np.int32(Shape.COSINE),
        )
        terms = Terms(jnp.where(used, cycles, 0), shape, used)
        alternates = terms.has(Shape.COSINE) & (jnp.abs(cycles / domain.nyquist - 1) <= 4 * eps)
        rests = jnp.abs(cycles - terms.resting(domain).cycles) <= 2 * eps * cycles
        shape = jnp.where(alternates, int(Shape.ALTERNATION), shape)
        return terms._replace(shape=shape, held=terms.has(Shape.COSINE) & rests)

    def has(self, shape: Shape) -> Array:
        return self.shape == int(shape)

    @property
    def used(self) -> Array:
        """The slots that hold a term; the constant is none."""
        return self.shape > int(Shape.CONSTANT)

    @property
    def free(self) -> Array:
        return self.shape >= int(Shape.COSINE)

    @property
    def hyperbolic(self) -> Array:
        return self.has(Shape.HYPERBOLIC)

    @property
    def size(self) -> Int[Array, " lanes"]:
        """The number of terms."""
        return jnp.sum(self.used, axis=0, dtype=np.int32)

    @property
    def extent(self) -> Array:
        """The slots up to the last that any lane fills."""
        return jnp.max(jnp.where(self.shape > 0, positions(self.shape) + 1, 0), initial=0)

    @property
    def place(self) -> Array:
        """On one line, on which hyperbolic terms continue the cosines below 0."""
        return jnp.where(self.hyperbolic, -self.cycles, self.cycles)

    def live(self, domain: Domain) -> Float[Array, "slots 2 lanes"]:
        """1 for each even and odd function that takes part, and 0 for the others."""
        alternates, centre_is_sample = self.has(Shape.ALTERNATION), 2 * domain.nyquist % 2 == 1
        even = self.free | self.has(Shape.CONSTANT) | (alternates & centre_is_sample)
        odd = self.free | self.has(Shape.LINE) | (alternates & jnp.logical_not(centre_is_sample))
        return stacked(even, odd, axis=1).astype(self.cycles.dtype)

    def nearest_edge(self, domain: Domain) -> tuple[Array, Array]:
        """Each term's nearest edge, and the margin that a free term keeps from it."""
        eps = epsilon(self.cycles)
        edge = jnp.where(self.place > domain.nyquist / 2, domain.nyquist, 0 * self.cycles)
        return edge, jnp.maximum(eps**0.2, 16 * eps * edge)

    def at_margin(self, domain: Domain) -> Array:
        edge, margin = self.nearest_edge(domain)
        return jnp.abs(self.cycles - edge) <= 1.01 * margin + 2 * epsilon(edge) * edge

    def movable(self, domain: Domain, gradient: Array | None = None) -> Array:
        """The free terms, less those held or pressed against a margin, as all are at an optimum."""
        pressed = self.at_margin(domain)
        if gradient is not None:
            pressed &= gradient * (self.cycles - self.nearest_edge(domain)[0]) > 0
        return self.free & ~pressed & ~self.held

    def moved(self, domain: Domain, step: Array) -> "Terms":
        """By `step`, shortened so that no term jumps far, nears an edge fast or crosses it."""
        cycles, (edge, margin) = self.cycles, self.nearest_edge(domain)
        goal = cycles + jnp.clip(jnp.where(jnp.isnan(step), 0, step), -_MAX_STEP, _MAX_STEP)
        room = jnp.maximum(jnp.abs(cycles - edge) / 4, margin)
        above, below = jnp.maximum(goal, edge + room), jnp.minimum(goal, edge - room)
        goal = jnp.where(self.free, jnp.where(cycles > edge, above, below), cycles)
        return self._at(goal)

    def _at(self, cycles: Array) -> "Terms":
        steepest = 0.4 * math.log(jnp.finfo(cycles.dtype).max) / math.pi  # squares stay in range
        return self._replace(
            cycles=jnp.where(self.hyperbolic, jnp.minimum(cycles, steepest), cycles)
        )

    def pinned(self, domain: Domain) -> "Terms":
        """Every term moved onto its nearest edge."""
        edge = self.nearest_edge(domain)[0]
        shape = int(Shape.LINE) + (edge > 0).astype(np.int32)
        return Terms(jnp.maximum(edge, _line_cycles(edge)), shape, jnp.zeros_like(self.held))

    def resting(self, domain: Domain) -> "Terms":
        """Every term held at the resting place by its nearest edge."""
        cycles, shape = jnp.abs(self.nearest_edge(domain)[0] - _REST), int(Shape.COSINE)
        return Terms(cycles, jnp.full_like(self.shape, shape), jnp.ones_like(self.held))

    def distances(self) -> Float[Array, "slots slots lanes"]:
        """Between every two terms; infinite elsewhere."""
        first, second = (jnp.where(self.used, self.place, far) for far in (jnp.inf, -jnp.inf))
        first, second = computed_once((first, second))
        distance = jnp.abs(first[:, None] - second[None])
        return jnp.where(along(distance) == along(distance, 1), jnp.inf, distance)

    def gaps(self) -> Array:
        """The distance from each term to the nearest other; infinite in the other slots."""
        return computed_once(min_along(self.distances()))

    def parted(self, domain: Domain) -> "Terms":
        """Terms that have merged, moved apart so that a descent can tell them apart again."""
        side = 2 * precedes(self.place).astype(self.cycles.dtype) - 1
        shift = computed_once(sum_along(jnp.where(self.distances() < MERGING, MERGING * side, 0)))
        return self.moved(domain, jnp.where(self.hyperbolic, -shift, shift))

    def resized(self, slots: int) -> "Terms":
        return Terms(*(resized(x, slots) for x in self))

    def where(self, slots: Array, others: "Terms") -> "Terms":
        """With `others` in the slots marked."""
        return Terms(*(jnp.where(slots, new, old) for new, old in zip(others, self, strict=True)))

    def without(self, slots: Array) -> "Terms":
        """The slots marked are left empty, until `compacted`."""
        return self.where(slots, Terms(*map(jnp.zeros_like, self)))

    def joined(self, others: "Terms") -> "Terms":
        return Terms(*(jnp.concatenate(pair) for pair in zip(self, others, strict=True)))

    def compacted(self, slots: int) -> "Terms":
        """In so many slots, with the empty ones last."""
        filled = self.shape > 0
        earlier = np.tri(len(filled), k=-1, dtype=bool).T[..., None]
        return _placed(self, jnp.where(filled, count_along(filled[:, None] & earlier), -1), slots)


def _line_cycles(like: Array) -> float:
    return epsilon(like) ** 0.4


def precedes(*keys: Array) -> Bool[Array, "slots slots lanes"]:
    """Whether one slot comes before another: by the first key that differs, or else as they are."""
    before: Any = np.tri(len(keys[0]), k=-1, dtype=bool).T[..., None]
    for key in reversed(keys):
        before = (key[:, None] < key[None]) | ((key[:, None] == key[None]) & before)
    return before


def _placed(tree: Any, goal: Array, slots: int) -> Any:
    """Each slot of every leaf moved to its `goal`."""
    tree, goal = computed_once((tree, goal))
    arrives = goal[:, None] == np.arange(slots, dtype=np.int32)[None, :, None]

    def place(x: Array) -> Array:
        numbers = x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(np.float32)
        here = jnp.expand_dims(arrives, tuple(range(2, x.ndim)))
        return sum_along(jnp.where(here, numbers[:, None], 0)).astype(x.dtype)

    return computed_once(jax.tree.map(place, tree))


def in_standard_order(terms: Terms, weights: Array) -> tuple[Terms, Array]:
    """Cosines by rising frequency, then hyperbolic terms by rising rate, then empty slots."""
    group = terms.hyperbolic.astype(np.int32) + 2 * terms.has(Shape.EMPTY).astype(np.int32)
    return _placed((terms, weights), count_along(precedes(group, terms.cycles)), len(weights))
