"""The ways in which the search changes a set of terms."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.lanes import argmax_rows, divide, pick, positions
from ..rational.aaa import modified_aaa, poles
from . import slots
from .criterion import Criterion
from .problem import Problem
from .projection import Basis
from .search import Findings, Proposal

SPARE_TERMS = 4  # poles beyond the terms found so far; they absorb noise and are pruned
_NEAR_EDGE = 0.75  # cycles within which a term may be a line, a hyperbolic term or an alternation
_CROWDED = 1.25  # cycles within which peaks hide one another
_POOR = 0.1  # with this share of the data unexplained, what looks like noise may be many tones


def keep(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """The same terms, to descend further."""
    return Proposal(found.current.cycles, lanes)


def shrink(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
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
    merged = argmax_rows(jnp.where(terms, -slots.gaps(current.cycles), -jnp.inf))
    slot = jnp.where(current.collapsed & ~cheap, merged, weakest)
    wanted = (cheap | current.collapsed | (count > criterion.most)) & (count > criterion.least)
    return Proposal(slots.without_slot(current.cycles, slot), wanted)


def _nearest_to_edge(problem: Problem, cycles: Array, among: Array) -> tuple[Array, Array]:
    distance = jnp.abs(cycles - slots.nearest_edge(problem.domain, cycles)[0])
    distance = jnp.where(among & slots.is_free(problem.domain, cycles), distance, jnp.inf)
    slot = argmax_rows(-distance)
    return slot, pick(distance, slot)


def pin(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Turn a term next to an edge into a straight line or an alternation."""
    problem, cycles = criterion.problem, found.current.cycles
    goal = slots.pinned(problem.domain, cycles)
    taken = jnp.where(
        goal < 1,
        jnp.any(slots.is_line(cycles), axis=0, keepdims=True),
        jnp.any(slots.is_alternation(problem.domain, cycles), axis=0, keepdims=True),
    )
    slot, distance = _nearest_to_edge(problem, cycles, ~taken)
    return Proposal(slots.with_slot(cycles, slot, pick(goal, slot)), distance < _NEAR_EDGE)


def flip(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Turn a slow cosine into a hyperbolic term, or the reverse."""
    cycles = found.current.cycles
    slot, distance = _nearest_to_edge(criterion.problem, cycles, cycles < _NEAR_EDGE)
    flipped = -_NEAR_EDGE / 3 * jnp.sign(pick(cycles, slot))
    return Proposal(slots.with_slot(cycles, slot, flipped), jnp.isfinite(distance))


def _room(problem: Problem, cycles: Array) -> Array:
    """The most terms that fit in the slots and leave a degree of freedom."""
    return jnp.minimum((problem.freedom(0).astype(jnp.int32) - 1) // 3, len(cycles) - 1)


def spills(criterion: Criterion, found: Findings) -> Array:
    """Whether a fit that is not allowed is clearly better than the best that is."""
    best = found.best
    margin = 0.4 * criterion.unit(slots.count(best.cycles) + 1)
    return found.lowest < criterion.score(best.misfit, best.cycles) - margin


def _highest_peak(problem: Problem, residual: Array) -> tuple[Array, Array]:
    """Its cycles, from a parabola through three points, and the misfit that it would remove."""
    domain = problem.domain
    power = domain.periodogram(residual)
    top, last = argmax_rows(power), len(domain.grid) - 1
    below, height, above = (jnp.sqrt(pick(power, jnp.clip(top + k, 0, last))) for k in (-1, 0, 1))
    shift = jnp.clip(divide(above - below, 2 * (2 * height - above - below)), -0.5, 0.5)
    height += (above - below) * shift / 4
    cycles = jnp.asarray(domain.grid.astype(power.dtype))[top] + shift * domain.grid_step
    filled = 1 if problem.observed is None else problem.entries * domain.row_variance
    return jnp.clip(cycles, 0.25, domain.nyquist - 0.25), height**2 / filled


def grow(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """Add the residual's highest peak, unless the best fit is out of reach that way."""
    problem, current, best = criterion.problem, found.current, found.best
    count = slots.count(current.cycles)
    lanes &= ~found.grown & (count < _room(problem, current.cycles))
    lanes &= (count < criterion.least) | (current.misfit > criterion.floor)
    lanes &= ~(found.overflowed & spills(criterion, found))

    def propose() -> Proposal:
        residual = Basis(problem, current.cycles).subtract(problem.target, current.weights)
        peak, gain = _highest_peak(problem, residual)
        cycles = slots.with_slot(current.cycles, count + 1, peak)
        # Beside another term, a peak shows only a part of what the two would gain together.
        crowded = pick(slots.gaps(cycles), count + 1) < 1.5
        misfit = jnp.maximum(current.misfit - jnp.where(crowded, 1.5 * gain, gain), 0)
        deficit = criterion.score(misfit, cycles) - criterion.score(best.misfit, best.cycles)
        reach = jnp.where(best.misfit > _POOR * problem.size, 2, 0.2) * criterion.unit(count + 1)
        return Proposal(cycles, (count < criterion.least) | (deficit < reach))

    return lax.cond(
        jnp.any(lanes), lambda: _only(lanes, propose()), lambda: Proposal(current.cycles, lanes)
    )


def _only(lanes: Array, proposal: Proposal) -> Proposal:
    return Proposal(proposal.cycles, lanes & proposal.wanted)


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
    crowded |= _nearest_to_edge(problem, cycles, cycles != 0)[1] < _CROWDED
    crowded |= jnp.any((cycles < 0) | (cycles > float(domain.grid[-1]) - 2), axis=0)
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

    return Proposal(lax.cond(jnp.any(lanes), propose, lambda: cycles), lanes)
