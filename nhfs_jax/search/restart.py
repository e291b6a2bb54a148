"""Terms from the poles of the modified AAA, for a first start and wherever peaks may mislead."""

import jax.numpy as jnp
from jax import Array

from ..domains.domain import NODES_BELOW, Domain, Nodes
from ..least_squares.basis import Basis
from ..least_squares.outlook import Solution
from ..least_squares.terms import Terms
from ..numerics.lanes import computed_once, divide, positions
from ..numerics.sums import count_along, min_along, sum_along
from ..rational.aaa import modified_aaa, poles
from .criterion import Criterion
from .findings import Findings
from .moves import CROWDED, NEAR_EDGE, Proposal

SPARE_TERMS = 4  # poles beyond the terms found so far; they absorb noise and are pruned
_POLE_REACH = 2  # cycles
_PROMINENCE = 16


def rational_terms(
    domain: Domain, nodes: Nodes, values: Array, tolerance: Array, most: Array, capacity: int
) -> tuple[Terms, Array]:
    """Up to `most` terms in `capacity` slots, and whether the modified AAA converged."""
    rational = modified_aaa(nodes, values, tolerance, most, capacity)
    found = poles(nodes, rational)
    # A conjugate pair is an unresolved double pole: it becomes two close real ones.
    cycles, hyperbolic = domain.cycles(found.real + found.imag, nodes)
    cycles = computed_once(jnp.where(jnp.isfinite(cycles), cycles, 0))
    used = positions(cycles) < rational.degree[None]
    return Terms.free_ones(domain, cycles, hyperbolic, used), rational.converged


def _is_murky(criterion: Criterion, fit: Solution) -> Array:
    """Whether few data may hold more tones than their peaks show."""
    problem = criterion.problem
    murky = criterion.is_poor(fit) | (problem.freedom(fit.terms.size) < 32)
    return murky & (problem.domain.stretch_length == problem.domain.node_count)


def lowest_doubt(criterion: Criterion, found: Findings, above: Array) -> Array:
    """The lowest place `above` at which the best fit is in doubt; infinite if there is none."""
    problem, fit = criterion.problem, found.best
    domain, place = problem.domain, fit.terms.place
    outlying = (place < NEAR_EDGE) | (place > domain.highest)
    doubtful = (fit.gaps < CROWDED) | outlying | (~fit.converged[None] & (fit.gaps < 2 * CROWDED))
    everywhere = _is_murky(criterion, fit)
    if domain.stretch_length == domain.node_count:
        everywhere |= ~fit.converged | found.spills(criterion)
    lowest = min_along(jnp.where(fit.terms.used & doubtful & (place > above[None]), place, jnp.inf))
    lowest = jnp.minimum(lowest, jnp.where(found.merged > above, found.merged, jnp.inf))
    lowest = jnp.where(everywhere & (above < 0), 0, lowest)
    return jnp.where(problem.size > criterion.floor, lowest, jnp.inf)


def _stands_out(domain: Domain, nodes: Nodes, values: Array, places: Array) -> Array:
    """Whether the nodes beside each place hold far more than the geometric mean of all."""
    energy = computed_once(sum_along((nodes.weight * values) ** 2))
    logs = jnp.log(jnp.where(energy > 0, energy, 1))
    typical = jnp.exp(divide(sum_along(logs), count_along(energy > 0).astype(logs.dtype)))
    cycles = computed_once(domain.cycles(jnp.asarray(nodes.position), nodes)[0])
    beside = jnp.abs(cycles[:, None] - places[None]) < 1
    return sum_along(jnp.where(beside, energy[:, None], 0)) > _PROMINENCE * typical[None]


def restart(
    criterion: Criterion, found: Findings, above: Array, again: Array
) -> tuple[Proposal, Array]:
    """The best fit, with poles for its terms in one stretch; and how far that has gone.

    The poles change with their number, so a stretch that is tried `again` gets more, and the
    time after that keeps them all.
    """
    problem, fit = criterion.problem, found.best
    domain, slots = problem.domain, len(fit.worth)
    stretch = domain.stretch_from(
        jnp.minimum(lowest_doubt(criterion, found, above), domain.highest)
    )

    def within(terms: Terms) -> Array:
        return terms.used & (terms.place > stretch.low[None]) & (terms.place < stretch.high[None])

    # The DFT needs every sample, so the best fit stands in for the missing ones.
    basis, near = Basis(problem, fit.terms), within(fit.terms)
    residual = computed_once(basis.residual(fit.weights))
    rows = residual + basis.unmasked(jnp.where(near[:, None], fit.weights, 0))
    nodes, values = domain.modified_on(rows, stretch)

    capacity, count = min(slots - domain.has_offset, domain.stretch_length // 2), count_along(near)
    most = jnp.where(again > 0, count + SPARE_TERMS + 2, jnp.maximum(count, 4) + SPARE_TERMS)
    murky = _is_murky(criterion, fit)
    most = jnp.where(murky, capacity, jnp.minimum(most, capacity))
    most = jnp.minimum(most, criterion.room(fit.terms) - (fit.terms.size - count))
    most = jnp.minimum(most, count_along(jnp.all(nodes.weight > 0, axis=0)) // 2)
    new = rational_terms(domain, nodes, values, criterion.floor, most, capacity)[0]
    # A pole far from every term is noise, unless the residual peaks there.
    apart = jnp.abs(new.place[None] - jnp.where(near, fit.terms.place, jnp.inf)[:, None])
    apart = jnp.minimum(min_along(apart), jnp.abs(new.place - found.merged[None]))
    keeps_all = murky | criterion.is_poor(fit) | (again > 1)
    peaks = _stands_out(domain, *domain.modified_on(residual, stretch), new.place)
    wanted = within(new) & ((apart < _POLE_REACH) | peaks | keeps_all[None])
    terms = fit.terms.without(near).joined(new.without(~wanted)).compacted(slots)
    return Proposal(terms, most > 0), stretch.high - NODES_BELOW
