"""Columns that are named as the real or the imaginary part of something."""

import re

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.table import Column, words_of

_REAL = {"re", "real", "realteil", "reel", "réel"}
_IMAGINARY = {"im", "imag", "imaginary", "imaginärteil", "imaginaire"}


def part_named(column: Column) -> str | None:
    words = words_of(column.name)
    if _IMAGINARY.intersection(words):
        return "imaginary"
    return "real" if _REAL.intersection(words) else None


def _stem(column: Column) -> str:
    """Return the name without the word for its part: "left" for "left_re"."""
    pieces = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.heading))
    return " ".join(p for p in pieces if p.casefold() not in _REAL | _IMAGINARY | {"part"})


def pair_by_name(columns: list[Column]) -> list[tuple[str, list[Column]]]:
    """Return each pair's common name, with its real and its imaginary part."""
    reals, imaginaries = (
        [x for x in columns if part_named(x) == part] for part in ("real", "imaginary")
    )
    waiting: dict[str, list[Column]] = {}
    for column in imaginaries:
        waiting.setdefault(_stem(column).casefold(), []).append(column)
    signals = []
    for real in reals:
        if not (partners := waiting.get(_stem(real).casefold())):
            raise InputError(f"{real} has no imaginary part named like it; add that column")
        signals.append((_stem(real), [real, partners.pop(0)]))
    for partners in waiting.values():
        if partners:
            raise InputError(f"{partners[0]} has no real part named like it; add that column")
    return signals
