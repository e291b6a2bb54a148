"""The level of the noise within a band, where the terms outside it have not been fitted.

The residual's spectrum is cut into short runs of rows. From each, as much of a smooth background is
taken as stands out. The runs within the band are pooled, with those nearby that are just as quiet.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.in_numpy.calls import jit
from ..model.data import Coefficients, Data, Samples
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.background import background
from .excerpts import row_deviation, spectrum

_RUN, _KEPT = 20, 6  # rows; and the least number of a run's parts that count as noise
_STANDS_OUT = 8  # times the mean of the later parts, which noise reaches once in 300
_FURTHER = 2  # parts that go too: an even and an odd one, with a tenth of the last that stood out
_NEARBY = 2  # runs to each side of the band's middle
_DEVIATIONS = 2.5  # within which a run is as quiet as the band


def has_runs(data: Data) -> bool:
    """Whether the data have a spectrum of enough consecutive rows."""
    rows = _rows(data)
    return len(rows) >= _RUN and bool(np.all(np.diff(rows) == 1))


def _rows(data: Any) -> np.ndarray:
    if isinstance(data, Coefficients):
        return np.sort(data.indices)
    length = data.values.shape[-1] * (data.mask is None)
    return np.arange(length) - length // 2 if data.is_complex else np.arange(1, length // 2)


@jit
def level_in_band(signal: Signal, data: Any, band: Any) -> Array:
    """The deviation of each real number in data that `has_runs`, widened as Student's t is."""
    rows, misfit = _rows(data).astype(np.int32), data.values - data.values_of(signal)
    if isinstance(data, Samples):
        misfit = spectrum(misfit, rows % np.int32(misfit.shape[-1])) / row_deviation(data)
    else:
        misfit = misfit[..., np.argsort(data.indices).astype(np.int32)]
    window, size = data.window[..., None], jnp.max(jnp.abs(misfit), axis=-1, keepdims=True)
    low, high = (jnp.clip(x * window - int(rows[0]), 0, len(rows) - 1) for x in band)

    reach, last = len(rows) // _RUN, len(rows) - _RUN
    number = np.arange(-reach, reach + 1, dtype=band.dtype).reshape(*[1] * (window.ndim - 1), -1)
    first = jnp.clip(jnp.round((low + high - _RUN + 1) / 2), 0, last) + _RUN * number
    there = (first >= 0) & (first <= last)
    inside = there & (first >= low - 0.5) & (first + _RUN - 1 <= high + 0.5)
    cycles = signal.frequency[..., None] * window[..., None] - int(rows[0]) - first[..., None, :]
    terms = (cycles > -0.5) & (cycles < _RUN - 0.5) & ~is_kind(signal.kind, Kind.EMPTY)[..., None]
    taken = (3 + signal.damped) / 2 * jnp.sum(terms.astype(band.dtype), axis=-2)

    places = first.astype(np.int32)[..., None] + lax.broadcasted_iota(
        np.int32, (*first.shape, _RUN), first.ndim
    )
    runs = (
        jnp.take_along_axis(
            x / jnp.where(size > 0, size, 1), places.reshape(*first.shape[:-1], -1), -1, mode="clip"
        )
        for x in (misfit.real, misfit.imag)
    )
    energy, count = _without_background(*(x.reshape(places.shape) for x in runs))
    count = jnp.maximum(count - taken, 1)

    def pooled(among: Array) -> tuple[Array, Array]:
        sums = (jnp.sum(jnp.where(among, x, 0), axis=-1, keepdims=True) for x in (energy, count))
        return next(sums) / (both := next(sums)), both

    # A band too narrow for a run begins with the quietest of those about it.
    own, nearby = energy / count, there & (np.abs(number) <= _NEARBY)
    quietest = own == jnp.min(jnp.where(nearby, own, np.inf), axis=-1, keepdims=True)
    core = among = jnp.where(jnp.any(inside, axis=-1, keepdims=True), inside, nearby & quietest)
    for _ in range(2):
        level, bins = pooled(among)
        like = jnp.abs(jnp.log(own / level)) < _DEVIATIONS * jnp.sqrt(1 / count + 1 / bins)
        among = core | (nearby & like)
    level, bins = pooled(among)
    return (size * jnp.sqrt(level / 2) * (1 + 0.6 / bins))[..., 0]


def _without_background(real: Array, imag: Array) -> tuple[Array, Array]:
    """Each run's energy, and the number of complex parts that hold it."""
    columns = background(_RUN)[0].astype(real.dtype)
    real, imag = (
        jnp.tensordot(x, columns, 1, precision=lax.Precision.HIGHEST) for x in (real, imag)
    )
    parts = real**2 + imag**2
    part = lax.broadcasted_iota(parts.dtype, parts.shape, parts.ndim - 1)
    later = lax.cumsum(parts, parts.ndim - 1, reverse=True) - parts
    loud = (parts * (_RUN - 1 - part) > _STANDS_OUT * later) & (part < _RUN - _KEPT)
    gone = jnp.max(jnp.where(loud, part + 1 + _FURTHER, 0), axis=-1, keepdims=True)
    gone = jnp.minimum(gone, _RUN - _KEPT)
    return jnp.sum(jnp.where(part >= gone, parts, 0), axis=-1), _RUN - gone[..., 0]
