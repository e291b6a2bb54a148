"""Read a column of numbers, whichever mark it uses for decimals and for thousands."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from nhfs_jax.files.text.spelling import NUMBER, Kind, is_complex, kind_of

OTHER_MARK = {".": ",", ",": "."}
# The second form of grouping is the Indian one, as in 12,34,567.
_MAGNITUDES = {
    mark: re.compile(
        rf"(?:9*|9{{1,3}}(?:[{other}' ]999)+|99?(?:{re.escape(other)}99)+{re.escape(other)}999)"
        rf"(?:{re.escape(mark)}9*)?(?:[ed][+-]?9+)?|inf|infinity"
    )
    for mark, other in OTHER_MARK.items()
}
_PYTHON_FLOAT = re.compile(r"[-+]?9*\.?9*(?:e[-+]?9+)?")
# The one clue that shapes hide: no group of thousands follows a leading zero.
_MARK_AFTER_ZERO = re.compile(r"^[^\d\n]*0\d*([.,])\d", re.MULTILINE)


@dataclass(frozen=True)
class Marks:
    """What a column shows of its decimal mark."""

    likeliest: str | None
    """The mark that more cells need than the other, if there is one."""
    doubtful: int | None
    """The first cell that either mark can read, each to another value."""


def find_marks(cells: list[str], shapes: list[str], number_shapes: set[str]) -> Marks:
    votes: Counter[str] = Counter()
    doubtful = None
    for shape, count in Counter(shapes).items():
        if shape in number_shapes:
            marks = [mark for mark in ".," if fits(shape, mark)]
            if len(marks) == 1:
                votes[marks[0]] += count
            elif marks and doubtful is None and re.search("[.,]", shape):
                doubtful = shapes.index(shape)
    if doubtful is not None:
        votes.update(_MARK_AFTER_ZERO.findall("\n".join(cells)))
    return Marks(votes.most_common(1)[0][0] if votes else None, doubtful)


def fits(shape: str, mark: str) -> bool:
    """Whether a number of this shape can have `mark` as its decimal mark."""
    if kind_of(shape) not in (Kind.NUMBER, Kind.QUANTITY):
        return False
    if is_complex(shape):
        return OTHER_MARK[mark] not in shape
    number = NUMBER.fullmatch(shape)
    return number is not None and _MAGNITUDES[mark].fullmatch(number["magnitude"]) is not None


def first_false_group(cells: list[str], shapes: set[str], mark: str) -> int | None:
    """Return the first cell like 0,125, which only its shape lets pass as thousands."""
    if any(OTHER_MARK[mark] in shape for shape in shapes):
        for row, cell in enumerate(cells):
            if (match := _MARK_AFTER_ZERO.match(cell)) and match[1] != mark:
                return row
    return None


def unit_of(shape: str) -> str:
    number = None if is_complex(shape) else NUMBER.fullmatch(shape)
    return ((number["currency"] or "") + (number["unit"] or "")).strip() if number else ""


def parse_numbers(cells: list[str], shapes: list[str], readable: set[str], mark: str) -> np.ndarray:
    """Return the cells whose shape is in `readable` as numbers, and the others as NaN."""
    if any(map(is_complex, readable)):
        complexes = [
            _complex(cell, shape, mark) if shape in readable else np.nan
            for cell, shape in zip(cells, shapes, strict=True)
        ]
        return np.array(complexes, dtype=complex)

    if mark == "." and all(map(_PYTHON_FLOAT.fullmatch, readable)):
        if not readable.issuperset(shapes):
            cells = [c if s in readable else "nan" for c, s in zip(cells, shapes, strict=True)]
        return np.array(cells, dtype=float)

    spans = {shape: _sign_and_span(shape) for shape in readable}
    bare = "\n".join(
        span[0] + cell[span[1]] if (span := spans.get(shape)) else "nan"
        for cell, shape in zip(cells, shapes, strict=True)
    )
    return np.array(_python_spelling(bare, mark).split("\n"), dtype=float)


def _sign_and_span(shape: str) -> tuple[str, slice]:
    number = NUMBER.fullmatch(shape)
    assert number is not None
    negative = number["minus"] or number["bracket"] or number["trailing_minus"]
    return "-" if negative else "", slice(*number.span("magnitude"))


def _python_spelling(text: str, mark: str) -> str:
    return text.translate(str.maketrans(mark + "d", ".e", OTHER_MARK[mark] + "' *"))


def _complex(cell: str, shape: str, mark: str) -> complex:
    if not is_complex(shape):
        sign, span = _sign_and_span(shape)
        return complex(_python_spelling(sign + cell[span], mark))
    bare = _python_spelling(cell, mark).strip("()").replace("+-", "-")
    return complex(bare.removesuffix("m")[:-1] + "j")
