"""Digests of plain values. Checkpoints store them, so they must never change."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np


def digest(value: Any) -> str:
    """A SHA-256 of numbers, text and arrays, and of lists and dictionaries of them."""
    content = hashlib.sha256()
    for part in _parts(value):
        content.update(part if isinstance(part, bytes) else f"{part};".encode())
    return content.hexdigest()


def _parts(value: Any) -> Iterator[Any]:
    match value:
        case None | str() | int() | float():
            yield repr(value)
        case tuple() | list():
            yield from map(digest, value)
        case dict():
            yield sorted(map(digest, value.items()))
        case _:
            array = np.asarray(value)
            yield array.dtype.name, array.shape
            yield array.tobytes()
