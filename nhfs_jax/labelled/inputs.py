"""The user's labelled array, its time dimension, and options that vary along the others."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.arrays import warn
from ..model.labels import time_dims


def with_time(array: Any, name: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """The values as a `DataArray`, and the coordinate that is their time."""
    if isinstance(array, pd.DataFrame | pd.Series):
        return _from_pandas(array, name)
    if not isinstance(array, xr.DataArray):
        hint = ": pick one variable" if isinstance(array, xr.Dataset) else ""
        raise TypeError(
            "array must be an xarray DataArray, or a pandas DataFrame or Series, not "
            f"{type(array).__name__}{hint}"
        )
    if array.dtype.kind not in "biufc":
        raise ValueError(f"array must hold numbers, not {array.dtype}")
    if name is None:
        if len(found := list(array.dims) if array.ndim == 1 else time_dims(array)) != 1:
            raise ValueError(f"give dim, to say which of {array.dims} is the time")
        (name,) = found
    if name not in (*array.dims, *array.coords) or array[name].ndim != 1:
        raise ValueError(
            f"dim={name!r} is none of the dimensions {array.dims}, nor a coordinate along one"
        )
    return array, array[name]


def _from_pandas(table: Any, name: Any) -> tuple[xr.DataArray, xr.DataArray]:
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    dim = frame.index.name or "index"
    if name not in (None, dim, "index"):
        raise ValueError(
            f"dim={name!r} is not the index, along which pandas' tables run; if it is a column, "
            f"use set_index({name!r})"
        )
    if isinstance(frame.index, pd.MultiIndex):
        raise ValueError(f"the index {tuple(frame.index.names)} is no time; unstack all but that")
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "biufc":
            raise ValueError(
                f"the column {column!r} holds {dtype}, not numbers; drop it, or if it is the time, "
                "use set_index"
            )
    if isinstance(frame.index, pd.RangeIndex) and "time" in map(str.lower, map(str, frame.columns)):
        warn("The times are the frame's index. To use its time column instead, call set_index.")
    dtype = np.result_type(np.float32, *(getattr(x, "numpy_dtype", x) for x in frame.dtypes))
    values, time = frame.to_numpy(dtype, na_value=np.nan), {dim: frame.index}
    if isinstance(table, pd.Series):
        array = xr.DataArray(values[:, 0], time, [dim], table.name)
    else:
        # Neither netCDF nor Zarr stores several levels as one coordinate.
        columns, levels = frame.columns.name or "column", frame.columns.to_frame()
        names = [columns] if levels.shape[1] == 1 else levels.columns
        labels = {x: (columns, levels.iloc[:, k].to_numpy()) for k, x in enumerate(names)}
        labels = {x if isinstance(x, str) else f"level_{x}": y for x, y in labels.items()}
        array = xr.DataArray(values, time | labels, [dim, columns])
    return array, array[dim]


def for_each_signal(
    name: str, value: Any, array: xr.DataArray, batch: list[Hashable], has_slots: bool
) -> xr.Variable:
    """An option that broadcasts against the batch: by its labels, or else by its last axes."""
    if not isinstance(value, xr.DataArray):
        if has_slots and np.ndim(value) == 0:
            value = [value]
        count = np.ndim(value) - has_slots
        dims = batch[len(batch) - count :] + [name] * has_slots
        if count > len(batch):
            raise ValueError(
                f"{name} has more axes than the dimensions {tuple(batch)} leave room for"
            )
        value = xr.DataArray(value, dims=dims)
        value = value.squeeze([x for x in dims[:count] if value.sizes[x] == 1])
    if len(own := [x for x in value.dims if x not in batch]) > has_slots:
        raise ValueError(f"{name} cannot vary along {own[-1]!r}, only along {tuple(batch)}")
    try:
        xr.align(array, value, join="exact", copy=False, exclude=own)
    except ValueError as error:
        raise ValueError(f"{name} does not fit the array: {error}") from None
    variable = value.variable.compute()
    sizes = {x: array.sizes[x] for x in batch if x in value.dims}
    slots = {own[0] if own else name: value.sizes[own[0]] if own else 1}
    variable = variable.set_dims(sizes | slots)
    return xr.Variable([*sizes, f"_{name}"], variable.data)
