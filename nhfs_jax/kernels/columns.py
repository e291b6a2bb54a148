"""The functions of undamped terms and their derivatives, row after row of one block.

A term's place s is its cycles, or their negative if it is hyperbolic. A descent projects the
weights out, so any smooth multiple of a term's function serves as well.
"""

import abc
import math
from typing import Any

import numpy as np

from .bundles import Bundle, bundle
from .thread import Number, Reader, largest, loop, smallest, where
from .triangle import ROWS_AT_ONCE

Row = tuple[Bundle, Bundle, Any]  # the functions, their derivatives, and a carry


class Columns(abc.ABC):
    carry: Any = ()  # at the first row

    @abc.abstractmethod
    def __init__(
        self, places: list[Number], live: list[Number], is_odd: Number, abscissa: Reader, rows: int
    ) -> None:
        """`live` is 1 for each function that takes part, and 0 for the others."""

    @abc.abstractmethod
    def row(self, abscissa: Number, scale: Number, carry: Any) -> Row: ...


class SampleColumns(Columns):
    """cos sx or sin sx at evenly spaced x, by turning a phasor from one row to the next."""

    def __init__(
        self, places: list[Number], live: list[Number], is_odd: Number, abscissa: Reader, rows: int
    ) -> None:
        first, half_step = abscissa(0), (abscissa(1) - abscissa(0)) * 0.5
        phasors, turns = [], []
        for s, share in zip(places, live, strict=True):
            sign = where(s < 0, 0 * s + 1, 0 * s - 1)  # of a function's second derivative
            cos, sin = (share * part for part in _cos_sin(s * first, sign))
            phasors.append((where(is_odd, sin, cos), where(is_odd, cos, sign * sin)))
            # A step's cosine less 1, and its sine. A slow tone has no digits in the cosine itself.
            cos, sin = _cos_sin(s * half_step, sign)
            turns.append((2 * sign * sin * sin, 2 * sin * cos, 2 * sign * sin * cos))
        self.carry, self._turns = _by_field(phasors), _by_field(turns)

    def row(self, abscissa: Number, scale: Number, carry: Any) -> Row:
        (value, slope), (bend, sin, back) = carry, self._turns
        turned = value + (bend * value + sin * slope), slope + (bend * slope + back * value)
        return value * scale, slope * (scale * abscissa), turned


class CoefficientColumns(Columns):
    """(C - m²) / (C - n²) for the pole C = s |s| and the nearest index m: smooth through s = m."""

    def __init__(
        self, places: list[Number], live: list[Number], is_odd: Number, abscissa: Reader, rows: int
    ) -> None:
        zero = 0 * places[0]

        def nearer(turn: Any, nearest: list[Number]) -> list[Number]:
            for k in range(ROWS_AT_ONCE):
                n, pairs = (
                    zero + abscissa(ROWS_AT_ONCE * turn + k),
                    zip(places, nearest, strict=True),
                )
                nearest = [where(abs(s - n) < abs(s - m), n, m) for s, m in pairs]
            return nearest

        tiny = float(np.finfo(zero.dtype).eps) ** 2  # so that 0 / 0 comes out as 1
        nearest = loop(rows // ROWS_AT_ONCE, nearer, [zero + abscissa(0)] * len(places))
        terms = []
        for s, m, share in zip(places, nearest, live, strict=True):
            # C = root² + rest, so that C - n² has factors that keep their digits.
            root, rest = largest(s, zero), tiny + smallest(s, zero) * abs(s)
            numerator = share * ((root - m) * (root + m) + rest)
            terms.append((root, rest, m, numerator, 2 * share * abs(s)))
        self._terms = _by_field(terms)

    def row(self, abscissa: Number, scale: Number, carry: Any) -> Row:
        n, (root, rest, m, numerator, rise) = abscissa, self._terms
        inverse = 1 / ((root - n) * (root + n) + rest)
        scaled = inverse * scale
        return numerator * scaled, (m - n) * (m + n) * inverse * scaled * rise, carry


def _by_field(terms: list) -> tuple[Bundle, ...]:
    return tuple(bundle(*field) for field in zip(*terms, strict=True))


def _cos_sin(x: Number, sign: Number) -> tuple[Number, Number]:
    """Or cosh and sinh, for |x| ≤ π/2. CUDA's own have a slow path through local memory."""
    square, terms = sign * x * x, 12 if x.dtype == np.float64 else 7

    def series(first_power: int) -> Number:
        value = 0 * x
        for k in reversed(range(terms)):
            value = value * square + 1 / math.factorial(2 * k + first_power)
        return value

    return series(0), x * series(1)
