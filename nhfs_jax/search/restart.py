"""The move that starts anew from poles, wherever peaks may mislead."""

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide
from ..backend.workarounds import computed_once
from ..domains.domain import NODES_BELOW, Domain
from ..least_squares.basis import Basis
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms
from ..numerics.pairs import Complex
from ..numerics.sums import count_along, min_along, sum_along
from .criterion import Criterion
from .findings import Findings
from .poles import Modified, pole_count, poles_for_a_term, rational_terms
from .proposal import Proposal
from .resolution import NEAR, are_close
from .state import Restarts

SPARE_TERMS = 4  # poles beyond the terms found so far; they absorb noise and are pruned
_FURTHER_SPARES = 2  # at a repeat
_LEAST_POLES = 4  # besides the spare ones, as one broad peak may hold several tones
_PROMINENCE = 16  # in power: noise seldom reaches it at any of a stretch's nodes
_LITTLE_FREEDOM = 32  # with fewer degrees, the periodogram has too few bins to show all tones


def _is_dense(criterion: Criterion, fit: Solution) -> Array:
    """Whether few data may hold more tones than their peaks show."""
    group = criterion.group
    dense = criterion.is_poor(fit) | (group.freedom(fit.terms.size) < _LITTLE_FREEDOM)
    return dense & (group.domain.stretch_length == group.domain.node_count)


def lowest_doubt(criterion: Criterion, found: Findings, restarts: Restarts) -> Array:
    """The lowest place not yet reached at which the best fit is in doubt, or else infinity."""
    group, fit, above = criterion.group, found.best, restarts.reached
    domain, place = group.domain, group.domain.wrapped(fit.terms.place)
    outlying = (place < domain.lowest) | (place > domain.highest)
    doubtful = are_close(fit) | (outlying & fit.terms.sought)
    everywhere = _is_dense(criterion, fit)
    if domain.stretch_length == domain.node_count:
        everywhere |= ~fit.converged | found.spills(criterion)
    lowest = min_along(jnp.where(doubtful & (place > above[None]), place, jnp.inf))
    lowest = jnp.minimum(lowest, jnp.where(found.merged > above, found.merged, jnp.inf))
    lowest = jnp.where(everywhere & ~restarts.begun, 0, lowest)
    return jnp.where(group.size > criterion.floor, lowest, jnp.inf)


def _stands_out(domain: Domain, data: Modified, places: Array) -> Array:
    """Whether the nodes beside each place hold far more than the geometric mean of all."""
    nodes = data.nodes
    energy = computed_once(sum_along((nodes.weight * data.values) ** 2))
    logs = jnp.log(jnp.where(energy > 0, energy, 1))
    typical = jnp.exp(divide(sum_along(logs), count_along(energy > 0).astype(logs.dtype)))
    position = Complex(jnp.asarray(nodes.position), jnp.zeros_like(nodes.position))
    cycles = computed_once(domain.cycles(position, nodes).real)
    beside = jnp.abs(domain.wrapped(cycles[:, None] - places[None])) < 1
    return sum_along(jnp.where(beside, energy[:, None], 0)) > _PROMINENCE * typical[None]


def restart(criterion: Criterion, found: Findings, restarts: Restarts) -> tuple[Proposal, Restarts]:
    """The best fit, with poles for its terms in one stretch; and how far that has gone.

    The poles change with their number, so a stretch that is tried again gets more, and the
    time after that keeps them all.
    """
    group, fit = criterion.group, found.best
    domain, slots = group.domain, len(fit.worth)
    stretch = domain.stretch_from(
        jnp.minimum(lowest_doubt(criterion, found, restarts), domain.highest)
    )

    def within(terms: Terms) -> Array:
        return terms.sought & domain.within(stretch, terms.place)

    # The DFT needs every sample, so the best fit stands in for the missing ones.
    problem, near = group.channels, within(fit.terms)
    residual, weight = computed_once(group.residual(fit.terms, fit.weights))
    weights = jnp.where(group.spread(near)[:, None], group.unfold(fit.weights), 0)
    rows = residual + Basis(problem, group.spread(fit.terms)).unmasked(weights)
    data, left = (
        Modified.of(group, *domain.modified_on(x, group.spread(stretch)), problem.exact, weight)
        for x in (rows, residual)
    )

    each, count = poles_for_a_term(domain), pole_count(domain, fit.terms.without(~near), stretch)
    capacity = min(each * (slots - domain.has_offset), domain.stretch_length // 2)
    most = jnp.where(
        restarts.repeats > 0, count + _FURTHER_SPARES, jnp.maximum(count, _LEAST_POLES)
    )
    most += SPARE_TERMS
    dense = _is_dense(criterion, fit)
    most = jnp.where(dense, capacity, jnp.minimum(most, capacity))
    most = jnp.minimum(
        most, each * (criterion.room(fit.terms) - fit.terms.size + count_along(near))
    )
    most = jnp.minimum(most, count_along(jnp.all(data.nodes.weight > 0, axis=0)) // 2)
    new = rational_terms(domain, data, most, capacity)[0]
    # A pole far from every term is noise, unless the residual peaks there.
    apart = fit.terms.without(~near).distances_to(domain, new.spot)
    apart = jnp.minimum(min_along(apart), jnp.abs(domain.wrapped(new.place) - found.merged[None]))
    keeps_all = dense | criterion.is_poor(fit) | (restarts.repeats > 1)
    peaks = _stands_out(domain, left, new.place)
    wanted = within(new) & group.allows(new.place)
    wanted &= (apart < NEAR) | peaks | keeps_all[None]
    terms = fit.terms.without(near).joined(new.without(~wanted)).compacted(slots)
    return Proposal(terms, most > 0), restarts._replace(reached=stretch.high - NODES_BELOW)
