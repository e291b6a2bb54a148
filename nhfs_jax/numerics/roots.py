"""Zeros of a barycentric sum by Aberth's simultaneous iteration.

It replaces the generalised eigenproblem, which has no batched lowering on accelerators.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from ..backend.control import Index, steps, while_loop
from ..backend.lanes import epsilon, positions, resized
from .pairs import Complex
from .sums import sum_along

MAX_SWEEPS = 40
_MOST_IN_BLOCK = 13  # nodes that are summed at once


def barycentric_zeros(
    nodes: Float[Array, "nodes lanes"],
    weights: Float[Array, "nodes lanes"] | Complex,
    degree: Int[Array, " lanes"],
    start: Complex,
) -> Complex:
    """The `degree` zeros of q(z) = Σ weights / (z - nodes), summed over `degree + 1` nodes.

    They are the roots of the polynomial p = q Π (z - nodes), so a vanishing weight gives a zero on
    its node. Aberth's step for the root z is 1 / (p'/p - Σ 1 / (z - other roots)), in which
    p'/p = q'/q + Σ 1 / (z - nodes).
    """
    eps = epsilon(nodes)
    zero = jnp.zeros_like(start.real)
    origin = Complex(zero, zero)
    blocks = -(-len(nodes) // _MOST_IN_BLOCK)
    size = -(-len(nodes) // blocks)

    def sweep(state: tuple[Array, Complex, Array]) -> tuple[Array, Complex, Array]:
        count, z, moving = state
        off_axis = jnp.where(jnp.abs(z.imag) < eps * z.size(), eps * z.size(), z.imag)

        def add_nodes(block: Index, sums: tuple) -> tuple:
            node, weight, (real, imag) = jax.tree.map(
                lambda x: lax.dynamic_slice_in_dim(resized(x, blocks * size), block * size, size)[
                    :, None
                ],
                (nodes, weights, z),
            )
            k = block * size + positions(node)
            to_node = Complex(z.real[None] - node, off_axis[None]).inverse()
            to_root = Complex(z.real[None] - real, z.imag[None] - imag).inverse()
            term = to_node.times(weight)
            pull = to_node.scaled((k <= degree[None, None]).astype(zero.dtype))
            pull = pull.plus(to_root.scaled(-(k < degree[None, None]).astype(zero.dtype)))
            parts = term, term.times(to_node), term.size(), pull
            return jax.tree.map(lambda so_far, x: so_far + sum_along(x), sums, parts)

        sums = (origin, origin, zero, origin)
        q, slope, bound, pull = (
            add_nodes(0, sums)
            if blocks == 1
            else steps(jnp.max(degree) // size + 1, blocks, add_nodes, sums)
        )
        step = q.times(q.times(pull).plus(slope.scaled(-1)).inverse())
        # A root that has landed on a node stays there: its step would be all cancellation.
        moving &= 64 * eps * pull.size() * z.size() < 1
        # A tiny step next to the distance from other nodes and roots is the last one needed.
        settled = (
            (q.size() <= 4 * eps * bound)
            | (step.size() * slope.size() <= eps**0.4 * bound)
            | (step.size() <= eps**0.75 * z.size())
        )
        z = Complex(*(jnp.where(moving, a - b, a) for a, b in zip(z, step, strict=True)))
        return count + 1, z, moving & ~settled

    def unfinished(state: tuple[Array, Complex, Array]) -> Array:
        return (state[0] < MAX_SWEEPS) & jnp.any(state[2])

    moving = positions(zero) < degree[None]
    return while_loop(unfinished, sweep, (jnp.int32(0), start, moving))[1]
