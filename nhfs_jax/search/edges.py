"""The moves that change a term next to zero or the Nyquist frequency."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.workarounds import computed_once
from ..domains.domain import NEAR_EDGE, Domain
from ..least_squares.local_model import Solution
from ..least_squares.terms import MERGING, Shape, Terms
from ..numerics.sums import min_along
from .criterion import Criterion
from .proposal import lowest
from .resolution import CLOSE, are_resolved

_SHORT_OF_REST = 0.9  # of the way there from the edge, so that a term which rests stays
_FLIPPED_CYCLES = NEAR_EDGE / 3  # slow, but far enough from the edge to show a slope


def near_edge(criterion: Criterion, fit: Solution) -> Array:
    """The free terms that the data cannot tell from an edge."""
    group, terms = criterion.group, fit.terms
    distance = terms.edge_distance(group.domain)
    noise = (fit.misfit + group.exact) / jnp.maximum(group.freedom(terms.size), 1)
    unresolved = ~are_resolved(terms, distance, fit.variance * noise[None])
    unresolved |= ~fit.converged[None] & (distance < MERGING)  # it creeps towards the edge
    unresolved &= (distance < NEAR_EDGE) | terms.hyperbolic
    may_change = terms.free | (terms.has(Shape.DECAY) & group.domain.hides_constant)
    return computed_once(may_change & ~terms.given & (unresolved | terms.at_margin(group.domain)))


def nearest_changed(domain: Domain, terms: Terms, change: "Change") -> Terms:
    """With the one of `change.among` that is nearest its edge moved to its goal."""
    distance = terms.edge_distance(domain)
    return terms.where(lowest(distance, change.among), change.goal)


def without_partner(domain: Domain, before: Terms, terms: Terms) -> Terms:
    """A damped cosine has two poles, so one that leaves an edge takes a close term along."""
    freed = terms.free & ~before.free
    distance = min_along(jnp.where(freed[:, None], before.distances(domain), jnp.inf))
    partner = lowest(distance, terms.sought & ~terms.free & (distance < CLOSE))
    return terms.without(partner).compacted(len(partner))


class Change(NamedTuple):
    among: Array  # the terms that it suits
    goal: Terms  # what each would become


def pin(domain: Domain, terms: Terms, near: Array) -> Change:
    """Turn a term next to an edge into a pure decay, a straight line or an alternation."""
    goal = terms.pinned(domain)
    line, alternation = (
        jnp.any(terms.has(x), axis=0, keepdims=True) for x in (Shape.LINE, Shape.ALTERNATION)
    )
    taken = (goal.has(Shape.LINE) & line) | (goal.has(Shape.ALTERNATION) & alternation)
    return Change(near & ~taken, goal)


def rest(domain: Domain, terms: Terms, near: Array) -> Change:
    """Hold a term that has crept up to an edge at the resting place."""
    goal, edge = terms.resting(domain), terms.nearest_edge(domain)[0]
    return Change(
        near & (jnp.abs(terms.cycles - edge) < _SHORT_OF_REST * jnp.abs(goal.cycles - edge)), goal
    )


def flip(domain: Domain, terms: Terms, near: Array) -> Change:
    """Turn a slow cosine into a hyperbolic term, or the reverse; or free a damped one's edge."""
    if domain.damped:
        slow = jnp.abs(terms.nearest_edge(domain)[0] - _FLIPPED_CYCLES)
        pinned = terms.sought & (terms.has(Shape.DECAY) | terms.has(Shape.ALTERNATION))
        return Change(pinned, Terms.free_ones(domain, slow, pinned & False, pinned, terms.decay))
    slow = jnp.full_like(terms.cycles, _FLIPPED_CYCLES)
    goal = Terms.free_ones(domain, slow, ~terms.hyperbolic, terms.used)
    return Change(near & (terms.place < NEAR_EDGE), goal)
