"""Work on long columns without copying them: a range stands for indices that only count."""

from collections.abc import Iterator

import numpy as np

Indices = range | np.ndarray

_PIECE = 2**12


def as_index(indices: Indices) -> slice | np.ndarray:
    """What to subscript an array with. A range gives a view."""
    if isinstance(indices, range):
        return slice(indices.start, indices.stop if indices.stop >= 0 else None, indices.step)
    return indices


def as_array(indices: Indices) -> np.ndarray:
    if isinstance(indices, range):
        return np.arange(indices.start, indices.stop, indices.step)
    return indices


def where(chosen: np.ndarray) -> Indices:
    return range(len(chosen)) if chosen.all() else np.flatnonzero(chosen)


def pieces(length: int) -> Iterator[slice]:
    """Slices so short that arithmetic on them takes no memory to speak of."""
    return (slice(start, start + _PIECE) for start in range(0, length, _PIECE))
