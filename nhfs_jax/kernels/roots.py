"""Aberth's iteration for one signal to a thread. `numerics.roots` has the derivation."""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.pairs import Complex
from ..numerics.roots import MAX_SWEEPS
from .thread import Number, choose, largest, loop, total, where, while_any

_FAR = -1e15  # unused nodes and roots lie here, too far to pull


class _Root(NamedTuple):
    z: Complex
    moving: Number  # 1 or 0


def barycentric_zeros(
    nodes: list[Number], spacings: list[Number], weights: list[Number], degree: Number
) -> tuple[list[Number], list[Number]]:
    """Both parts of the `degree` zeros of Σ weights / (z - nodes)."""
    zero, eps = 0 * degree, float(np.finfo(degree.dtype).eps)
    roots = _starts(nodes, spacings, weights, degree)
    nodes = [where(degree >= k, node, zero + _FAR) for k, node in enumerate(nodes)]

    def summed(numbers: list[Complex]) -> Complex:
        return Complex(*(total(part) for part in zip(*numbers, strict=True)))

    def move_first(_: Any, roots: list[_Root]) -> list[_Root]:
        """It then goes to the back, as registers cannot be indexed."""
        (z, moving), *others = roots
        off_axis = where(abs(z.imag) < eps * z.size(), eps * z.size(), z.imag)
        to_nodes = [Complex(z.real - node, off_axis).inverse() for node in nodes]
        from_roots = [Complex(x.real - z.real, x.imag - z.imag).inverse() for x, _ in others]
        terms = [x.scaled(weight) for x, weight in zip(to_nodes, weights, strict=True)]
        q, bound, pull = (
            summed(terms),
            total(map(Complex.size, terms)),
            summed(to_nodes + from_roots),
        )
        slope = summed(list(map(Complex.times, terms, to_nodes)))
        step = q.times(q.times(pull).plus(slope.scaled(-1)).inverse())
        # A root that has landed on a node stays there: its step would be all cancellation.
        moves = (moving > 0) & (64 * eps * pull.size() * z.size() < 1)
        again = (q.size() > 4 * eps * bound) & (step.size() > eps**0.75 * z.size())
        again &= step.size() * slope.size() > eps**0.4 * bound
        moved = _Root(z.plus(step.scaled(-1)), where(again, moving, zero))
        return [*others, choose(moves, moved, _Root(z, zero))]

    roots = while_any(
        lambda roots: total(root.moving for root in roots) > 0,
        MAX_SWEEPS,
        lambda roots: loop(len(roots), move_first, roots),
        roots,
    )
    return [root.z.real for root in roots], [root.z.imag for root in roots]


def _starts(
    nodes: list[Number], spacings: list[Number], weights: list[Number], degree: Number
) -> list[_Root]:
    """Poles lie near the nodes with small weights, so start beside all but the heaviest."""
    loads = [abs(weight) / spacing for weight, spacing in zip(weights, spacings, strict=True)]
    zero, heaviest, places = 0 * degree, largest(*loads), list(zip(nodes, spacings, strict=True))
    passed, roots = zero > 0, []
    for k in range(len(nodes) - 1):
        passed = passed | (loads[k] == heaviest)
        node, spacing = choose(passed, places[k + 1], places[k])
        start = _Root(Complex(node + 0.05 * spacing, 0.1 * spacing), zero + 1)
        roots.append(choose(degree > k, start, _Root(Complex(zero + _FAR, zero), zero)))
    return roots
