"""What poles beyond some consecutive rows can add to them.

Each adds a multiple of 1 / (pole - row). All such vectors lie close to one small space, whose
dimension grows only with the logarithms of the number of rows and of the accuracy.
"""

import functools

import numpy as np

_NEAREST, _FURTHEST = 1, 1e4  # a pole's distance from the last row; the latter in lengths
_POLES = 256  # on each side


@functools.lru_cache(maxsize=32)
def background(count: int, mirror: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns over so many rows, and the most that a pole has of each, falling.

    With a `mirror` of 1 or -1, the rows begin at the middle of an even or an odd spectrum.
    """
    rows = np.arange(count)[:, None]
    beyond = np.geomspace(_NEAREST, _FURTHEST * count, _POLES)[None]
    above = 1 / (count - 1 + beyond - rows)
    if mirror:
        vectors = above + mirror / (count - 1 + beyond + rows)
    else:
        vectors = np.concatenate([above, above[::-1]], axis=1)
    vectors /= np.linalg.norm(vectors, axis=0, keepdims=True)
    columns, sizes, shares = np.linalg.svd(vectors, full_matrices=False)
    return columns, sizes * np.abs(shares).max(axis=1)
