"""Tell uneven times, which are data, from times with a plain mistake in them."""

from collections.abc import Callable

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.indices import Indices, as_index
from nhfs_jax.files.time.grid import direction_of, is_on_grid, refuse_row

_SHUFFLED = 0.1  # With more of the rows turning back, they were never meant to be in order.
_FURTHEST_END = 10  # From its neighbour, in lengths of all the rest.


def refuse_mistakes(times: np.ndarray, place: Callable[[int], str]) -> None:
    """Raise at the row, named by `place`, whose time cannot be meant."""
    elapsed = times if direction_of(times) > 0 else -times
    back = np.flatnonzero(elapsed[1:] < elapsed[:-1])
    if 0 < len(back) <= max(1, _SHUFFLED * len(times)):
        refuse_row(elapsed, int(back[0]), place)

    order: Indices = np.argsort(elapsed, kind="stable") if len(back) else range(len(times))
    ordered = elapsed[as_index(order)]
    intervals = np.diff(ordered)
    # On a grid, a repeat is a doubled row, a change of the clocks, or a time printed too coarsely.
    if not intervals.all() and (not intervals.any() or is_on_grid(np.unique(ordered))):
        refuse_row(ordered, int(np.argmin(intervals)), lambda k: place(order[k]))
    for end in (0, -1):
        rest = ordered[-1] - ordered[0] - intervals[end]
        if len(times) > 3 and intervals[end] > _FURTHEST_END * rest:
            raise InputError(
                f"{place(order[end])} is {intervals[end]:.6g} from the nearest other time, while "
                f"all the others lie within {rest:.6g}; correct the time or remove the row"
            )
