"""Tell uneven times, which are data, from times with a plain mistake in them."""

from collections.abc import Callable

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.grid import direction_of, fit_grid, refuse_row

_SHUFFLED = 0.1  # With more of the rows turning back, they were never meant to be in order.
_FURTHEST_END = 10  # From its neighbour, in lengths of all the rest.


def refuse_mistakes(times: np.ndarray, place: Callable[[int], str]) -> None:
    """Raise at the row, named by `place`, whose time cannot be meant."""
    elapsed = direction_of(times) * times
    back = np.flatnonzero(np.diff(elapsed) < 0)
    if 0 < len(back) <= max(1, _SHUFFLED * len(times)):
        refuse_row(elapsed, int(back[0]), place)

    order = np.argsort(elapsed, kind="stable")
    ordered = elapsed[order]
    intervals = np.diff(ordered)
    if not intervals.all() and _lie_on_a_grid(np.unique(ordered)):
        refuse_row(ordered, int(np.argmin(intervals)), lambda k: place(order[k]))
    for end in (0, -1):
        rest = ordered[-1] - ordered[0] - intervals[end]
        if len(times) > 3 and intervals[end] > _FURTHEST_END * rest:
            raise InputError(
                f"{place(order[end])} is {intervals[end]:.6g} from the nearest other time, while "
                f"all the others lie within {rest:.6g}; correct the time or remove the row"
            )


def _lie_on_a_grid(times: np.ndarray) -> bool:
    """There a repeat is a doubled row, a change of the clocks, or a time printed too coarsely."""
    try:
        fit_grid(times, str)
    except InputError:
        return len(times) < 2
    return True
