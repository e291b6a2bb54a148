"""The modified AAA on a tile: a rational function of type (K-1, K) through the modified data.

It follows Algorithm 1 of Petz, Plonka and Derevianko. Each lane stops at its own K. The weights
are real, so the two halves of the data are stacked as rows, and the side condition Σ w y = 0 is
one more node, at infinity, where the data are zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ..model.domain import Nodes
from ..numerics.control import loop, while_loop
from ..numerics.lanes import (
    argmax_rows,
    at,
    choose,
    divide,
    epsilon,
    flat_rows,
    pick,
    positions,
    put,
    sum_rows,
)
from ..numerics.linalg import qr, solve
from ..numerics.roots import Complex, barycentric_zeros


class Rational(NamedTuple):
    """r(z) = Σ w y / (z - node) / Σ w / (z - node), over `degree + 1` support points."""

    support: Int[Array, "points lanes"]  # indices of nodes
    weights: Float[Array, "points lanes"]
    degree: Int[Array, " lanes"]
    converged: Bool[Array, " lanes"]


class _State(NamedTuple):
    points: Array  # how many support points there are
    best: Rational
    error: Array  # squared, at each node
    distance: Array  # from each node to the nearest support point
    cauchy: Array  # a column 1 / (z - z_k) for each support point k
    loewner: Array  # a column (y - y_k) / (z - z_k) for each
    workspace: Array


def modified_aaa(
    nodes: Nodes,
    values: Float[Array, "2 nodes lanes"],
    tolerance: Float[Array, " lanes"],
    max_degree: Int[Array, " lanes"],
    capacity: int,
) -> Rational:
    """Add support points until the squared error is below `tolerance`, or `max_degree` is met."""
    dtype, lanes, eps = values.dtype, values.shape[-1], epsilon(values)
    high = np.append(nodes.position, 0).astype(dtype)
    low = (np.append(nodes.position, 0) - high + np.append(nodes.correction, 0)).astype(dtype)
    finite = (np.arange(len(high)) < len(nodes.position))[:, None]
    eligible = np.append(nodes.complete, False)[:, None]
    weight = np.append(nodes.weight, nodes.weight.max(axis=1, keepdims=True), axis=1)
    weight = weight.astype(dtype)[..., None]
    values = jnp.pad(values, ((0, 0), (0, 1), (0, 0)))
    energy = jnp.sum((weight * values) ** 2, axis=0)
    rounding = 4 * eps * jnp.sqrt(sum_rows(energy))[None]

    def add_support_point(state: _State) -> _State:
        newest, points = state.points, state.points + 1

        # 1. The node with the largest error joins the support.
        node = argmax_rows(jnp.where(eligible & (state.distance > 0), state.error, -1))
        gap = (high[:, None] - jnp.asarray(high)[node][None]) + (
            low[:, None] - jnp.asarray(low)[node][None]
        )
        gap = jnp.where(finite, gap, 1)
        column = divide(1.0, gap)
        cauchy = put(state.cauchy, newest, column)
        column = weight * (values - pick(values, node)[:, None]) * column[None]
        loewner = put(state.loewner, newest, column)

        # 2. Scaling each row by its distance evens out the rows, and removes the support's own.
        distance = jnp.minimum(state.distance, jnp.abs(gap))
        q, r = qr(
            lambda k: flat_rows(at(loewner, k) * distance[None]),
            state.workspace,
            0,
            points,
            lambda pivot, _: lax.rsqrt(pivot + (eps / 16) ** 2),
        )

        # 3. One step of inverse iteration gives the weights; then Loewner · w = Q's last column.
        # A column with no new part at all, as periodic terms leave, is a solution by itself.
        right = (positions(r.reciprocal) == newest) | (r.reciprocal > 8 / eps)
        # The TPU compiler aborts if it can trace this loop's bound to the outer loop's counter.
        weights = solve(r, right.astype(dtype), 0, lax.optimization_barrier(points))
        numerator = at(q, newest).reshape(values.shape)

        def add_term(k: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            term = at(cauchy, k) * at(weights, k)[None]
            return sums[0] + term, sums[1] + jnp.abs(term)

        denominator, bound = loop(0, points, add_term, (jnp.zeros_like(gap),) * 2)

        # 4. The error |r - y|, less its rounding: at a pole on a node, it is 0 / 0.
        excess = jnp.sqrt(jnp.sum(numerator**2, axis=0)) - rounding * bound * distance
        error = (jnp.maximum(excess, 0) / (jnp.abs(denominator) + eps * bound)) ** 2
        error = divide(error, distance**2)
        error = jnp.where(points == 1, energy, error)  # type (-1, 0) is the zero function

        weights = weights / jnp.max(jnp.abs(weights), axis=0, keepdims=True)
        support, degree = put(state.best.support, newest, node), jnp.full_like(node, newest)
        latest = Rational(support, weights, degree, sum_rows(error) <= tolerance)
        best = choose(growing(state), latest, state.best)
        return _State(points, best, error, distance, cauchy, loewner, q)

    def growing(state: _State) -> Array:
        return ~state.best.converged & (state.points <= max_degree) & (max_degree > 0)

    blank = jnp.zeros((capacity + 1, *values.shape), dtype)
    nothing = Rational(
        jnp.zeros((capacity + 1, lanes), jnp.int32),
        blank[:, 0, 0],
        jnp.zeros(lanes, jnp.int32),
        sum_rows(energy) <= tolerance,
    )
    far, workspace = jnp.full_like(energy, jnp.inf), blank.reshape(capacity + 1, -1, lanes)
    start = _State(jnp.int32(0), nothing, energy, far, blank[:, 0], blank, workspace)
    return while_loop(lambda state: jnp.any(growing(state)), add_support_point, start).best


def poles(nodes: Nodes, rational: Rational) -> Complex:
    """The `degree` poles of each lane, in its first rows."""
    dtype = rational.weights.dtype
    support = jnp.asarray(nodes.position.astype(dtype))[rational.support]
    spacing = jnp.asarray(np.diff(nodes.position, prepend=0).astype(dtype))[rational.support]

    # Poles lie near the support points with small weights, so start beside all but the heaviest.
    heaviest = argmax_rows(jnp.abs(rational.weights) / spacing)
    shifted = positions(support) >= heaviest[None]
    near, spacing = (jnp.where(shifted, jnp.roll(x, -1, axis=0), x) for x in (support, spacing))
    start = Complex(near + 0.05 * spacing, 0.1 * spacing)
    return barycentric_zeros(support, rational.weights, rational.degree, start)
