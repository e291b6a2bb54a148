"""The moves that need no pass over the data: dropping terms, and changing one next to an edge."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import choose, positions
from ..backend.workarounds import computed_once
from ..domains.domain import NEAR_EDGE, Domain
from ..least_squares.outlook import Solution
from ..least_squares.terms import MERGING, Shape, Terms, precedes
from ..numerics.sums import argmax_rows, count_along, min_along
from .criterion import Criterion

CROWDED = 1.25  # cycles within which peaks hide one another
_RESOLVED = 20  # standard errors between two terms that are surely two


class Proposal(NamedTuple):
    terms: Terms
    wanted: Array


def _lowest(values: Array, among: Array) -> Array:
    """Marks the one slot with the lowest value."""
    return among & (positions(values) == argmax_rows(jnp.where(among, -values, -jnp.inf))[None])


def parted(criterion: Criterion, fit: Solution, terms: Terms) -> Terms:
    apart = if_any(
        fit.collapsed, lambda: terms.parted(criterion.group.domain).parameters, terms.parameters
    )
    return terms.with_parameters(choose(fit.collapsed, apart, terms.parameters))


def is_blurred(criterion: Criterion, fit: Solution) -> Array:
    """Whether the data barely tell two of the terms apart."""
    resolved = _RESOLVED**2 * criterion.uncertainty(fit) < (fit.gaps * fit.terms.spot.width) ** 2
    return jnp.any(fit.terms.sought & (fit.gaps < 2 * CROWDED) & ~resolved, axis=0)


def drop(
    criterion: Criterion, fit: Solution, asked: Array, thorough: Array, thrifty: Array
) -> Proposal:
    """Without the terms that are not worth their price, or without one of two that have merged.

    Unless `thrifty`, terms go only to make the fit allowed. `thorough` also tries close ones.
    """
    terms, count, worth = fit.terms, fit.terms.size, criterion.worth(fit)
    price = criterion.badness(fit.misfit) + criterion.unit(count)

    # The other terms will move to make up for one, so its worth is only an upper bound.
    least_worth = min_along(jnp.where(terms.sought, worth, jnp.inf))
    weakest = terms.sought & (worth == least_worth[None])
    hopeful = criterion.badness(fit.misfit + least_worth / 3) < price
    # Among close terms that bound is so loose that only trying tells.
    blurred = is_blurred(criterion, fit) | (
        criterion.badness(fit.misfit + least_worth / 30) < price
    )
    doubtful = jnp.any(weakest & (fit.gaps < 2 * CROWDED), axis=0) & blurred & thorough & thrifty
    wanted = (hopeful & thrifty) | doubtful | fit.collapsed | (count > criterion.most)
    wanted = computed_once(wanted & (count > criterion.least) & asked)

    def remaining() -> Terms:
        # The broader a term, the more of it the others can make up for.
        loss = choose(count > criterion.most, worth / terms.spot.width, worth)
        key = choose(fit.collapsed & ~hopeful, fit.gaps, loss)
        first = computed_once(_lowest(key, terms.sought))
        # Terms far apart do not stand in for one another, so several can go at once.
        order = computed_once(jnp.where(first, -jnp.inf, jnp.where(terms.sought, worth, jnp.inf)))
        rank = count_along(precedes(order))
        distances = terms.distances(criterion.group.domain)
        nearest = computed_once(min_along(jnp.where(precedes(order), distances, jnp.inf)))
        alone = nearest >= 2 * CROWDED
        cheap = (criterion.badness(fit.misfit[None] + 1.5 * worth) < price[None]) & thrifty[None]
        surplus = cheap | (rank < (count - criterion.most)[None])
        more = terms.sought & alone & surplus & (rank < (count - criterion.least)[None])
        return parted(criterion, fit, terms.without(first | more).compacted(len(worth)))

    return Proposal(if_any(wanted, remaining, terms), wanted)


def near_edge(criterion: Criterion, fit: Solution) -> Array:
    """The free terms that the data cannot tell from an edge."""
    group, terms = criterion.group, fit.terms
    distance = terms.edge_distance(group.domain)
    noise = (fit.misfit + group.exact) / jnp.maximum(group.freedom(terms.size), 1)
    unresolved = (distance * terms.spot.width) ** 2 < 64 * fit.variance * noise[None]
    unresolved |= ~fit.converged[None] & (distance < MERGING)  # it creeps towards the edge
    unresolved &= (distance < NEAR_EDGE) | terms.hyperbolic
    may_change = terms.free | (terms.has(Shape.DECAY) & group.domain.hides_constant)
    return computed_once(may_change & ~terms.given & (unresolved | terms.at_margin(group.domain)))


def nearest_changed(domain: Domain, terms: Terms, change: "Change") -> Terms:
    """With the one of `change.among` that is nearest its edge moved to its goal."""
    distance = terms.edge_distance(domain)
    return terms.where(_lowest(distance, change.among), change.goal)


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
    return Change(near & (jnp.abs(terms.cycles - edge) < 0.9 * jnp.abs(goal.cycles - edge)), goal)


def flip(domain: Domain, terms: Terms, near: Array) -> Change:
    """Turn a slow cosine into a hyperbolic term, or the reverse."""
    slow = jnp.full_like(terms.cycles, NEAR_EDGE / 3)
    goal = Terms.free_ones(domain, slow, ~terms.hyperbolic, terms.used)
    return Change(near & (terms.place < NEAR_EDGE), goal)
