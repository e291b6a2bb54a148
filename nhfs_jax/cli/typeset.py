"""Numbers with sensible digits, in columns."""

import math
from collections.abc import Sequence

_MOST_DIGITS = 13  # of a value; with more, rounding would show


def with_error(value: float, error: float) -> str:
    """Write the error to two digits, and the value to the same place."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.{_MOST_DIGITS if error == 0 else 6}g} ± {error:g}"
    place, size = _exponent(error) - 1, _exponent(max(abs(value), error))
    if size - place >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g} ± {error:.0e}"
    if -4 <= size < 6:
        return " ± ".join(f"{round(x, -place):z.{max(0, -place)}f}" for x in (value, error))
    mantissas = (_mantissa(x, size, size - place) for x in (value, error))
    return " ± ".join(f"{mantissa}e{size:+03d}" for mantissa in mantissas)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay out a heading and its rows, with the signs ± below one another. Drop empty columns."""
    heading, *body = rows
    columns = []
    for title, cells in zip(heading, zip(*body, strict=True), strict=True):
        if any(cells):
            parts = [cell.partition(" ± ") for cell in cells]
            width = max(len(value) for value, _, _ in parts)
            column = [title, *(value.rjust(width) + sign + error for value, sign, error in parts)]
            width = max(map(len, column))
            columns.append([cell.ljust(width) for cell in column])
    return ["  " + "   ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _exponent(number: float) -> int:
    """The power of ten of a number, once it is rounded to two digits."""
    return int(f"{number:.1e}".partition("e")[2])


def _mantissa(number: float, exponent: int, decimals: int) -> str:
    digits, _, own = f"{number:.16e}".partition("e")  # 10.0**exponent may be out of range.
    return f"{float(f'{digits}e{int(own) - exponent}'):z.{decimals}f}"
