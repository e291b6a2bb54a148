"""Check a labelled call, map its fit over the array's blocks, and label the result."""

import dataclasses
import inspect
import math
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..model.arrays import not_negative, real_dtype, switch
from ..verbs.arguments import slot_count
from ..verbs.estimate import estimate
from ..verbs.request import Request
from ..verbs.task import Task
from .blocks import BlockFit
from .inputs import for_each_signal, with_time
from .times import Times
from .variables import attributes_of, is_of_terms

_BYTES_IN_CHUNK = 2**25  # where the chunks must be cut anew
_FURTHEST_FOR_DECAYS = 20  # lengths of the record, as for a `Series`


def fitted(given: Any, name: Any, errors: Any, origin: Any, options: dict[str, Any]) -> xr.Dataset:
    inspect.signature(estimate).bind(None, **options)
    array, coordinate = with_time(given, name)
    times, (dim,) = Times.of(coordinate, origin), coordinate.dims
    batch = [x for x in array.dims if x != dim]
    request = Request(**options)
    channels = batch[-1:] if switch("shared", request.shared) else []
    values = _in_whole_signals(array.variable, [*channels, dim])
    varying = {
        x: for_each_signal(x, options[x], array, batch, has_slots=x == "known")
        for x in ("noise", "known")
        if options.get(x) is not None
    }
    largest = {x: max(values.chunksizes.get(x, [array.sizes[x]])) for x in batch}
    real = real_dtype(np.zeros(1, array.dtype))
    fit = BlockFit(
        times=times,
        request=dataclasses.replace(
            request, max_terms=slot_count(request.max_terms), **dict.fromkeys(varying)
        ),
        varying=tuple(varying),
        has_errors=switch("errors", errors),
        dtype=np.result_type(real, np.complex64) if array.dtype.kind == "c" else real,
        x64=jax.dtypes.canonicalize_dtype(float) == np.float64,
        most_fits=max(1, math.prod(largest[x] for x in batch if x not in channels)),
    )
    _check(fit, varying, has_channels=bool(channels))

    blank, slots = fit.blank(()), fit.request.max_terms
    coords = {x: y.variable for x, y in array.coords.items() if dim not in y.dims}
    if taken := {*coords, *batch} & {*blank, "term"}:
        raise ValueError(f"the result has a {taken.pop()!r} of its own; rename that of the array")
    sizes = {x: array.sizes[x] for x in channels}
    found = xr.apply_ufunc(
        fit,
        values,
        *(_chunked_like(values, x.set_dims(sizes | dict(x.sizes))) for x in varying.values()),
        input_core_dims=[[*channels, dim], *([*channels, f"_{x}"] for x in varying)],
        output_core_dims=[[*channels, *["term"] * is_of_terms(x)] for x in blank],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"term": slots}, "meta": (*fit.blank((0,)).values(),)},
        keep_attrs=False,
    )
    units = times.rate_unit, array.attrs.get("units")
    return xr.Dataset(
        {x: (y.dims, y.data, attributes_of(x, *units)) for x, y in zip(blank, found, strict=True)},
        array.coords.to_dataset()
        .drop_dims([dim], errors="ignore")
        .assign_coords(term=np.arange(1, slots + 1, dtype=np.int32))
        .coords,
        {"time_dimension": str(coordinate.name), "time_origin": times.origin}
        | ({} if array.name is None else {"source": str(array.name)}),
    )


def _in_whole_signals(values: xr.Variable, whole: list[Any]) -> xr.Variable:
    """With no chunk that ends within those dimensions."""
    if all(len(values.chunksizes.get(x, ())) <= 1 for x in whole):
        return values
    chunks = tuple(-1 if x in whole else "auto" for x in values.dims)
    return values.copy(data=values.data.rechunk(chunks, block_size_limit=_BYTES_IN_CHUNK))


def _chunked_like(values: xr.Variable, option: xr.Variable) -> xr.Variable:
    chunks = {x: sizes for x, sizes in values.chunksizes.items() if x in option.dims}
    return option.chunk(chunks) if chunks else option


def _check(fit: BlockFit, varying: dict[str, xr.Variable], has_channels: bool) -> None:
    """Raise now what a lazy fit would raise only in a worker. No device is started."""
    times = fit.times
    if fit.request.damped and abs(times.start) > _FURTHEST_FOR_DECAYS * times.elapsed.max():
        raise ValueError(
            "the amplitude of a damped term refers to the origin, which lies far from the times: "
            "give an origin near them, such as the first"
        )
    if "noise" in varying:
        not_negative("noise", varying["noise"].data)
    request = fit.request_with(*(np.resize(x.data, x.shape[-1]) for x in varying.values()))
    like = jax.ShapeDtypeStruct((1,) * has_channels + (times.length,), fit.dtype)
    jax.eval_shape(lambda values: Task.of(request, times.data(values)).noise, like)
