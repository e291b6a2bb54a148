"""Terms whose frequencies are given, and perhaps their decays: only their weights are fitted."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from ..backend.lanes import epsilon
from ..domains.domain import Domain
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.sums import argmax_rows, count_along
from .basis import Basis
from .group import Group
from .problem import Problem
from .result import from_signal
from .terms import Hold, Shape, Terms


class Given(NamedTuple):
    signal: Signal  # its amplitudes and phases have no part
    hold: Int[Any, "slots lanes"]  # a `Hold`, which is `NONE` in the slots to pass over

    @property
    def by_user(self) -> Array:
        held = (self.hold == int(Hold.FREQUENCY)) | (self.hold == int(Hold.BOTH))
        return held & ~is_kind(self.signal.kind, Kind.EMPTY)

    @property
    def rates(self) -> tuple[Array, Array | None]:
        """The frequencies, and any decays."""
        return self.signal.frequency, self.signal.decay if self.signal.damped else None

    def are_possible(self, domain: Domain) -> Array:
        """The lanes with no known frequency that a real signal cannot have."""
        frequency = self.signal.frequency
        possible = (frequency > 0) | ((frequency == 0) & domain.damped) | domain.is_complex
        return jnp.all(possible | ~self.by_user, axis=0)

    def terms(self, problem: Problem) -> Terms:
        """Slot for slot with those of `from_signal`, with the other terms of the signal too."""
        used = ~is_kind(self.signal.kind, Kind.EMPTY) & problem.valid[None]
        return holding(from_signal(problem, self.signal)[0], jnp.where(used, self.hold, 0))

    def _frequency_in(self, found: Signal) -> Array:
        return self.signal.frequency if found.is_complex else abs(self.signal.frequency)

    def places_in(self, found: Signal) -> Bool[Array, "found given lanes"]:
        """Where in a result the user's terms are: nearest to each, and a rounding error away."""
        distance = jnp.abs(found.frequency[:, None] - self._frequency_in(found)[None])
        if found.damped:
            apart = jnp.abs(found.decay[:, None] - self.signal.decay[None])
            distance += jnp.where(self.hold[None] == int(Hold.BOTH), apart, 0)
        distance = jnp.where(is_kind(found.kind, Kind.EMPTY)[:, None], np.inf, distance)
        slots = np.arange(len(distance), dtype=np.int32)[:, None, None]
        nearest = slots == argmax_rows(-distance)[None]
        return nearest & self.by_user[None] & jnp.isfinite(distance)

    def imposed_on(self, found: Signal, places: Array) -> Signal:
        """A result with the numbers that were given, bit for bit."""

        def imposed(own: Array, given: Array, places: Array) -> Array:
            once = places & (jnp.cumsum(places, axis=1) == 1)
            return jnp.where(places.any(1), jnp.sum(jnp.where(once, given[None], 0), 1), own)

        frequency = self._frequency_in(found)
        found = found.replacing(frequency=imposed(found.frequency, frequency, places))
        if not found.damped:
            return found
        places &= self.hold[None] == int(Hold.BOTH)
        return found.replacing(decay=imposed(found.decay, self.signal.decay, places))

    def restored_in(self, found: Signal) -> Signal:
        return self.imposed_on(found, self.places_in(found))


def holding(terms: Terms, hold: Array) -> Terms:
    """With a `Hold` for each slot after the constant. A held cosine may have the frequency 0."""
    hold = jnp.pad(hold, ((len(terms.hold) - len(hold), 0), (0, 0)))
    shape = jnp.where((hold > 0) & terms.has(Shape.EMPTY), int(Shape.COSINE), terms.shape)
    return terms._replace(shape=shape, hold=jnp.maximum(terms.hold, hold))


def held_parameters(terms: Terms) -> Array:
    """The number of those that the user has given."""
    fitted = terms.by_parameter(terms.hold == int(Hold.OUTSIDE))
    return count_along(terms.given_parameters & ~fitted).astype(terms.cycles.dtype)


def are_confounded(group: Group, terms: Terms) -> Array:
    """Whether the data cannot tell one of the user's terms from the others, or from none."""
    basis = Basis(group.channels, group.spread(terms))
    faint = basis.by_slot(basis.factor().pivots) < epsilon(basis.live) ** 0.75 * basis.live
    by_user = terms.given & (terms.hold != int(Hold.OUTSIDE))
    return jnp.any(group.any(faint.any(axis=1)) & by_user, axis=0)
