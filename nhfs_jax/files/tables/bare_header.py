"""Notice numbers at the top of a text that may be a header without words, such as a count."""

import numpy as np

from nhfs_jax.files.table import Column, Table

_MOST_HEADER_ROWS = 6
_LEAST_ROWS_BELOW = 4
_LEAST_COUNTED_ROWS = 16  # A smaller number is often a sample too.
_FAR = 10  # In ranges of the samples below.


def suspect_header(table: Table, signal: Column) -> list[str]:
    """A note if a first row counts the samples below, or is a whole number far from them all."""
    values = signal.values.real
    longest = min(_MOST_HEADER_ROWS, len(values) - _LEAST_ROWS_BELOW) if signal.first_cell else 0
    if longest < 1 or not any(float(x).is_integer() for x in values[:longest]):
        return []
    found = {}
    low, high = float(np.fmin.reduce(values[longest:])), float(np.fmax.reduce(values[longest:]))
    for length in range(longest, 0, -1):
        count, last = len(values) - length, float(values[length - 1])
        is_far = not low - _FAR * (high - low) <= last <= high + _FAR * (high - low)
        may_count = count >= _LEAST_COUNTED_ROWS or not low <= count <= high
        if may_count and count in values[:length]:
            found["the number of samples below"] = length
        elif is_far and last.is_integer() and high - low > 0 and count >= _LEAST_COUNTED_ROWS:
            found.setdefault("a whole number far from the samples below", length)
        low, high = min(low, last), max(high, last)
    if not found:
        return []
    what = max(found, key=found.__getitem__)
    first, row = table.rows[0], table.rows[found[what] - 1]
    place = f"row {row} holds" if row == first else f"rows {first} to {row} hold"
    step = f" --step {table.step:.9g}" if table.step else ""
    return [f"{place} {what}; if that is a header, give --skip-rows {row}{step}"]
