"""Place written times on an even grid, allowing for gaps, rounding and slight jitter."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.indices import Indices, as_array, pieces

LARGEST_TIME = np.float64(1e100)  # Larger ones could overflow while the step is fitted.
_JITTER = 0.05  # How far, in steps, a time may stray beyond what rounding explains.
_NEGLIGIBLE = 1e-3  # In steps.
_ARITHMETIC = 1e-7  # In steps: what adding up times in floating point may leave.
_COARSEST_ROUNDING = 0.35  # In steps. Nearer to one half, a row's place is no longer certain.
_IGNORE_TIMES = "or give --step to take the rows as evenly spaced"


@dataclass(frozen=True, eq=False)
class Grid:
    positions: Indices
    """The sample that each row holds, from 0. It falls if the newest row is first."""
    step: float
    jitter: float = 0.0
    """The largest distance of a time from the grid, in steps, if rounding cannot explain it."""
    gapless_step: float | None = None
    """Another step, if the gaps are spread just as coarse rounding would spread them."""
    is_exact: bool = True
    """Whether rounding explains every distance of a time from the grid."""

    @property
    def size(self) -> int:
        return int(max(self.positions[0], self.positions[-1])) + 1


def fit_grid(times: np.ndarray, place: Callable[[int], str]) -> Grid:
    """Fit one step to all the times, or raise at the row, named by `place`, that breaks it."""
    return find_grid(times, place) or _refuse_uneven(times, place)


def find_grid(times: np.ndarray, place: Callable[[int], str]) -> Grid | None:
    """`fit_grid`, but None for times that are merely uneven, as finding their flaw takes long."""
    direction = direction_of(times)
    rows = range(len(times))
    positions, singles, gaps = _count_positions(times, direction, place)
    step, error = _fit_line(positions, times, direction)

    # The fitted line itself is a little off, so half a unit of the last digit is too strict.
    spacing = np.spacing(max(abs(times[0]), abs(times[-1])))
    rounding = 0.75 * _resolution(times, spacing)
    explained = min(rounding, _COARSEST_ROUNDING * step)
    # A few arbitrary times lie near some grid that is mostly gaps, so there they must lie on it.
    is_well_attested = singles >= min(10, (len(times) - 1) / 2)
    tolerance = max(explained, _JITTER * step) if is_well_attested else _NEGLIGIBLE * step
    if error > tolerance or singles + gaps < len(times) - 1:
        return None

    gapless_step, gapless_error = _fit_line(rows, times, direction) if gaps >= 3 else (0, np.inf)
    if direction < 0:
        positions = rows[::-1] if not gaps else positions[-1] - as_array(positions)
    return Grid(
        positions,
        _shortest_decimal(step, 4 * spacing / max(positions[0], positions[-1])),
        jitter=error / step if error > max(explained, _NEGLIGIBLE * step) else 0.0,
        gapless_step=gapless_step if gapless_error <= rounding else None,
        is_exact=error <= max(explained, _ARITHMETIC * step, 4 * spacing),
    )


def is_on_grid(times: np.ndarray) -> bool:
    try:
        return find_grid(times, str) is not None
    except InputError:
        return False


def direction_of(times: np.ndarray) -> int:
    """Return 1, or -1 if the newest row is first."""
    if len(times) < 2:
        raise InputError("one row is not a recording; at least two times are needed")
    rises, falls = count_turns(times)
    return 1 if rises >= falls else -1


def count_turns(values: np.ndarray) -> tuple[int, int]:
    """Return how often the values rise, and how often they fall."""
    later, earlier = values[1:], values[:-1]
    return int(np.count_nonzero(later > earlier)), int(np.count_nonzero(later < earlier))


def refuse_row(elapsed: np.ndarray, k: int, place: Callable[[int], str]) -> NoReturn:
    """Blame one of the rows k and k + 1, between which the time does not advance."""
    if elapsed[k] == elapsed[k + 1]:
        raise InputError(
            f"{place(k + 1)} repeats the time before it; remove the repeat, {_IGNORE_TIMES}"
        )
    # Row k has leapt ahead if the rows around it agree, and the next but one is still behind it.
    usual = np.median(np.abs(np.diff(elapsed)))
    beyond = elapsed[k + 2] if k + 2 < len(elapsed) else elapsed[k + 1] + usual
    if (k == 0 or elapsed[k - 1] < elapsed[k + 1]) and elapsed[k] >= beyond:
        raise InputError(
            f"{place(k)} is out of order with the times around it; correct it, {_IGNORE_TIMES}"
        )
    raise InputError(
        f"{place(k + 1)} is out of order with the time before it; sort or correct the rows "
        f"(a clock change needs time zones), {_IGNORE_TIMES}"
    )


def _count_positions(
    times: np.ndarray, direction: int, place: Callable[[int], str]
) -> tuple[Indices, int, int]:
    """Return each row's sample, the number of single steps, and the number of longer ones."""
    # The limit on samples keeps them in range. Made first, they leave no hole in the heap.
    positions = np.zeros(len(times), np.int32)
    intervals = _intervals(times, direction)
    shortest, longest = intervals.min(), intervals.max()
    if shortest <= 0:
        refuse_row(direction * times, int(np.argmax(intervals <= 0)), place)
    if longest < min(1.55 * shortest, 1.49 * intervals.mean()):  # Each is a single step.
        return range(len(times)), len(intervals), 0

    step = direction * _single_step(intervals)
    strides = np.subtract(times[1:], times[:-1], out=intervals)
    np.rint(np.divide(strides, step, out=strides), out=strides)
    if strides.sum() >= min(limits.MAX_SAMPLES, limits.MAX_SAMPLES_PER_ROW * len(times)):
        k = int(np.argmax(strides))
        raise InputError(
            f"{place(k + 1 if k else 0)} is {strides[k]:,.15g} steps from its neighbour, too long "
            f"a gap for {len(times):,} rows; correct the time or split the file"
        )
    singles, gaps = int(np.count_nonzero(strides == 1)), int(np.count_nonzero(strides > 1))
    np.maximum(strides, 1, out=positions[1:], casting="unsafe")
    return np.cumsum(positions, out=positions), singles, gaps


def _refuse_uneven(times: np.ndarray, place: Callable[[int], str]) -> NoReturn:
    direction = direction_of(times)
    intervals = _intervals(times, direction)
    step = _single_step(intervals)
    usual = _low_quantile(intervals, int(np.sum(intervals < 1.5 * step)), 0.5)
    oddness = intervals
    for piece in pieces(len(intervals)):
        part = _intervals(times[piece.start : piece.stop + 1], direction)
        oddness[piece] = np.abs(part - np.maximum(np.round(part / step), 1) * usual)
    k = int(np.argmax(oddness >= 0.6 * oddness.max()))
    raise InputError(
        f"the times are uneven: {place(k + 1)} is {abs(times[k + 1] - times[k]):.6g} from the time "
        f"before it, where the usual step is {usual:.6g}; resample the data, {_IGNORE_TIMES}"
    )


def _intervals(times: np.ndarray, direction: int) -> np.ndarray:
    return times[1:] - times[:-1] if direction > 0 else times[:-1] - times[1:]


def _low_quantile(values: np.ndarray, count: int, share: float) -> float:
    """A quantile of the `count` smallest values. It reorders them, to spare a copy."""
    k = int(share * (count - 1))
    values.partition(k)
    return float(values[k])


def _single_step(intervals: np.ndarray) -> float:
    """Return the step of which the intervals are multiples. It reorders them."""
    # Gaps only lengthen intervals, so a short but common one is a single step.
    guess = _low_quantile(intervals, len(intervals), 0.25)
    parts = [intervals[piece] for piece in pieces(len(intervals))]
    singles = (part[(part > 0.6 * guess) & (part < 1.6 * guess)] for part in parts)
    step = np.divide(*np.sum([(single.sum(), len(single)) for single in singles], axis=0))
    # Each round measures the step well enough to count the longer gaps of the next.
    for reach in (4, 32, 256):
        length = steps = 0.0
        for part in parts:
            strides = np.rint(part / step)
            if strides.max() > reach:
                part, strides = part[strides <= reach], strides[strides <= reach]
            length += part.sum()
            steps += strides.sum()
        step = length / steps
    return float(step)


def _fit_line(positions: Indices, times: np.ndarray, direction: int) -> tuple[float, float]:
    """Return the least-squares step and the largest distance of a time from the line."""

    def points(x0: float, y0: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for piece in pieces(len(times)):
            yield as_array(positions[piece]) - x0, direction * (times[piece] - times[0]) - y0

    centre = np.sum([(x.sum(), y.sum()) for x, y in points(0, 0)], axis=0) / len(times)
    xy, xx = np.sum([(np.sum(x * y), np.sum(x * x)) for x, y in points(*centre)], axis=0)
    step = float(xy / xx)
    return step, max(np.abs(y - step * x).max() for x, y in points(*centre))


def _resolution(times: np.ndarray, spacing: float) -> float:
    """Return the unit of the last digit to which the times were rounded.

    `spacing` is that of floats at the largest time.
    """
    # With a fixed number of significant digits, the largest times are the coarsest.
    # As the times are in order, those stand at the two ends.
    tenth = len(times) - math.ceil(0.9 * (len(times) - 1))
    large = np.partition(np.abs(np.r_[times[:tenth], times[-tenth:]]), tenth)[tenth]
    decade = 10 ** np.floor(np.log10(large))
    is_small = (times < decade) & (times > -decade)
    first_small, num_small = np.argmax(is_small), np.count_nonzero(is_small)
    count = len(times) - num_small
    picks = np.arange(0, count, count // 1000 + 1)
    largest = np.abs(times[picks + num_small * (picks >= first_small)])
    floor = spacing
    if spacing < np.spacing(1e38) and np.array_equal(largest.astype(np.float32), largest):
        floor *= 2**29
    for unit in decade / 10.0 ** np.arange(16):
        if np.abs(largest - np.round(largest / unit) * unit).max() <= 4 * spacing:
            return float(max(unit, floor))
    return float(floor)


def _shortest_decimal(value: float, uncertainty: float) -> float:
    """Turn 0.09999999999999999 back into the 0.1 that was meant."""
    roundings = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(rounded for rounded in roundings if abs(rounded - value) <= uncertainty)
