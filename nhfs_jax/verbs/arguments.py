"""Checking a verb's arguments, and giving them all the same batch shape."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..least_squares.problem import Series, Span
from ..model.arrays import not_negative, spread
from ..model.data import Coefficients, Data, Samples
from ..model.signal import Signal
from ..model.weights import Kind, is_kind

Arrays = tuple[Series, Span]


def arrays_of(data: Data) -> Arrays:
    """What differs from signal to signal."""
    if not isinstance(data, Coefficients | Samples):
        raise TypeError(
            "data must be Coefficients(values, indices, period) or Samples(values, step), "
            f"not {type(data).__name__}"
        )
    return _broadcast(data, data.batch_shape)


def _broadcast(data: Data, batch: tuple[int, ...]) -> Arrays:
    shape, dtype = (*batch, data.values.shape[-1]), data.values.dtype
    mask = None if data.mask is None else spread("mask", data.mask, shape, np.bool_)
    window = spread("the period or step", data.window, batch, jnp.finfo(dtype).dtype)
    length = np.broadcast_to(window.dtype.type(shape[-1]), batch)
    return Series(spread("values", data.values, shape, dtype), mask), Span(window, length)


def matched(signal: Signal, data: Data) -> tuple[Signal, Arrays]:
    """A signal and its data with one batch shape, in the precision of the data."""
    dtype = arrays_of(data)[1].window.dtype
    if not isinstance(signal, Signal):
        raise TypeError(f"signal must be a Signal, such as fit.signal, not {type(signal).__name__}")
    *own, count = signal.amplitude.shape
    try:
        batch = np.broadcast_shapes(tuple(own), data.batch_shape)
    except ValueError:
        raise ValueError(
            f"the signal's batch {tuple(own)} does not broadcast against the data's "
            f"{data.batch_shape}"
        ) from None
    signal = Signal.unchecked(
        spread("amplitude", signal.amplitude, (*batch, count), dtype),
        spread("frequency", signal.frequency, (*batch, count), dtype),
        spread("phase", signal.phase, (*batch, count), dtype),
        spread("kind", signal.kind, (*batch, count), np.int32),
        spread("offset", signal.offset, batch, dtype),
    )
    return signal, _broadcast(data, batch)


def level_for(name: str, level: Any, arrays: Arrays) -> Any:
    """An optional tolerance or noise level, for each signal."""
    window = arrays[1].window
    return (
        None
        if level is None
        else spread(name, not_negative(name, level), window.shape, window.dtype)
    )


def usable_level(level: Array | None) -> Array | bool:
    """The check of `level_for` on a tile, for levels that were traced."""
    return True if level is None else jnp.isfinite(level) & (level >= 0)


def usable_signal(signal: Signal) -> Array:
    """The lanes of a tile whose parameters are all finite."""
    finite = (
        jnp.isfinite(signal.amplitude) & jnp.isfinite(signal.frequency) & jnp.isfinite(signal.phase)
    )
    return jnp.all(finite | is_kind(signal.kind, Kind.EMPTY), axis=0) & jnp.isfinite(signal.offset)
