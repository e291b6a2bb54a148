"""The modified AAA with its poles, for one signal to a thread.

It is Algorithm 1 of Petz, Plonka and Derevianko, step for step as in `rational.aaa`. The loop over
the degree is unrolled, so that each turn has a triangle of its own size.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from . import triangle
from .bundles import Bundle, bundle, least, summed
from .roots import barycentric_zeros
from .thread import (
    Number,
    Reader,
    blank,
    choose,
    dot,
    if_any,
    largest,
    loop,
    sqrt,
    where,
)

NODES_AT_ONCE = triangle.ROWS_AT_ONCE // 2


class _Point(NamedTuple):
    """A node and the data there. The support is one, with a bundle in each field."""

    position: Number
    correction: Number  # what rounding took from the position
    values: list[Number]  # the real and the imaginary part


class _Node(NamedTuple):
    point: _Point
    finite: Number  # 0 at the side condition, whose position is 1: it stands for 1 / 0
    weights: list[Number]  # of the two parts
    spacing: Number  # from the node before; 0 if this one cannot join the support

    def gap(self, other: _Point) -> Number:
        high = self.point.position - self.finite * other.position
        return high + (self.point.correction - self.finite * other.correction)

    def rises(self, support: _Point) -> list[Bundle]:
        """Of each part, weighted."""
        parts = zip(self.weights, self.point.values, support.values, strict=True)
        return [weight * (value - heights) for weight, value, heights in parts]

    def cauchy(self, support: _Point) -> tuple[Bundle, Number]:
        """A row of the Cauchy matrix times the node's distance from the support, and that."""
        gaps = self.gap(support)
        distance = least(abs(gaps))
        return distance / (gaps + float(np.finfo(distance.dtype).tiny)), distance


class _Rational(NamedTuple):
    weights: list[Number]
    degree: Number
    misfit: Number
    worst: _Point  # where its error is largest


@dataclasses.dataclass(frozen=True)
class ModifiedAAA:
    """Gives the degree, the support's indices, its weights, and both parts of the poles."""

    nodes: int  # with the side condition, and padded to a multiple of `NODES_AT_ONCE`
    capacity: int  # the most poles

    @property
    def outputs(self) -> int:
        return 1 + 2 * (self.capacity + 1) + 2 * self.capacity

    def __call__(self, values: Reader, limits: Reader, table: Reader) -> list[Number]:
        """`values` has a run of nodes for each part, and `table` one for each other field."""
        data = _Data(self.nodes, values, table, blank(limits), limits(2))
        zero, tolerance, max_degree = data.zero, limits(0), limits(1)

        def growing(r: _Rational) -> Number:
            return (r.misfit > tolerance) & (r.degree < max_degree)

        def grown(points: list[_Point], r: _Rational) -> _Rational:
            support = jax.tree.map(bundle, *points)
            weights = data.weights_for(support)
            new = _Rational(weights, r.degree + 1, *data.errors(support, bundle(*weights)))
            return choose(growing(r), new, r)

        support = [data.errors()[1]]
        # The function of type (-1, 0) is just zero.
        r = _Rational([zero + 1], zero, *data.errors(jax.tree.map(bundle, *support)))
        for _ in range(self.capacity):
            support = [*support, r.worst]
            r = r._replace(weights=[*r.weights, zero])
            r = if_any(growing(r), functools.partial(grown, support), r)

        indices, spacings = data.places(support)
        positions = [point.position for point in support]
        real, imag = barycentric_zeros(positions, spacings, r.weights, r.degree)
        return [r.degree, *indices, *r.weights, *real, *imag]


@dataclasses.dataclass
class _Data:
    """The passes over the nodes."""

    nodes: int
    values: Reader
    table: Reader
    zero: Number
    rounding: Number  # of the weighted data

    def node(self, i: Any) -> _Node:
        position, correction, finite, *weights, spacing = (
            self.table(k * self.nodes + i) for k in range(6)
        )
        values = [self.values(part * self.nodes + i) for part in range(2)]
        return _Node(_Point(position, correction, values), finite, weights, spacing)

    def weights_for(self, support: _Point) -> list[Number]:
        """By one step of inverse iteration on the R of the Loewner matrix."""

        def loewner(node: _Node) -> list[Bundle]:
            cauchy = node.cauchy(support)[0]
            return [rise * cauchy for rise in node.rises(support)]

        def add_nodes(turn: Any, r: triangle.Triangle) -> triangle.Triangle:
            nodes = [self.node(NODES_AT_ONCE * turn + k) for k in range(NODES_AT_ONCE)]
            return triangle.with_rows(r, [row for node in nodes for row in loewner(node)])

        zero = self.zero
        r = loop(
            self.nodes // NODES_AT_ONCE, add_nodes, triangle.empty(len(support.position), zero)
        )
        # A column with no new part at all, as periodic terms leave, is a solution by itself.
        right = [where(row[0] < 2 * triangle.least_pivot(zero), zero + 1, zero) for row in r[:-1]]
        weights = triangle.solve(r, [*right, zero + 1])
        scale = 1 / largest(*map(abs, weights))
        return [weight * scale for weight in weights]

    def errors(
        self, support: _Point | None = None, weights: Bundle = None
    ) -> tuple[Number, _Point]:
        """The sum of the squared errors |r - y|, and the free node with the largest."""
        zero, eps = self.zero, float(np.finfo(self.zero.dtype).eps)

        def visit(i: Any, state: tuple) -> tuple:
            misfit, highest, worst = state
            node = self.node(i)
            cauchy, distance = (None, zero + 1) if support is None else node.cauchy(support)
            if support is None or weights is None:
                misses = [w * y for w, y in zip(node.weights, node.point.values, strict=True)]
                error = dot(misses, misses)
            else:  # less its rounding: at a pole on a node, it is 0 / 0
                terms = weights * cauchy
                misses = [summed(terms * rise) for rise in node.rises(support)]
                bound = summed(abs(terms))
                excess = sqrt(dot(misses, misses)) - self.rounding * bound
                error = where(excess > 0, excess / (abs(summed(terms)) + eps * bound), zero)
                error = error * error
            is_worst = (distance * node.spacing > 0) & (error > highest)
            point = _Point(zero + node.point.position, zero + node.point.correction, node.point[2])
            return misfit + error, *choose(is_worst, (error, point), (highest, worst))

        misfit, _, worst = loop(self.nodes, visit, (zero, zero - 1, _Point(zero, zero, [zero] * 2)))
        return misfit, worst

    def places(self, support: list[_Point]) -> tuple[list[Number], list[Number]]:
        """The index and the spacing of each point. A thread cannot look them up by itself."""
        zero = self.zero

        def visit(i: Any, state: tuple) -> tuple:
            index, found = state
            node = self.node(i)
            here = index, zero + node.spacing
            return index + 1, [
                choose((node.gap(point) == 0) & (here[1] > 0), here, old)
                for point, old in zip(support, found, strict=True)
            ]

        found = loop(self.nodes, visit, (zero, [(zero, zero + 1)] * len(support)))[1]
        return [index for index, _ in found], [spacing for _, spacing in found]
