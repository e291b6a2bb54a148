"""QR of a tall matrix whose rows stream past, so that a thread keeps R alone."""

from collections.abc import Sequence

import numpy as np

from .bundles import Bundle, bundle
from .thread import Number, dot, rsqrt

Triangle = list[Bundle]  # each row of R, from its diagonal on
ROWS_AT_ONCE = 4  # more save square roots, and cost registers


def least_pivot(like: Number) -> float:
    """Below the rounding of data of order 1. It keeps R regular, whatever the columns hold."""
    return float(np.finfo(like.dtype).eps) / 16


def empty(columns: int, zero: Number) -> Triangle:
    line = bundle(zero + least_pivot(zero), *[zero] * (columns - 1))
    return [line[: columns - j] for j in range(columns)]


def with_rows(r: Triangle, rows: Sequence[Bundle]) -> Triangle:
    """The R of `r` with these rows below it, by one Householder reflection for each column."""
    new = []
    for line in r:
        column = [row[0] for row in rows]
        products = dot(rows, column, line * line[0])
        new.append(products * rsqrt(products[0]))
        sums = line + new[-1]
        step = sums[1:] * (1 / sums[0])
        rows = [row[1:] - step * x for row, x in zip(rows, column, strict=True)]
    return new


def solve(r: Triangle, right: Sequence[Number]) -> list[Number]:
    """The x with R x = `right`, in as many leading rows and columns of R as `right` has."""
    known: list[Number] = []
    for (pivot, *rest), value in reversed(list(zip(r, right, strict=False))):
        known.insert(0, (value - dot(rest, known) if known else value) / pivot)
    return known


def least_squares(r: Triangle, count: int) -> list[Number]:
    """The weights of the first `count` columns that come closest to the last."""
    return solve(r, [row[-1] for row in r[:count]])
