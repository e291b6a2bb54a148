"""Place written times on an even grid, allowing for gaps, rounding and slight jitter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError

_JITTER = 0.05  # How far, in steps, a time may stray beyond what rounding explains.
_NEGLIGIBLE = 1e-3  # In steps.
_ARITHMETIC = 1e-7  # In steps: what adding up times in floating point may leave.
_COARSEST_ROUNDING = 0.35  # In steps. Nearer to one half, a row's place is no longer certain.
_IGNORE_TIMES = "or give --step to take the rows as evenly spaced"


@dataclass(frozen=True, eq=False)
class Grid:
    positions: np.ndarray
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
        return int(self.positions.max()) + 1


def fit_grid(times: np.ndarray, place: Callable[[int], str]) -> Grid:
    """Fit one step to all the times, or raise at the row, named by `place`, that breaks it."""
    direction = direction_of(times)
    elapsed = direction * (times - times[0])
    intervals = np.diff(elapsed)
    if intervals.min() <= 0:
        refuse_row(elapsed, int(np.argmax(intervals <= 0)), place)

    strides = _count_steps(intervals)
    longest = int(np.argmax(strides))
    if strides.sum() >= min(limits.MAX_SAMPLES, limits.MAX_SAMPLES_PER_ROW * len(times)):
        raise InputError(
            f"{place(longest + 1 if longest else 0)} is {strides[longest]:,.15g} steps from its "
            f"neighbour, too long a gap for {len(times):,} rows; correct the time or split the file"
        )
    positions = np.r_[0, np.cumsum(np.maximum(strides, 1))].astype(int)
    step, errors = _fit_line(positions, elapsed)

    # The fitted line itself is a little off, so half a unit of the last digit is too strict.
    rounding = 0.75 * _resolution(times)
    explained = min(rounding, _COARSEST_ROUNDING * step)
    # A few arbitrary times lie near some grid that is mostly gaps, so there they must lie on it.
    is_well_attested = np.count_nonzero(strides == 1) >= min(10, len(strides) / 2)
    tolerance = max(explained, _JITTER * step) if is_well_attested else _NEGLIGIBLE * step
    if errors.max() > tolerance or strides.min() < 1:
        usual = np.quantile(intervals[strides <= 1], 0.5, method="lower")
        oddness = np.abs(intervals - np.maximum(strides, 1) * usual)
        k = int(np.argmax(oddness >= 0.6 * oddness.max()))
        raise InputError(
            f"the times are uneven: {place(k + 1)} is {intervals[k]:.6g} from the time before it, "
            f"where the usual step is {usual:.6g}; resample the data, {_IGNORE_TIMES}"
        )

    gapless_step, gapless_errors = _fit_line(np.arange(len(times)), elapsed)
    may_be_rounding = np.count_nonzero(strides > 1) >= 3 and gapless_errors.max() <= rounding
    return Grid(
        positions if direction > 0 else positions[-1] - positions,
        _shortest_decimal(step, 4 * np.spacing(np.abs(times).max()) / positions[-1]),
        jitter=errors.max() / step if errors.max() > max(explained, _NEGLIGIBLE * step) else 0.0,
        gapless_step=gapless_step if may_be_rounding else None,
        is_exact=errors.max()
        <= max(explained, _ARITHMETIC * step, 4 * np.spacing(abs(times).max())),
    )


def direction_of(times: np.ndarray) -> int:
    """Return 1, or -1 if the newest row is first."""
    if len(times) < 2:
        raise InputError("one row is not a recording; at least two times are needed")
    return 1 if np.sign(np.diff(times)).sum() >= 0 else -1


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


def _count_steps(intervals: np.ndarray) -> np.ndarray:
    """Return how many steps each interval spans."""
    # Gaps only lengthen intervals, so a short but common one is a single step.
    guess = np.quantile(intervals, 0.25, method="lower")
    step = intervals[(intervals > 0.6 * guess) & (intervals < 1.6 * guess)].mean()
    # Each round measures the step well enough to count the longer gaps of the next.
    for reach in (4, 32, 256):
        strides = np.round(intervals / step)
        counted = strides <= reach
        step = intervals[counted].sum() / strides[counted].sum()
    return np.round(intervals / step)


def _fit_line(positions: np.ndarray, elapsed: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the least-squares step and each time's distance from the line."""
    x, y = positions - positions.mean(), elapsed - elapsed.mean()
    step = float(np.sum(x * y) / np.sum(x * x))
    return step, np.abs(y - step * x)


def _resolution(times: np.ndarray) -> float:
    """Return the unit of the last digit to which the times were rounded."""
    sizes = np.abs(times)
    # With a fixed number of significant digits, the largest times are the coarsest.
    decade = 10 ** np.floor(np.log10(np.quantile(sizes, 0.9, method="higher")))
    largest = sizes[sizes >= decade]
    largest = largest[:: len(largest) // 1000 + 1]
    floor = np.spacing(sizes.max())
    if sizes.max() < 1e38 and np.array_equal(largest.astype(np.float32), largest):
        floor *= 2**29
    for unit in decade / 10.0 ** np.arange(16):
        if np.abs(largest - np.round(largest / unit) * unit).max() <= 4 * np.spacing(sizes.max()):
            return float(max(unit, floor))
    return float(floor)


def _shortest_decimal(value: float, uncertainty: float) -> float:
    """Turn 0.09999999999999999 back into the 0.1 that was meant."""
    roundings = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(rounded for rounded in roundings if abs(rounded - value) <= uncertainty)
