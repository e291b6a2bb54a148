"""Numbers that are no measurements: marks for a missing sample, and the rails of a converter."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nhfs_jax.files.errors import counted
from nhfs_jax.files.indices import pieces
from nhfs_jax.files.table import Column, Table

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_INF = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_USUAL_FILLER = re.compile(r"-?9{2,}(\.9+)?|-?9\.9{2,}|-32768")
_OVERLOAD = (9.9e37 * (1 - 1e-7), 1e38 * (1 + 1e-7))  # With room for rounding to float32.
_HUGE = 1e30
_APART = 0.25  # A filler is further from the samples than this share of their range.
_OUTER_LEVELS = 4  # At each end. If those meet, a signal is a square wave or the like.
_LEAST_ON_RAIL = 5
_PILE_UP = 4  # A rounded sine holds its top value at most 2.4 times as often as the next.


def marked_numbers(missing: Sequence[str]) -> list[float]:
    """The marks that apply by value, so that -999 also covers -999.00."""
    return [float(text) for text in missing if _NUMBER.fullmatch(text) or _INF.fullmatch(text)]


def marked_words(missing: Sequence[str]) -> list[str]:
    return [text for text in missing if not _NUMBER.fullmatch(text)]


def blank(table: Table, numbers: list[float], spared: Column | None = None) -> None:
    for column in table.columns if numbers else ():
        if not (column.calendar or column is spared):
            _set_missing(column, np.isin(column.values, numbers), table)


def blank_overloads(table: Table) -> None:
    """Take as missing what instruments write for a value that is out of range."""
    for column in table.columns:
        values = column.values
        if values.dtype != float or max(map(abs, _extremes(values)), default=0) < _OVERLOAD[0]:
            continue
        marked = _within(values, *_OVERLOAD)
        count, others = int(marked.sum()), int(np.sum(np.isfinite(values) & ~marked))
        # Among measurements of that size, such a number is one too.
        if not count or 2 * (np.sum(_within(values, _HUGE, 1e300)) - count) > others:
            continue
        first = int(np.argmax(marked))
        column.notes.append(
            f"took {counted(count, 'sample')} of {column} as missing, first {values[first]:.3g} in "
            f"row {table.rows[first]}: instruments write that for a value out of range"
        )
        _set_missing(column, marked, table)
        if np.isnan(column.values).all():
            column.skipped = "holds only marks for a value out of range"


def _set_missing(column: Column, marked: np.ndarray, table: Table) -> None:
    if table.matrix is None:
        column.values = np.where(marked, np.nan, column.values)
    else:
        column.values[marked] = np.nan


def _within(values: np.ndarray, least: float, most: float) -> np.ndarray:
    return ((values >= least) & (values <= most)) | ((values <= -least) & (values >= -most))


def _extremes(samples: np.ndarray) -> tuple[float, ...]:
    lowest = np.fmin.reduce(samples, initial=np.nan)
    return () if np.isnan(lowest) else (lowest, np.fmax.reduce(samples))


def suspect_values(samples: np.ndarray) -> str | None:
    """What to say of a signal whose highest or lowest value seems to be no measurement."""
    extremes = _extremes(samples)
    for extreme in extremes:
        if _is_filler(extreme, samples):
            return (
                f"holds {extreme:.15g}, read as data; if it marks a missing sample, give "
                f"--missing={extreme:.15g}"
            )
    piled = {x: n for x in extremes if (n := np.count_nonzero(samples == x)) >= _LEAST_ON_RAIL}
    if not piled:
        return None
    low, high = _outer_levels(samples, 1), _outer_levels(samples, -1)
    if low.keys() & high.keys():
        return None
    inner = {x: max(list(ends.values())[1:]) for x, ends in zip(extremes, (low, high), strict=True)}
    if not (rails := [x for x, count in piled.items() if count > _PILE_UP * inner[x]]):
        return None
    spelled = [repr(float(x)).removesuffix(".0") for x in rails]
    count = counted(int(sum(piled[x] for x in rails)), "sample")
    return (
        f"seems clipped: it has {count} on a rail at "
        f"{' or '.join(spelled)}; to mask them, give {' '.join(f'--missing={x}' for x in spelled)}"
    )


def _outer_levels(samples: np.ndarray, sign: int) -> dict[float, int]:
    """How often the lowest few values occur, or with a negative sign the highest."""
    counts: Counter[float] = Counter()
    reach = np.inf
    for piece in pieces(len(samples)):
        signed = sign * samples[piece]
        levels, times = np.unique(signed[signed <= reach], return_counts=True)
        counts.update(dict(zip(levels[:_OUTER_LEVELS], times, strict=False)))
        counts = Counter(dict(sorted(counts.items())[:_OUTER_LEVELS]))
        reach = max(counts) if len(counts) == _OUTER_LEVELS else np.inf
    return {sign * level: count for level, count in counts.items()}


def _is_filler(extreme: float, samples: np.ndarray) -> bool:
    """Whether it is one like 99 or -999, and lies apart from any other samples."""
    if not _USUAL_FILLER.fullmatch(f"{extreme:.15g}"):
        return False
    others = (samples != extreme) & ~np.isnan(samples)
    low = samples.min(where=others, initial=np.inf)
    high = samples.max(where=others, initial=-np.inf)
    return bool(min(abs(low - extreme), abs(high - extreme)) > _APART * (high - low))
