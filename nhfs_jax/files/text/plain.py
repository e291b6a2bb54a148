"""Let NumPy read a long file whose rows are nothing but numbers.

The general reader has read the top of the file. This reads all of it in the same way, or declines.
"""

import io
import warnings
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.table import Table

_CHUNK = 2**15
_TRAILING = b" \t\r\n"


def extend_to_end(
    top: Table, delimiter: str, encoding: str, forbidden: bytes, source: str | bytes
) -> Table | None:
    """Return the whole table of which `top` is the first part. `source` is a path or the content.

    No row may hold a `forbidden` byte.
    """
    first, width = top.rows[0], len(top.columns)
    with open(source, "rb") if isinstance(source, str) else io.BytesIO(source) as stream:
        height = _count_rows(stream, first - 1, forbidden)
    if not height or (first + height) * width > limits.MAX_TEXT_CELLS:
        return None
    # NumPy reads a path in large pieces, and anything else line by line.
    text = source if isinstance(source, str) else io.TextIOWrapper(io.BytesIO(source), encoding)
    try:
        with warnings.catch_warnings(action="error"):  # An empty line draws a warning.
            matrix = np.loadtxt(
                text,
                comments=None,
                delimiter=None if delimiter == " " else delimiter,
                skiprows=first - 1,
                max_rows=height,
                encoding=encoding,
                ndmin=2,
            ).T
    except (ValueError, OSError, UserWarning):
        return None
    if matrix.shape != (width, height):
        return None
    for column, values in zip(top.columns, matrix, strict=True):
        known = ~np.isnan(column.values)
        if not np.array_equal(values[: len(known)][known], column.values[known]):
            return None
    columns = [replace(c, values=values) for c, values in zip(top.columns, matrix, strict=True)]
    return replace(top, columns=columns, rows=range(first, first + height), matrix=matrix)


def _count_rows(stream: BinaryIO, skipped: int, forbidden: bytes) -> int:
    """Count the lines after the skipped ones, up to the last that is not blank; 0 to decline."""
    for _ in range(skipped):
        stream.readline()
    rows = ends = 0
    while chunk := stream.read(_CHUNK) + stream.readline(_CHUNK):
        codes = np.frombuffer(chunk, np.uint8)
        count = int(np.count_nonzero(codes == ord("\n")))
        # A lone carriage return ends a line too, which would leave rows uncounted.
        has_lone_return = b"\r" in chunk and np.any((codes[:-1] == 13) & (codes[1:] != 10))
        if has_lone_return or any(byte in chunk for byte in forbidden):
            return 0
        if filled := len(chunk.rstrip(_TRAILING)):
            rows = ends + count - chunk.count(b"\n", filled) + 1
        ends += count
    return rows
