"""A coordinate as the times of samples or of a series."""

import contextlib
import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..files.errors import InputError
from ..files.time.grid import find_grid
from ..files.time.units import UNITS
from ..model.data import Samples
from ..model.series import Series


@dataclasses.dataclass(frozen=True, eq=False)
class Times:
    elapsed: np.ndarray
    """From the earliest."""
    start: float
    """The earliest, from the origin."""
    origin: str
    rate_unit: str
    step: float | None = None
    positions: np.ndarray | None = None
    """With a step, the sample that each value is, unless they are all there and in order."""

    @staticmethod
    def of(coordinate: xr.DataArray, origin: Any) -> "Times":
        index, name = coordinate.variable.to_index().infer_objects(), coordinate.name
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        try:
            in_numbers = index.dtype.kind in "iuf"
            elapsed, start, origin = (_numbers if in_numbers else _seconds)(index, origin)
        except (TypeError, ValueError, OverflowError) as error:
            given = "" if origin is None else f" that counts from origin={origin!r}"
            raise ValueError(
                f"the coordinate {name!r} is no time{given}: it holds {index.dtype}, where "
                f"numbers, dates or durations are needed ({error})"
            ) from None
        if not np.isfinite(elapsed).all():
            raise ValueError(
                f"the coordinate {name!r} lacks a time; drop the values that have none"
            )
        if not elapsed.any():
            raise ValueError(f"the coordinate {name!r} needs at least two different times")
        unit = str(coordinate.attrs.get("units", "")).partition(" since ")[0] if in_numbers else "s"
        rate = "Hz" if UNITS.get(unit) == "s" else f"1/{unit or f'(unit of {name})'}"
        # The times as they were given show to which digit they were rounded.
        written = index.to_numpy(float) if index.dtype.kind == "f" else elapsed
        return Times(elapsed, start, str(origin), rate, *_grid(written))

    @property
    def length(self) -> int:
        return len(self.elapsed) if self.positions is None else int(self.positions.max()) + 1

    def placed(self, values: np.ndarray) -> np.ndarray:
        """In order on the grid, with NaN in its gaps."""
        if self.positions is None:
            return values
        placed = np.full((*values.shape[:-1], self.length), np.nan, values.dtype)
        placed[..., self.positions] = values
        return placed

    def data(self, values: Any, mask: Any = None) -> Samples | Series:
        if self.step is not None:
            return Samples(values, self.step, mask)
        # The band is that of the coordinate, whichever values a signal lacks.
        series = Series(values, self.elapsed)
        return series if mask is None else series.with_mask(mask)


def _numbers(index: Any, origin: Any) -> tuple[np.ndarray, float, Any]:
    values = index.to_numpy() if index.dtype.kind in "iu" else index.to_numpy(float)
    first, origin = values.min(), 0 if origin is None else origin
    return (values - first).astype(float), float(np.asarray(first).item() - origin), origin


def _seconds(index: Any, origin: Any) -> tuple[np.ndarray, float, Any]:
    first, second = index.min(), pd.Timedelta(seconds=1)
    if isinstance(first, pd.Timedelta):
        origin = pd.Timedelta(0 if origin is None else origin)
    elif isinstance(first, pd.Timestamp) and origin is not None:
        origin = pd.Timestamp(origin)
    origin = first if origin is None else origin
    elapsed = np.asarray(pd.TimedeltaIndex(index - first) / second)
    return elapsed, (first - origin) / second, origin.isoformat()


def _grid(times: np.ndarray) -> tuple[float | None, np.ndarray | None]:
    """By the rule for a file's time column: rounding must explain every distance from the grid."""
    order = np.argsort(times, kind="stable")
    with contextlib.suppress(InputError):
        if (grid := find_grid(times[order], str)) and grid.is_exact:
            positions = np.asarray(grid.positions)[np.argsort(order)]
            return grid.step, None if np.array_equal(positions, range(len(times))) else positions
    return None, None
