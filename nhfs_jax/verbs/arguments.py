"""Checking a verb's arguments, and giving them all the same batch shape."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..domains.domain import Domain
from ..least_squares.problem import Observations, Span
from ..model.arrays import constant, is_traced, not_negative, repeated, spread, switch, whole_number
from ..model.data import Data
from ..model.series import Series
from ..model.signal import Signal
from ..model.weights import Kind, is_hyperbolic, is_kind

Arrays = tuple[Observations, Span]
_MOST_SLOTS = 1024


def arrays_of(data: Data, shared: Any = False) -> Arrays:
    """What differs from signal to signal."""
    if not isinstance(data, Data):
        raise TypeError(
            "data must be Coefficients(values, indices, period), Samples(values, step) or "
            f"Series(values, times), not {type(data).__name__}"
        )
    return _broadcast(data, data.batch_shape, switch("shared", shared))


def _broadcast(data: Data, batch: tuple[int, ...], shared: bool) -> Arrays:
    shape, dtype = (*batch, data.values.shape[-1]), data.values.dtype
    mask = None if data.mask is None else spread("mask", data.mask, shape, np.bool_)
    window = spread("the period or step", data.window, batch, jnp.finfo(dtype).dtype)
    length = repeated(window.dtype.type(shape[-1]), batch)
    arrays = Observations(spread("values", data.values, shape, dtype), mask), Span(window, length)
    return _with_times(data, arrays, shared) if isinstance(data, Series) else arrays


def _with_times(data: Series, arrays: Arrays, shared: bool) -> Arrays:
    (values, mask, *_), (window, length, _) = arrays
    dtype, shape = window.dtype, values.shape
    window, highest = constant((window, spread("times", data.default_band[1], shape[:-1], dtype)))
    xp: Any = jnp if is_traced((window, highest)) else np
    if shared and window.ndim and window.size:  # they count their cycles in the longest window
        window, highest = (
            xp.broadcast_to(xp.max(x, axis=-1, keepdims=True), x.shape) for x in (window, highest)
        )
        highest = xp.minimum(highest, data.default_cycles / window)
    series = Observations(
        values,
        np.broadcast_to(True, shape) if mask is None else mask,  # it hides the padding too
        spread("times", data.elapsed, shape, dtype),
        None if data.sigma is None else spread("sigma", data.sigma, shape, dtype),
    )
    band = xp.stack([-highest if data.is_complex else 0 * highest, highest], axis=-1)
    return series, Span(window, length, band)


class Model(NamedTuple):
    """What is fitted."""

    domain: Domain
    channels: int  # in each group that shares its terms

    def for_nearby_lengths(self) -> "Model":
        return self._replace(domain=_shared(self.domain))


@functools.lru_cache(maxsize=128)
def _shared(domain: Domain) -> Domain:
    return domain.shared()


def model_of(data: Data, arrays: Arrays, *, damped: Any, shared: Any, offset: Any) -> Model:
    domain, window = (
        data.domain(switch("damped", damped), switch("offset", offset)),
        arrays[1].window,
    )
    if not switch("shared", shared):
        return Model(domain, 1)
    if not window.ndim:
        raise ValueError(
            "shared=True needs channels: give values the shape (..., channels, length)"
        )
    if not is_traced(window) and np.any(np.asarray(window) != np.asarray(window)[..., :1]):
        raise ValueError("with shared=True, the channels of a group need the same step or period")
    return Model(domain, max(window.shape[-1], 1))


def as_first_channel(slots: Any, model: Model) -> Any:
    if model.channels == 1:
        return slots
    slots = slots if is_traced(slots) else np.asarray(slots)
    return spread("the slots", slots[..., :1, :], slots.shape, slots.dtype)


def matched(signal: Signal, data: Data, shared: Any, offset: Any) -> tuple[Signal, Arrays, Model]:
    """A signal and its data with one batch shape, in the precision of the data.

    Channels that share their terms all get the frequencies, decays and kinds of the first.
    """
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
    _check_kinds(signal, data)
    arrays = _broadcast(data, batch, switch("shared", shared))
    model = model_of(data, arrays, damped=signal.damped, shared=shared, offset=offset)

    def slots(name: str, dtype: Any, common: bool) -> Any:
        array = spread(name, getattr(signal, name), (*batch, count), dtype)
        return as_first_channel(array, model) if common else array

    signal = Signal.unchecked(
        slots("amplitude", dtype, False),
        slots("frequency", dtype, True),
        slots("phase", dtype, False),
        slots("kind", np.int32, True),
        spread("offset", signal.offset, batch, data.values.dtype if data.is_complex else dtype),
        slots("decay", dtype, True) if signal.damped else None,
    )
    return signal, arrays, model.for_nearby_lengths()


def _check_kinds(signal: Signal, data: Data) -> None:
    if signal.is_complex and not data.is_complex:
        raise ValueError("a complex signal needs complex Samples, or Coefficients with real=False")
    if is_traced(signal.kind):
        return
    kind: Any = np.asarray(signal.kind)
    if data.is_complex and np.any((kind != Kind.EXP) & (kind != Kind.EMPTY)):
        raise ValueError("complex data need a signal whose terms have kind=nhfs.Kind.EXP")
    if signal.damped and np.any(is_hyperbolic(kind)):
        raise ValueError("a damped fit holds no cosh or sinh: write each as two pure decays")


def slot_count(max_terms: Any) -> int:
    if (count := whole_number("max_terms", max_terms, 1)) > _MOST_SLOTS:
        raise ValueError(
            f"max_terms must be at most {_MOST_SLOTS:,}, not {count:,}, as memory grows with its "
            "square. Fit shorter windows, or one band at a time."
        )
    return count


def level_for(name: str, level: Any, arrays: Arrays) -> Any:
    """An optional tolerance or noise level, for each signal."""
    window = arrays[1].window
    return (
        None
        if level is None
        else spread(name, not_negative(name, level), window.shape, window.dtype)
    )


def is_white(white: Any, noise: Any) -> bool:
    if not switch("white", white) and noise is not None:
        raise ValueError("noise is the one level of white noise: with white=False, leave it out")
    return bool(white)


def usable_level(level: Array | None) -> Array | bool:
    """The check of `level_for` on a tile, for levels that were traced."""
    return True if level is None else jnp.isfinite(level) & (level >= 0)


def usable_signal(signal: Signal) -> Array:
    """The lanes of a tile whose parameters are all finite, and whose kinds suit the fit."""
    usable = (
        jnp.isfinite(signal.amplitude) & jnp.isfinite(signal.frequency) & jnp.isfinite(signal.phase)
    )
    usable &= is_kind(signal.kind, Kind.EXP) == signal.is_complex
    if signal.damped:
        usable &= jnp.isfinite(signal.decay) & ~is_hyperbolic(signal.kind)
    return jnp.all(usable | is_kind(signal.kind, Kind.EMPTY), axis=0) & jnp.isfinite(signal.offset)
