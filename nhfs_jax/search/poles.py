"""Terms from the poles of the modified AAA."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..backend.lanes import along, divide, positions
from ..backend.layout import tracing_fused
from ..backend.scheduling import redone
from ..backend.workarounds import computed_once
from ..domains.domain import Domain, Nodes, Stretch
from ..least_squares.group import Group
from ..least_squares.terms import Spot, Terms
from ..numerics.pairs import Complex
from ..numerics.sums import count_along, min_along
from ..rational.aaa import Rational, modified_aaa, poles
from ..rational.fused import proposed_poles

_ON_EDGE = 0.5  # of a pole's width; further from an edge it oscillates, even with no mirror image


class Modified(NamedTuple):
    """The values of a rational function, with the channels of a group as further parts."""

    nodes: Nodes
    values: Float[Array, "parts nodes lanes"]
    tolerance: Float[Array, " lanes"]

    @staticmethod
    def of(
        group: Group, nodes: Nodes, values: Array, tolerance: Array, weight: Array | None
    ) -> "Modified":
        if weight is None:
            return Modified(nodes, values, tolerance)
        weight = divide(weight, group.spread(group.summed(group.channels.size, weight)))
        values = jnp.moveaxis(group.fold(values * jnp.sqrt(weight)[None, None]), 2, 1)
        nodes = jax.tree.map(lambda x: group.first(x) if np.shape(x)[-1:] > (1,) else x, nodes)
        return Modified(
            nodes._replace(weight=jnp.repeat(nodes.weight, group.count, axis=0)),
            values.reshape(-1, *values.shape[2:]),
            group.summed(tolerance, weight),
        )


def poles_for_a_term(domain: Domain) -> int:
    """A real damped term has a mirror image at the negative frequency."""
    return 2 if domain.damped and not domain.is_complex else 1


def pole_count(domain: Domain, terms: Terms, stretch: Stretch | None = None) -> Array:
    """That of these terms, with those of their mirror images that lie in the stretch."""
    if poles_for_a_term(domain) == 1:
        return terms.size
    mirrored = terms.free
    if stretch is not None:
        mirrored &= domain.within(stretch, 2 * terms.nearest_edge(domain)[0] - terms.cycles)
    return terms.size + count_along(mirrored)


def rational_terms(
    domain: Domain, data: Modified, most: Array, capacity: int
) -> tuple[Terms, Array]:
    """The terms of up to `most` poles in `capacity` slots, and whether the AAA converged."""

    def by_steps(data: Modified, most: Array) -> tuple[Rational, Complex]:
        rational = modified_aaa(*data, most, capacity, domain.is_exponential)
        return rational, poles(data.nodes, rational)

    if tracing_fused():
        rational, found, holds = proposed_poles(*data, most, capacity)
        rational, found = redone(~holds, by_steps, (data, most), (rational, found))
    else:
        rational, found = by_steps(data, most)
    found = domain.cycles(found, data.nodes)
    found = computed_once(jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), found))
    used = positions(found.real) < rational.degree[None]
    if domain.is_complex:
        terms = Terms.free_ones(domain, domain.wrapped(found.real), used & False, used, found.imag)
    elif domain.damped:
        terms = _one_of_each_pair(domain, found, used)
    else:
        terms = Terms.free_ones(domain, found.real + found.imag, found.imag > 0, used)
    return terms, rational.converged


def _one_of_each_pair(domain: Domain, found: Complex, used: Array) -> Terms:
    """A pole that is nearer its own mirror image than any other pole is lies on an edge."""

    def alias(cycles: Array) -> Array:
        turns = jnp.round(cycles / (2 * domain.nyquist))
        return cycles - jnp.where(turns == 0, 0, turns * 2 * domain.nyquist)

    cycles, decay = computed_once((alias(found.real), found.imag))
    squares = alias(cycles[:, None] + cycles[None]) ** 2 + (decay[:, None] - decay[None]) ** 2
    others = used[:, None] & (along(squares) != along(squares, 1))
    own = alias(2 * cycles) ** 2
    on_edge = own < min_along(jnp.where(others, squares, np.inf))
    on_edge &= used & (own < (2 * _ON_EDGE * Spot(cycles, decay).width) ** 2)
    terms = Terms.free_ones(
        domain, abs(cycles), used & False, used & (on_edge | (cycles > 0)), decay
    )
    return terms.where(on_edge, terms.pinned(domain)).compacted(len(cycles))
