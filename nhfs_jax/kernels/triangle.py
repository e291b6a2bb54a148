"""QR of a tall matrix whose rows stream past, so that a thread keeps R alone."""

from collections.abc import Sequence

import numpy as np

from .thread import Number, dot, rsqrt

Triangle = list[list[Number]]  # each row of R, from its diagonal on
ROWS_AT_ONCE = 4  # more save square roots, and cost registers


def least_pivot(like: Number) -> float:
    """Below the rounding of data of order 1. It keeps R regular, whatever the columns hold."""
    return float(np.finfo(like.dtype).eps) / 16


def empty(columns: int, zero: Number) -> Triangle:
    return [[zero + least_pivot(zero)] + [zero] * (columns - 1 - j) for j in range(columns)]


def with_rows(r: Triangle, rows: Sequence[Sequence[Number]]) -> Triangle:
    """The R of `r` with these rows below it, by one Householder reflection for each column."""
    columns, new = [list(column) for column in zip(*rows, strict=True)], []
    for j, (pivot, *rest) in enumerate(r):
        own = columns[j]
        square = dot(own, own, pivot * pivot)
        inverse = rsqrt(square)
        row = [square * inverse]
        share = 1 / (pivot + row[0]) if rest else None
        for k, old in enumerate(rest, j + 1):
            row.append(dot(own, columns[k], pivot * old) * inverse)
            step = (old + row[-1]) * share
            columns[k] = [x - step * v for x, v in zip(columns[k], own, strict=True)]
        new.append(row)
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
