"""The frame of NOAA's tables of months: the first and last year above, a missing mark below."""

import re
from itertools import takewhile

_RANGE = re.compile(r"\s*(\d{4})\s+(\d{4})\s*")
_ROW = re.compile(r"\s*\d{4}(?:(?:\s+|(?=-))-?(?:\d+(?:\.\d*)?|\.\d+)){12}\s*")
_MARK = re.compile(r"\s*(-\d+\.?\d*|9{2,}\.?\d*)(?:\s+[^-\d\s.].*)?\s*")


def strip_frame(lines: list[str], rows: list[int], notes: list[str]) -> list[float]:
    """Blank the frame in place, and return the number that it states for a missing sample."""
    years = _RANGE.fullmatch(lines[0]) if lines else None
    start = 1 if years else 0
    end = start + sum(1 for _ in takewhile(_ROW.fullmatch, lines[start:]))
    if end - start < 2:
        return []
    if years and lines[start].split()[0][:4] == years[1]:
        notes.append(f"row {rows[0]} gives the first and the last year, and was skipped")
        lines[0] = ""
    last = next((k for k in range(end, len(lines)) if lines[k].strip()), end - 1)
    mark = _MARK.fullmatch(lines[last])
    if not mark or any(map(_ROW.fullmatch, lines[last:])):
        return []
    notes.append(
        f"took {mark[1]} in row {rows[last]} as the mark of a missing sample, and skipped any text "
        "below it"
    )
    lines[end:] = [""] * (len(lines) - end)
    return [float(mark[1])]
