"""One series written several values to a row, under a header that states its length and step."""

import re
from collections.abc import Sequence

from nhfs_jax.files import limits
from nhfs_jax.files.text.delimiter import COMMENT
from nhfs_jax.files.text.settings import Line, stated_lengths, tidied
from nhfs_jax.files.text.spelling import Kind, kinds_of

# A sign may touch the number before it.
_GAP = re.compile(r"[\s,;]+|(?<=\d)(?=[-+])")
_WORD = re.compile(r"[^\W\d]{2,}")
_MAX_LINES_OF_HEADER = 200
_LEAST_WIDTH = 3  # A row like 12,5 may be one number.


def unwrap(lines: list[str], rows: list[int], notes: list[str]) -> tuple[list[str], list[int]]:
    """Give each value a line of its own, if the header's length is that of all values together."""
    header = _header_of(lines, rows)
    lengths = stated_lengths(header)
    body = [(k, line) for k, line in enumerate(lines[len(header) :] if lengths else ()) if line]
    kinds = kinds_of(_values(body[0][1])) if body else []
    width = len(kinds) if {*kinds} <= {Kind.NUMBER, Kind.MISSING} else 0
    if width < _LEAST_WIDTH or not any(0 <= width * len(body) - n < 2 * width for n in lengths):
        return lines, rows
    limits.check_limit(width * len(body), limits.MAX_TEXT_CELLS, "cells", "save the data as .npy")
    split = [(rows[len(header) + k], values) for k, line in body if (values := _values(line))]
    total = sum(len(values) for _, values in split)
    is_regular = len(split) > 1 and all(len(values) == width for _, values in split[:-1])
    if total not in lengths or not is_regular or _tells_of_columns(header, width):
        return lines, rows
    notes.append(
        f"the {total:,} values were read as one series, row after row, as the header states that "
        f"length; if the columns are signals, give --skip-rows {header[-1][0]} and --step"
    )
    # As comments, the lines of the header cannot pass for data, nor, above a name, for names.
    named = [(row, f"# {line}") for row, line in tidied(header)] + [(header[-1][0], "series")]
    cells = named + [(row, value) for row, values in split for value in values]
    return [text for _, text in cells], [row for row, _ in cells]


def _header_of(lines: Sequence[str], rows: Sequence[int]) -> list[Line]:
    """The lines at the top, up to the last with a word."""
    top = list(zip(rows, lines[:_MAX_LINES_OF_HEADER], strict=False))
    worded = (k for k, (_, line) in enumerate(top, 1) if COMMENT.match(line) or _has_word(line))
    return top[: max(worded, default=0)]


def _has_word(line: str) -> bool:
    return Kind.TEXT in kinds_of(_WORD.findall(line[:200]))


def _values(line: str) -> list[str]:
    return [value for value in _GAP.split(line) if value]


def _tells_of_columns(header: list[Line], width: int) -> bool:
    """Whether the header names or counts the columns, so that its length is a grand total."""
    counts = re.compile(rf"(?i)(?:channel|column)s\W+{width}\b|\b{width} (?:channel|column)s")
    names = _values(header[-1][1].lstrip("#% "))
    are_names = len(names) == width and not any(re.match(r"[-+.]?\d|.*[:=]", x) for x in names)
    return are_names or any(counts.search(line) for _, line in header)
