"""The modified AAA on a tile: a rational function of type (K-1, K) through the modified data.

It follows Algorithm 1 of Petz, Plonka and Derevianko. Each lane stops at its own K. The parts of
the data are stacked as rows, and the side condition Σ w y = 0 is one more node, at infinity, where
the data are zero. Channels that share their poles are further parts.

Undamped cosines need only real weights. For exponentials a weight has two real unknowns, and the
first half of the parts are the real parts of the data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from ..backend.control import Index, while_loop
from ..backend.lanes import at, choose, divide, epsilon, flat_rows, pick, positions, put, resized
from ..backend.workarounds import computed_once
from ..domains.domain import Nodes
from ..numerics.pairs import Complex
from ..numerics.qr import qr, solve
from ..numerics.roots import barycentric_zeros
from ..numerics.sums import argmax_rows, max_along, sum_along


class Rational(NamedTuple):
    """r(z) = Σ w y / (z - node) / Σ w / (z - node), over `degree + 1` support points."""

    support: Int[Array, "points lanes"]  # indices of nodes
    weights: Float[Array, "points lanes"] | Complex
    degree: Int[Array, " lanes"]
    converged: Bool[Array, " lanes"]


class Data(NamedTuple):
    """The nodes and the values, with the side condition as the last."""

    high: Array  # the position, and what rounding took from it
    low: Array
    finite: Array
    weight: Array
    eligible: Array  # for the support
    values: Array
    energy: Array
    rounding: Array

    @staticmethod
    def of(nodes: Nodes, values: Array) -> "Data":
        count = len(nodes.position)
        high, low = (resized(jnp.asarray(x), count + 1) for x in (nodes.position, nodes.correction))
        finite, last = positions(high) < count, jnp.max(nodes.weight, axis=1, keepdims=True)
        weight = jnp.concatenate([nodes.weight, last], axis=1)
        eligible = finite & (weight[0] > 0) & (weight[-1] > 0)
        values = computed_once(jnp.pad(values, ((0, 0), (0, 1), (0, 0))))
        energy = sum_along((weight * values) ** 2)
        rounding = 4 * epsilon(values) * jnp.sqrt(sum_along(energy))[None]
        return Data(high, low, finite, weight, eligible, values, energy, rounding)

    def error(self, numerator: Array, denominator: Array, bound: Array) -> Array:
        """|r - y|², less its rounding: at a pole on a node, it is 0 / 0.

        `bound` is the sum of the sizes of the denominator's terms.
        """
        excess = jnp.sqrt(sum_along(numerator**2)) - self.rounding * bound
        return divide(jnp.maximum(excess, 0), denominator + epsilon(bound) * bound) ** 2


class _State(NamedTuple):
    points: Array  # how many support points there are
    best: Rational
    error: Array  # squared, at each node that can still join the support
    distance: Array  # from each node to the nearest support point
    cauchy: Array  # a column 1 / (z - z_k) for each support point k
    heights: Array  # the data y_k there
    workspace: Array


def modified_aaa(
    nodes: Nodes,
    values: Float[Array, "parts nodes lanes"],
    tolerance: Float[Array, " lanes"],
    max_degree: Int[Array, " lanes"],
    capacity: int,
    is_complex: bool,
) -> Rational:
    """Add support points until the squared error is below `tolerance`, or `max_degree` is met."""
    dtype, lanes, eps = values.dtype, values.shape[-1], epsilon(values)
    count, unknowns = len(nodes.position), 2 if is_complex else 1  # in each weight
    data = Data.of(nodes, values)
    high, low, finite, weight, eligible, values, energy, _ = data

    def as_weights(solution: Array) -> Array | Complex:
        return (
            Complex(solution[::2], resized(solution[1::2], capacity + 1))
            if is_complex
            else solution
        )

    def add_support_point(state: _State) -> _State:
        newest, points = state.points, state.points + 1

        # 1. The node with the largest error joins the support.
        node = computed_once(argmax_rows(state.error))
        high_at, low_at, value = computed_once([pick(x, node) for x in (high, low, values)])
        gap = jnp.where(finite, (high - high_at[None]) + (low - low_at[None]), 1)
        cauchy = put(state.cauchy, newest, divide(1.0, gap))
        heights = put(state.heights, newest, value)

        # 2. Scaling each row by its distance evens out the rows, and removes the support's own.
        distance = jnp.minimum(state.distance, jnp.abs(gap))

        # The newest point's weight is real, as a common factor changes nothing.
        used = unknowns * newest + 1

        def loewner(column: Index) -> Array:
            k = column // unknowns if is_complex else column
            slopes = (values - at(heights, k)[:, None]) * at(cauchy, k)[None]
            if is_complex:
                slopes = jnp.where(column % 2 == 1, _times_i(slopes), slopes)
                slopes = jnp.where(column < used, slopes, 0)
            return flat_rows(weight * distance[None] * slopes)

        last, r, workspace = qr(loewner, used, eps / 16, state.workspace)

        # 3. One step of inverse iteration gives the weights; then Loewner · w = Q's last column.
        # A column with no new part at all, as periodic terms leave, is a solution by itself.
        index = positions(r.reciprocal)
        right = (index == used - 1) | ((index < used - 1) & (r.reciprocal > 8 / eps))
        weights = as_weights(computed_once(solve(r, right.astype(dtype), used)))
        numerator = last.reshape(values.shape)
        terms = jax.tree.map(lambda part: cauchy * part[:, None], weights)
        denominator, bound = computed_once(
            (_size(jax.tree.map(sum_along, terms)), sum_along(_size(terms)))
        )

        # 4. The error |r - y|.
        error = data.error(numerator, denominator * distance, bound * distance)
        error = computed_once(jnp.where(points == 1, energy, error))  # type (-1, 0) is just zero

        support, degree = put(state.best.support, newest, node), jnp.full_like(node, newest)
        latest = Rational(support, weights, degree, sum_along(error) <= tolerance)
        best = choose(growing(state), latest, state.best)
        error = jnp.where(eligible & (distance > 0), error, -1)
        return _State(points, best, error, distance, cauchy, heights, workspace)

    def growing(state: _State) -> Array:
        return ~state.best.converged & (state.points <= max_degree) & (max_degree > 0)

    cauchy = jnp.zeros((capacity + 1, count + 1, lanes), dtype)
    workspace = jnp.zeros((unknowns * capacity + 1, len(values) * (count + 1), lanes), dtype)
    heights = jnp.zeros((capacity + 1, len(values), lanes), dtype)
    nothing = Rational(
        jnp.zeros((capacity + 1, lanes), jnp.int32),
        as_weights(workspace[:, 0]),
        jnp.zeros(lanes, jnp.int32),
        sum_along(energy) <= tolerance,
    )
    far = jnp.full_like(energy, jnp.inf)
    start = _State(
        jnp.int32(0), nothing, jnp.where(eligible, energy, -1), far, cauchy, heights, workspace
    )
    return while_loop(lambda state: jnp.any(growing(state)), add_support_point, start).best


def _times_i(parts: Array) -> Array:
    real, imag = jnp.split(parts, 2)
    return jnp.concatenate([-imag, real])


def _size(x: Array | Complex) -> Array:
    return jnp.sqrt(x.real**2 + x.imag**2) if isinstance(x, Complex) else jnp.abs(x)


def poles(nodes: Nodes, rational: Rational) -> Complex:
    """The `degree` poles of each lane, in its first rows."""
    support = pick(nodes.position, rational.support)
    before = jnp.where(
        rational.support > 0, pick(nodes.position, rational.support - 1), nodes.before
    )
    largest = max_along(_size(rational.weights))[None]
    weights = jax.tree.map(lambda part: divide(part, largest), rational.weights)

    # Poles lie near the support points with small weights, so start beside all but the heaviest.
    heaviest = argmax_rows(_size(weights) / (support - before))
    shifted = positions(support) >= heaviest[None]
    near, spacing = (
        jnp.where(shifted, jnp.roll(x, -1, axis=0), x) for x in (support, support - before)
    )
    start = Complex((near + 0.05 * spacing)[:-1], 0.1 * spacing[:-1])
    return barycentric_zeros(*computed_once((support, weights)), rational.degree, start)
