"""The ways in which the search changes a set of terms."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.control import cond
from ..numerics.lanes import argmax_rows, choose, pick, positions
from ..rational.aaa import modified_aaa, poles
from . import slots
from .criterion import Criterion
from .descent import Solution
from .peaks import with_next_peak
from .problem import Problem
from .projection import Basis
from .search import Findings, Proposal

SPARE_TERMS = 4  # poles beyond the terms found so far; they absorb noise and are pruned
LEAST_CAPACITY = 12  # to tell many tones from noise, even when few are asked for
_NEAR_EDGE = 0.75  # cycles within which a term may be a line, a hyperbolic term or an alternation
_CROWDED = 1.25  # cycles within which peaks hide one another
_POOR = 0.1  # with this share of the data unexplained, what looks like noise may be many tones


def _parted(problem: Problem, fit: Solution, cycles: Array) -> Array:
    return choose(fit.collapsed, slots.parted(problem.domain, cycles), cycles)


def keep(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """The same terms, to descend further."""
    return Proposal(found.current.cycles, lanes)


def shrink(criterion: Criterion, found: Findings, lanes: Array, thorough: bool = True) -> Proposal:
    """Drop the term that is worth least, or one of two that have merged."""
    current = found.current
    count, terms = slots.count(current.cycles), current.cycles != 0
    weakest = argmax_rows(jnp.where(terms, -current.worth, -jnp.inf))
    # The other terms will move to make up for it, so its worth is only an upper bound.
    hope = criterion.score(
        current.misfit + pick(current.worth, weakest) / 3,
        slots.without_slot(current.cycles, weakest),
    )
    cheap = hope < criterion.score(current.misfit, current.cycles)
    gaps = slots.gaps(current.cycles)
    merged = argmax_rows(jnp.where(terms, -gaps, -jnp.inf))
    slot = jnp.where(current.collapsed & ~cheap, merged, weakest)
    # Among close terms that bound is so loose that only trying tells.
    cheap |= (pick(gaps, weakest) < 2 * _CROWDED) & (current.misfit == found.best.misfit) & thorough
    wanted = (cheap | current.collapsed | (count > criterion.most)) & (count > criterion.least)
    return Proposal(
        _parted(criterion.problem, current, slots.without_slot(current.cycles, slot)), wanted
    )


def _nearest_to_edge(problem: Problem, fit: Solution, among: Array) -> tuple[Array, Array]:
    """The free term nearest an edge, of those that the data cannot tell from it; and if any is."""
    domain, cycles = problem.domain, fit.cycles
    distance = jnp.abs(cycles - slots.nearest_edge(domain, cycles)[0])
    noise = (fit.misfit + problem.exact) / jnp.maximum(problem.freedom(slots.count(cycles)), 1)
    unresolved = distance**2 < 64 * fit.variance * noise[None]
    unresolved &= (distance < _NEAR_EDGE) | (cycles < 0)
    among &= slots.is_free(domain, cycles) & (unresolved | slots.at_margin(domain, cycles))
    return argmax_rows(jnp.where(among, -distance, -jnp.inf)), jnp.any(among, axis=0)


def pin(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Turn a term next to an edge into a straight line or an alternation."""
    problem, cycles = criterion.problem, found.current.cycles
    goal = slots.pinned(problem.domain, cycles)
    taken = jnp.where(
        goal < 1,
        jnp.any(slots.is_line(cycles), axis=0, keepdims=True),
        jnp.any(slots.is_alternation(problem.domain, cycles), axis=0, keepdims=True),
    )
    slot, wanted = _nearest_to_edge(problem, found.current, ~taken)
    return Proposal(slots.with_slot(cycles, slot, pick(goal, slot)), wanted)


def rest(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Hold a term that has crept up to an edge at the resting place."""
    domain, cycles = criterion.problem.domain, found.current.cycles
    goal, edge = slots.resting(domain, cycles), slots.nearest_edge(domain, cycles)[0]
    inside = jnp.abs(cycles - edge) < 0.9 * jnp.abs(goal - edge)
    slot, wanted = _nearest_to_edge(criterion.problem, found.current, inside)
    return Proposal(slots.with_slot(cycles, slot, pick(goal, slot)), wanted)


def flip(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Turn a slow cosine into a hyperbolic term, or the reverse."""
    cycles = found.current.cycles
    slot, wanted = _nearest_to_edge(criterion.problem, found.current, cycles < _NEAR_EDGE)
    flipped = -_NEAR_EDGE / 3 * jnp.sign(pick(cycles, slot))
    return Proposal(slots.with_slot(cycles, slot, flipped), wanted)


def _room(problem: Problem, cycles: Array) -> Array:
    """The most terms that fit in the slots and leave a degree of freedom."""
    return jnp.minimum((problem.freedom(0).astype(jnp.int32) - 1) // 3, len(cycles) - 1)


def spills(criterion: Criterion, found: Findings) -> Array:
    """Whether a fit that is not allowed is clearly better than the best that is."""
    return found.lowest < found.score - 0.4 * criterion.unit(slots.count(found.best.cycles) + 1)


def grow(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Add the residual's highest peak, unless the best fit is out of reach that way."""
    problem, current, best = criterion.problem, found.current, found.best
    count = slots.count(current.cycles)
    lanes &= ~found.grown & (count < _room(problem, current.cycles))
    lanes &= (count < criterion.least) | (current.misfit > criterion.floor)
    lanes &= ~(found.overflowed & spills(criterion, found))

    def propose() -> Proposal:
        cycles, gain = with_next_peak(
            problem, current, _parted(problem, current, current.cycles), lanes
        )
        # Beside another term, a peak shows only a part of what the two would gain together.
        crowded = pick(slots.gaps(cycles), count + 1) < 1.5
        misfit = jnp.maximum(current.misfit - jnp.where(crowded, 1.5 * gain, gain), 0)
        deficit = criterion.score(misfit, cycles) - found.score
        reach = jnp.where(best.misfit > _POOR * problem.size, 2, 0.2) * criterion.unit(count + 1)
        return Proposal(cycles, lanes & ((count < criterion.least) | (deficit < reach)))

    return cond(jnp.any(lanes), propose, lambda: Proposal(current.cycles, lanes))


def rational_start(
    problem: Problem, rows: Array, tolerance: Array, most: Array | int, capacity: int
) -> tuple[Array, Array]:
    """Cycles in `capacity` slots from the poles of the modified AAA, and whether it converged."""
    domain, nodes = problem.domain, problem.domain.nodes
    degree = min(capacity - 1, int(np.sum(nodes.complete)) // 2)
    if degree == 0:
        return jnp.zeros((capacity, *tolerance.shape), rows.dtype), problem.size <= tolerance
    most = jnp.minimum(jnp.full(tolerance.shape, most, jnp.int32), degree)
    rational = modified_aaa(nodes, domain.modified(rows), tolerance, most, degree)
    cycles = domain.cycles(poles(nodes, rational))[:degree]
    cycles = slots.placed(
        domain,
        jnp.where(jnp.isfinite(cycles), cycles, 0),
        positions(cycles) < rational.degree[None],
    )
    return jnp.pad(cycles, ((1, capacity - 1 - degree), (0, 0))), rational.converged


def restart(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Start afresh from the modified AAA, wherever peaks alone may have misled."""
    problem, best = criterion.problem, found.current
    domain, cycles, count = problem.domain, best.cycles, slots.count(best.cycles)
    crowded = jnp.any(slots.gaps(cycles) < _CROWDED, axis=0)
    outlying = (cycles < _NEAR_EDGE) | (cycles > float(domain.grid[-1]) - 1.5)
    crowded |= jnp.any(outlying & (cycles != 0), axis=0)
    murky = (best.misfit > _POOR * problem.size) | (problem.freedom(count) < 32)
    doubtful = crowded | murky | ~best.converged | spills(criterion, found)
    lanes &= doubtful & (problem.size > criterion.floor)

    def propose() -> Array:
        rows = problem.target
        if problem.observed is not None:
            # The DFT needs every sample, so the best fit stands in for the missing ones.
            missing = Basis(problem.inverted(), cycles)
            rows = missing.subtract(rows, -best.weights)
        most = jnp.minimum(
            jnp.where(murky, len(cycles), count + SPARE_TERMS), _room(problem, cycles)
        )
        return rational_start(
            problem, rows, criterion.floor, jnp.where(lanes, most, 0), len(cycles)
        )[0]

    return Proposal(cond(jnp.any(lanes), propose, lambda: cycles), lanes)
