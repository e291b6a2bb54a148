"""Numbers that are no measurements: marks for a missing sample, and the rails of a converter."""

import re
from collections.abc import Sequence

import numpy as np

from nhfs_jax.files.errors import counted
from nhfs_jax.files.table import Column

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_USUAL_FILLER = re.compile(r"-?9{3,}(\.9+)?|-99\.9+|-32768")
_LEAST_LEVELS = 8  # With fewer distinct values, a signal is a square wave or the like.
_LEAST_ON_RAIL = 5
_PILE_UP = 4  # A rounded sine holds its top value at most 2.4 times as often as the next.


def marked_numbers(missing: Sequence[str]) -> list[float]:
    """The marks that apply by value, so that -999 also covers -999.00."""
    return [float(text) for text in missing if _NUMBER.fullmatch(text)]


def blank(columns: Sequence[Column], numbers: list[float]) -> None:
    for column in columns if numbers else ():
        if not column.calendar:
            column.values = np.where(np.isin(column.values, numbers), np.nan, column.values)


def suspect_values(samples: np.ndarray) -> str | None:
    """What to say of a signal whose highest or lowest value seems to be no measurement."""
    samples = samples[~np.isnan(samples)]
    extremes = (samples.min(), samples.max()) if len(samples) else ()
    for extreme in extremes:
        if _is_filler(extreme, samples):
            return (
                f"holds {extreme:.15g}, read as data; if it marks a missing sample, give "
                f"--missing={extreme:.15g}"
            )
    piled = {x: n for x in extremes if (n := int(np.sum(samples == x))) >= _LEAST_ON_RAIL}
    counts = np.unique(samples, return_counts=True)[1] if piled else np.array([])
    if len(counts) < _LEAST_LEVELS:
        return None
    inner = dict(zip(extremes, (counts[1:4], counts[-4:-1]), strict=True))
    if not (rails := [x for x, count in piled.items() if count > _PILE_UP * inner[x].max()]):
        return None
    spelled = [repr(float(x)).removesuffix(".0") for x in rails]
    return (
        f"seems clipped: it has {counted(sum(piled[x] for x in rails), 'sample')} on a rail at "
        f"{' or '.join(spelled)}; to mask them, give {' '.join(f'--missing={x}' for x in spelled)}"
    )


def _is_filler(extreme: float, samples: np.ndarray) -> bool:
    """Whether it is one like -999, and lies far from all the other samples."""
    if not _USUAL_FILLER.fullmatch(f"{extreme:.15g}"):
        return False
    others = samples[samples != extreme]
    return bool(len(others) and np.abs(others - extreme).min() > np.ptp(others))
