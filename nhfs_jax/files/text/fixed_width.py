"""Fields that are aligned at the right, and so may touch or be blank."""

import re
from itertools import pairwise

import numpy as np

from nhfs_jax.files.indices import pieces

_TOUCHING = re.compile(r"\.\d+(?:[eE][-+]\d+)?-\d*\.\d+(?![\d.]|[eE][-+]\d+[ij]|[ij])")
_FIRST_ROWS = 1000
_LEAST_ROWS = 8  # Fewer may line up by chance.
_LEAST_SHARE = 0.01  # Of the rows, that must show where a field ends.
_LONGEST_ROW = 1000


def find_edges(lines: list[str]) -> tuple[int, ...]:
    """Return where the fields end, if spaces alone do not separate them."""
    rows = _longest_run_of_data(lines)
    is_ragged = len({len(row.split()) for row in rows}) > 1
    may_touch = is_ragged or any(map(_TOUCHING.search, rows[:_FIRST_ROWS]))
    if not may_touch or len(rows) < _LEAST_ROWS or max(map(len, rows)) > _LONGEST_ROW:
        return ()
    width = max(map(len, rows)) + 1
    # How many rows have, at each place, the start of a cell, its end, and the end of a number.
    starts, ends, number_ends = counts = np.zeros((3, width), int)
    for piece in pieces(len(rows)):
        codes = _as_codes(rows[piece], width)
        ink, digit = codes != ord(" "), (codes >= ord("0")) & (codes <= ord("9"))
        before, after = ink[:, :-1], ink[:, 1:]
        counts[:, 1:] += np.sum([~before & after, before & ~after, digit[:, :-1] & ~after], axis=1)
    # What never stands clear of the text before it is a longer ending of that, and not a field.
    stops = np.flatnonzero(ends).tolist()
    edges = (0, *(a for a, b in pairwise(stops) if starts[a + 1 : b].any()), stops[-1])
    is_rare = (number_ends > 0) & (number_ends < max(2, _LEAST_SHARE * len(rows)))
    if is_rare.any() or number_ends.sum() > number_ends[list(edges)].sum():
        return ()  # Some number is out of line, or is one too many.
    # Single spaces between cells of one length are no sign of alignment.
    joints = (row[edge - 1 : edge + 1] for row in rows for edge in edges[1:-1] if row[edge:])
    is_aligned = any("  " in row for row in rows) or any(" " not in joint for joint in joints)
    return edges if is_aligned and all(cut(row, edges) for row in rows) else ()


def cut(line: str, edges: tuple[int, ...]) -> list[str] | None:
    """Return the fields, or None if the line is not laid out by these edges."""
    fields = [line[a:b].strip() for a, b in pairwise(edges)]
    joined = "".join(fields)
    return None if " " in joined or "\t" in line or line[edges[-1] :].strip() else fields


def is_data(line: str) -> bool:
    return sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))


def _longest_run_of_data(lines: list[str]) -> list[str]:
    has_word = re.compile(r"[^\W\d]{2}|^\D*$").search
    breaks = [k for k, line in enumerate(lines) if has_word(line) and not is_data(line)]
    start, stop = max(pairwise([-1, *breaks, len(lines)]), key=lambda run: run[1] - run[0])
    return lines[start + 1 : stop]


def _as_codes(rows: list[str], width: int) -> np.ndarray:
    text = "".join(row.ljust(width) for row in rows).encode("ascii", "replace")
    return np.frombuffer(text, np.uint8).reshape(-1, width)
