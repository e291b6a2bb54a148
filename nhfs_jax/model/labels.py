"""Where a labelled array has its time. Neither xarray nor pandas is imported for that."""

import sys
from typing import Any

from .arrays import warn

_TIME_NAMES = "time", "times", "t"


def time_dims(array: Any) -> list[Any]:
    """The dimensions of a `DataArray` that are named like a time, or else those that hold dates."""
    named = [dim for dim in array.dims if str(dim).lower() in _TIME_NAMES]
    return named or [dim for dim in array.dims if hasattr(array[dim], "dt")]


def warn_unless_time_is_last(values: Any) -> None:
    if _is_a(values, "pandas", "DataFrame"):
        axis = "the columns of this data frame, not along its index"
    elif _is_a(values, "xarray", "DataArray") and (dims := time_dims(values)):
        if values.dims[-1] in dims:
            return
        axis = f"{values.dims[-1]!r}, not along {dims[0]!r}"
    else:
        return
    warn(f"The last axis is the time, so the fit runs along {axis}. Use nhfs.estimate_along.")


def _is_a(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))
