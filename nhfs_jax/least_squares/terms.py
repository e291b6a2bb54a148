"""A tile's terms, and the rules at zero and at the Nyquist frequency.

At such an *edge* one of a term's two functions vanishes. A term is either pinned there with its one
remaining weight, as a straight line or an alternation, or it is free, and then it keeps a margin
from the edge within which its two functions cannot be told apart.

A slow bend drives a free term to that margin, where its amplitude is huge and the offset cancels
it. If the data cannot tell the difference, the term is held at a fixed larger distance instead.

A damped term that is pinned at zero is a pure decay, and one that then stops decaying is a line.
Complex terms have no edges. They only keep a margin from the constant, as pure decays do.
"""

import enum
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ..backend.lanes import along, epsilon, positions, resized, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..numerics.sums import count_along, min_along, sum_along

MERGING = 0.2  # cycles within which two terms that the data cannot tell apart count as merged
_REST = math.exp(-2)  # cycles from the edge; no round number, which a real tone might have
_BROADENING = 3.6  # terms with the decay δ ≫ 1 look alike over this · δ cycles, as undamped over 1
MAX_STEP = 0.5  # cycles; a longer step could leave the peak that it started on


class Shape(enum.IntEnum):
    EMPTY = 0
    CONSTANT = 1
    LINE = 2  # a sine so slow that its bend is below rounding
    ALTERNATION = 3
    DECAY = 4
    COSINE = 5  # or a complex exponential
    HYPERBOLIC = 6


class Hold(enum.IntEnum):
    """What a descent leaves as it is. From `FREQUENCY` on, no move drops or changes the term."""

    NONE = 0
    RESTING = 1  # the frequency, at the resting place
    FREQUENCY = 2
    BOTH = 3  # the decay too
    OUTSIDE = 4  # both, as an earlier fit found them outside the band


class Spot(NamedTuple):
    """Where a term lies, or might."""

    place: Array
    decay: Array | None

    @property
    def width(self) -> Any:
        """That of its peak, next to an undamped term's."""
        return 1.0 if self.decay is None else jnp.sqrt(1 + (_BROADENING * self.decay) ** 2)

    def distance(self, domain: Domain, other: "Spot") -> Array:
        """In widths of their peaks."""
        gap = domain.wrapped(self.place - other.place)
        if self.decay is None or other.decay is None:
            return jnp.abs(gap)
        return jnp.sqrt((gap**2 + (self.decay - other.decay) ** 2) / (self.width * other.width))


class Terms(NamedTuple):
    """The constant, where the data can have one, then the terms, then empty slots."""

    cycles: Float[Array, "slots lanes"]  # in the window; negative only in complex data
    shape: Int[Array, "slots lanes"]  # a `Shape`
    hold: Int[Array, "slots lanes"]  # a `Hold`
    decay: Float[Array, "slots lanes"] | None = None  # δ, in a damped fit

    @staticmethod
    def none(domain: Domain, capacity: int, like: Array) -> "Terms":
        """Room for `capacity` terms, in the lanes of `like`."""
        zero = jnp.zeros((capacity + domain.has_offset, like.shape[-1]), like.dtype)
        shape = ((positions(zero) == 0) & domain.has_offset).astype(np.int32)
        return Terms(zero, shape, 0 * shape, zero if domain.damped else None)

    @staticmethod
    def free_ones(
        domain: Domain, cycles: Array, hyperbolic: Array, used: Array, decay: Array | None = None
    ) -> "Terms":
        """Terms to start from in the slots `used`; one inside the margin of an edge moves out."""
        shape = jnp.where(used, int(Shape.COSINE) + hyperbolic.astype(np.int32), 0)
        if domain.damped:
            decay = jnp.zeros_like(cycles) if decay is None else jnp.where(used, decay, 0)
        terms = Terms(cycles, shape, jnp.zeros_like(shape), decay if domain.damped else None)
        if domain.is_complex:
            return terms._at(domain, jnp.where(used, cycles, 0), terms.decay)
        edge, margin = terms.nearest_edge(domain)
        cycles = jnp.where(jnp.abs(cycles - edge) < margin, jnp.abs(edge - margin), cycles)
        return terms._at(domain, jnp.where(used, cycles, 0), terms.decay)

    @staticmethod
    def recognised(
        domain: Domain, cycles: Array, decay: Array | None, hyperbolic: Array, used: Array
    ) -> "Terms":
        """The terms of a signal as they are: a result shows its roles only by its frequencies."""
        eps = epsilon(cycles)
        if domain.is_complex:
            shape = int(Shape.COSINE) * used.astype(np.int32)
            return Terms(cycles, shape, jnp.zeros_like(shape), decay)
        shape = jnp.select(
            [~used | (cycles == 0), cycles <= 2 * _line_cycles(cycles), hyperbolic],
            [np.int32(x) for x in (Shape.EMPTY, Shape.LINE, Shape.HYPERBOLIC)],
            np.int32(Shape.COSINE),
        )
        if decay is not None:
            shape = jnp.where(used & (cycles == 0), int(Shape.DECAY), shape)
        terms = Terms(jnp.where(used, cycles, 0), shape, jnp.zeros_like(shape), decay)
        alternates = terms.has(Shape.COSINE) & (jnp.abs(cycles / domain.nyquist - 1) <= 4 * eps)
        rests = jnp.abs(cycles - terms.resting(domain).cycles) <= 2 * eps * cycles
        shape = jnp.where(alternates, int(Shape.ALTERNATION), shape)
        rests &= terms.has(Shape.COSINE) & (decay is None)
        return terms._replace(shape=shape, hold=int(Hold.RESTING) * rests.astype(np.int32))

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
    def held(self) -> Array:
        """Those whose frequency stays."""
        return self.hold > int(Hold.NONE)

    @property
    def given(self) -> Array:
        return self.hold >= int(Hold.FREQUENCY)

    @property
    def decay_given(self) -> Array:
        return self.hold >= int(Hold.BOTH)

    @property
    def sought(self) -> Array:
        """The terms that are the search's own."""
        return self.used & ~self.given

    @property
    def tones(self) -> Array:
        """Those of them that oscillate freely."""
        return self.has(Shape.COSINE) & ~self.given

    @property
    def _decays_freely(self) -> Array:
        return self.used & ~self.has(Shape.LINE) & ~self.decay_given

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

    @property
    def spot(self) -> "Spot":
        return Spot(self.place, self.decay)

    @property
    def parameters(self) -> Float[Array, "parameters lanes"]:
        """What a descent moves: each slot's cycles, and then its decay if it has one."""
        return self.cycles if self.decay is None else _interleaved(self.cycles, self.decay)

    @property
    def adjustable(self) -> Array:
        """The parameters that each term's shape leaves free, and that are not given."""
        cycles = self.free & ~self.given
        return cycles if self.decay is None else _interleaved(cycles, self._decays_freely)

    @property
    def given_parameters(self) -> Array:
        return self.given if self.decay is None else _interleaved(self.given, self.decay_given)

    def with_parameters(self, parameters: Array) -> "Terms":
        if self.decay is None:
            return self._replace(cycles=parameters)
        return self._replace(cycles=parameters[::2], decay=parameters[1::2])

    @property
    def per_slot(self) -> int:
        """The number of parameters."""
        return 1 if self.decay is None else 2

    def by_parameter(self, x: Array) -> Array:
        """Each slot's entry, for each of its parameters."""
        return x if self.decay is None else _interleaved(x, x)

    def by_slot(self, x: Array) -> Array:
        """The sum over each slot's parameters."""
        return x if self.decay is None else x[::2] + x[1::2]

    def in_widths(self, step: Array) -> Array:
        """A change of the parameters, over the width of each term's peak."""
        return step if self.decay is None else step / self.by_parameter(self.spot.width)

    def live(self, domain: Domain) -> Float[Array, "slots 2 lanes"]:
        """1 for each even and odd function that takes part, and 0 for the others."""
        alternates, centre_is_sample = self.has(Shape.ALTERNATION), 2 * domain.nyquist % 2 == 1
        even = self.free | self.has(Shape.CONSTANT) | (alternates & centre_is_sample)
        odd = self.free | self.has(Shape.LINE) | (alternates & jnp.logical_not(centre_is_sample))
        if domain.is_complex:
            odd = even
        elif domain.damped:
            even |= self.has(Shape.DECAY)
        return stacked(even, odd, axis=1).astype(self.cycles.dtype)

    def nearest_edge(self, domain: Domain) -> tuple[Array, Array]:
        """Each term's nearest edge, and the margin that a free term keeps from it."""
        eps = epsilon(self.cycles)
        edge = jnp.where(self.place > domain.nyquist / 2, domain.nyquist, 0 * self.cycles)
        return edge, jnp.maximum(_margin(edge), 16 * eps * edge)

    def span(self, domain: Domain) -> tuple[Array, Array]:
        """The lowest and the highest place to which each undamped real term may move."""
        zero = jnp.zeros_like(self.cycles)
        top = zero + domain.nyquist
        top = jnp.minimum(top - _margin(zero), top * (1 - 16 * epsilon(zero)))
        return (
            jnp.where(self.hyperbolic, -_steepest(zero), zero + _margin(zero)),
            jnp.where(self.hyperbolic, -_margin(zero), top),
        )

    def edge_distance(self, domain: Domain) -> Array:
        """How far each term is from changing its shape, in widths of its peak."""
        distance = jnp.abs(self.cycles - self.nearest_edge(domain)[0])
        if self.decay is None:
            return distance
        return jnp.where(self.has(Shape.DECAY), jnp.abs(self.decay), distance / self.spot.width)

    def at_margin(self, domain: Domain) -> Array:
        edge, margin = self.nearest_edge(domain)
        reached = jnp.abs(self.cycles - edge) <= 1.01 * margin + 2 * epsilon(edge) * edge
        if not domain.is_exponential:
            return reached
        return self._nears_constant(domain, 1.01) | (reached & self.free & (not domain.is_complex))

    def _nears_constant(self, domain: Domain, margins: float) -> Array:
        square = self.cycles**2 if self.decay is None else self.cycles**2 + self.decay**2
        among = self.used if domain.is_complex else self.has(Shape.DECAY)
        return among & (square < (margins * _margin(square)) ** 2) & domain.hides_constant

    def movable(self, domain: Domain, gradient: Array | None = None) -> Array:
        """The free parameters, less those pressed against a limit, as all are at an optimum."""
        slopes = None if gradient is None else self.with_parameters(gradient)
        pressed = at_margin = self.at_margin(domain)
        if slopes is not None:
            pressed &= slopes.cycles * (self.cycles - self._repelling_edge(domain)) > 0
        cycles = self.free & ~pressed & ~self.held
        if self.decay is None:
            return cycles
        lowest, highest = _decay_range(domain, self.decay)
        inwards = at_margin & (self.has(Shape.DECAY) | domain.is_complex)
        outwards = (self.decay <= 0.999 * lowest) | (self.decay >= 0.999 * highest)
        if slopes is not None and slopes.decay is not None:
            falls = slopes.decay * self.decay > 0
            inwards, outwards = inwards & falls, outwards & ~falls
        return _interleaved(cycles, self._decays_freely & ~inwards & ~outwards)

    def _repelling_edge(self, domain: Domain) -> Array | float:
        return 0.0 if domain.is_complex else self.nearest_edge(domain)[0]

    def moved(self, domain: Domain, step: Array) -> "Terms":
        """By `step`, shortened so that no term jumps far, nears an edge fast or crosses it."""
        longest = MAX_STEP if self.decay is None else MAX_STEP * self.by_parameter(self.spot.width)
        step = jnp.clip(jnp.where(jnp.isnan(step), 0, step), -longest, longest)
        cycles, goal = self.cycles, self.with_parameters(self.parameters + step)
        reached = goal.cycles
        if not domain.is_complex:
            edge, margin = self.nearest_edge(domain)
            if self.decay is not None:  # the step of a broad term can reach the other edge too
                reached = jnp.clip(reached, cycles / 4, cycles + 0.75 * (domain.nyquist - cycles))
            room = jnp.maximum(jnp.abs(cycles - edge) / 4, margin)
            above, below = jnp.maximum(reached, edge + room), jnp.minimum(reached, edge - room)
            reached = jnp.where(cycles > edge, above, below)
        moved = self._at(domain, jnp.where(self.free, reached, cycles), goal.decay)
        kept = jnp.where(self.given_parameters, self.parameters, moved.parameters)
        return self.with_parameters(kept)

    def _at(self, domain: Domain, cycles: Array, decay: Array | None) -> "Terms":
        if not domain.is_exponential:
            steepest = jnp.minimum(cycles, _steepest(cycles))
            return self._replace(cycles=jnp.where(self.hyperbolic, steepest, cycles))
        terms = self._replace(cycles=cycles, decay=decay)
        inside, last = terms._nears_constant(domain, 1), cycles if decay is None else decay
        last = jnp.where(inside, jnp.copysign(_margin(last), last), last)
        if decay is None:
            return terms._replace(cycles=last)
        decays = self.used & ~self.has(Shape.LINE)
        return terms._replace(
            decay=jnp.where(decays, jnp.clip(last, *_decay_range(domain, last)), 0)
        )

    def pinned(self, domain: Domain) -> "Terms":
        """Every term moved onto its nearest edge."""
        edge = self.nearest_edge(domain)[0]
        shape = int(Shape.LINE) + (edge > 0).astype(np.int32)
        terms = Terms(jnp.maximum(edge, _line_cycles(edge)), shape, jnp.zeros_like(self.hold))
        if self.decay is None:
            return terms
        decays = (edge == 0) & self.free
        terms = terms._replace(shape=jnp.where(decays, int(Shape.DECAY), shape), decay=self.decay)
        return terms._at(domain, jnp.where(decays, 0, terms.cycles), self.decay)

    def resting(self, domain: Domain) -> "Terms":
        """Every term held at the resting place by its nearest edge."""
        cycles, shape = jnp.abs(self.nearest_edge(domain)[0] - _REST), int(Shape.COSINE)
        hold = jnp.full_like(self.hold, int(Hold.RESTING))
        return Terms(cycles, jnp.full_like(self.shape, shape), hold, self.decay)

    def distances(self, domain: Domain) -> Float[Array, "slots slots lanes"]:
        """Between every two terms; infinite elsewhere."""
        distance = self.distances_to(domain, self.spot)
        return jnp.where(
            (along(distance) != along(distance, 1)) & self.used[None], distance, jnp.inf
        )

    def distances_to(self, domain: Domain, spots: "Spot") -> Float[Array, "slots spots lanes"]:
        """From each term; infinite in the other slots."""
        own, spots, used = computed_once((self.spot, spots, self.used))
        down, across = (
            jax.tree.map(lambda x: x[:, None], own),
            jax.tree.map(lambda x: x[None], spots),
        )
        return jnp.where(used[:, None], down.distance(domain, across), jnp.inf)

    def gaps(self, domain: Domain) -> Array:
        """The distance from each term to the nearest other; infinite in the other slots."""
        return computed_once(min_along(self.distances(domain)))

    def parted(self, domain: Domain) -> "Terms":
        """Terms that have merged, moved apart so that a descent can tell them apart again."""
        keys = [x for x in self.spot if x is not None]
        side = 2 * precedes(*keys).astype(self.cycles.dtype) - 1
        merged = self.distances(domain) < MERGING
        shift = computed_once(sum_along(jnp.where(merged, MERGING * side, 0)))
        if self.decay is None:
            return self.moved(domain, jnp.where(self.hyperbolic, -shift, shift))
        shift *= self.spot.width
        return self.moved(domain, _interleaved(shift, jnp.where(self.free, 0, shift)))

    def resized(self, slots: int) -> "Terms":
        return jax.tree.map(lambda x: resized(x, slots), self)

    def where(self, slots: Array, others: "Terms") -> "Terms":
        """With `others` in the slots marked."""
        return jax.tree.map(lambda old, new: jnp.where(slots, new, old), self, others)

    def without(self, slots: Array) -> "Terms":
        """The slots marked are left empty, until `compacted`."""
        return self.where(slots, jax.tree.map(jnp.zeros_like, self))

    def joined(self, others: "Terms") -> "Terms":
        return jax.tree.map(lambda *pair: jnp.concatenate(pair), self, others)

    def compacted(self, slots: int) -> "Terms":
        """In so many slots, with the empty ones last."""
        filled = self.shape > 0
        earlier = np.tri(len(filled), k=-1, dtype=bool).T[..., None]
        return _placed(self, jnp.where(filled, count_along(filled[:, None] & earlier), -1), slots)


def _interleaved(first: Array, second: Array) -> Array:
    return stacked(first, second, axis=1).reshape(2 * len(first), *first.shape[1:])


def _margin(like: Array) -> float:
    return epsilon(like) ** 0.2


def _steepest(like: Array) -> float:
    """The fastest growth whose squares stay in range."""
    return 0.4 * math.log(jnp.finfo(like.dtype).max) / math.pi


def _decay_range(domain: Domain, like: Array) -> tuple[float, Any]:
    return -_steepest(like), domain.fastest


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
    group -= terms.has(Shape.CONSTANT).astype(np.int32)
    keys = [x for x in (group, terms.cycles, terms.decay) if x is not None]
    return _placed((terms, weights), count_along(precedes(*keys)), len(weights))
