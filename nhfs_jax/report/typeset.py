"""Numbers with sensible digits, in columns."""

import math
from collections.abc import Iterable, Sequence

_MOST_DIGITS = 13  # of a value; with more, rounding would show
_LEAST_DIGITS = 3  # of a value, however large its error
_PLAIN_DIGITS = 7  # of a value whose error is not known
_FIXED = range(-4, 6)  # the powers of ten that are written out

Bounds = tuple[float, float]
ANYWHERE = -math.inf, math.inf


def plain(value: float, within: Bounds = ANYWHERE, digits: int = _PLAIN_DIGITS) -> str:
    """Write a value, with more digits if rounding would take it out of `within`."""
    return f"{value:z.{_enough(digits, value, within)}g}"


def with_error(value: float, error: float | None, within: Bounds = ANYWHERE) -> str:
    """Write the error to two digits, and the value to the same place or further.

    The value keeps three digits and all before the point, and is not rounded out of `within`.
    """
    if error is None:
        return plain(value, within)
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{plain(value, within, _MOST_DIGITS if error == 0 else 6)} ± {error:g}"
    place = _exponent(error, 1) - 1
    size = _exponent(value, 16) if value else place + 1
    if size - place >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g} ± {error:.0e}"
    digits = _enough(max(size + 1 - place, _LEAST_DIGITS if value else 0), value, within)
    last, size = size + 1 - digits, _exponent(value or error, digits - 1)
    if size not in _FIXED and error <= abs(value):
        return f"{_scaled(value, size, last)} ± {_scaled(error, size, place)}"
    return f"{_written(value, size, last)} ± {_written(error, max(size, place + 1), place)}"


def own_stretch(value: float, others: Iterable[float]) -> Bounds:
    """The numbers that are nearer to `value` than to any of the others."""
    halfway = [value / 2 + other / 2 for other in others]
    return (
        max((x for x in halfway if x < value), default=-math.inf),
        min((x for x in halfway if x > value), default=math.inf),
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay out a heading and its rows, with the signs ± below one another. Drop empty columns."""
    heading, *body = rows
    columns = []
    for title, cells in zip(heading, zip(*body, strict=True), strict=True):
        if any(cells):
            parts = [cell.partition(" ± ") for cell in cells]
            width = max((len(value) for value, sign, _ in parts if sign), default=0)
            column = [title, *(value.rjust(width) + sign + error for value, sign, error in parts)]
            width = max(map(len, column))
            columns.append([cell.ljust(width) for cell in column])
    return ["  " + "   ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _enough(digits: int, value: float, within: Bounds) -> int:
    """So many digits, or as many more as keep the value within its bounds."""
    low, high = within
    while low < value < high and digits < _MOST_DIGITS:
        if low < float(f"{value:.{digits}g}") < high:
            break
        digits += 1
    return digits


def _exponent(number: float, decimals: int) -> int:
    """The power of ten of a number, once its mantissa is rounded."""
    return int(f"{number:.{decimals}e}".partition("e")[2])


def _written(number: float, size: int, place: int) -> str:
    """A number of about 10**size, down to the digit of 10**place."""
    return f"{number:z.{max(0, -place)}f}" if size in _FIXED else _scaled(number, size, place)


def _scaled(number: float, size: int, place: int) -> str:
    digits, _, own = f"{number:.16e}".partition("e")  # 10.0**size may be out of range.
    return f"{float(f'{digits}e{int(own) - size}'):z.{size - place}f}e{size:+03d}"
