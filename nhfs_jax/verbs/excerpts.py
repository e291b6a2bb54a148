"""A band of long samples as the rows of their DFT about it, and the way back."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.in_numpy.calls import jit
from ..domains.domain import Domain
from ..domains.excerpts import CosineExcerpt, ExponentialExcerpt
from ..domains.in_time import bucket
from ..model.arrays import is_traced
from ..model.data import Coefficients, Data, Samples
from ..model.errors import StandardErrors
from ..model.fit import Fit
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from .bands import Band, root_mean_square, seen_by
from .request import Request

_LEAST_MARGIN, _MARGIN = 80, 0.25  # in cycles and of the band: where terms beside it are fitted
_LEAST_BEYOND = 320  # rows; the survey has slots for nearly all the terms that fewer can hold
_FIRST_INDEX = 16  # of shifted rows, well clear of the offset's
_CLEAR = 2  # cycles from 0 or Nyquist, within which a term is no lone exponential


class Rows(Coefficients):
    """Data whose domain is an excerpt."""

    def domain(self, damped: bool = False, offset: bool = True) -> Domain:
        bits = jnp.finfo(self.values.dtype).bits
        if self.real and not damped:
            return CosineExcerpt(self._indices, offset, bits=bits)
        return ExponentialExcerpt(self._indices, offset, not self.real, damped, bits=bits)


class Excerpt(NamedTuple):
    """Unless the band reaches 0, the rows are shifted, and hold complex terms and no offset."""

    samples: Samples
    band: Band
    indices: range
    origin: int | None  # the row of the DFT that is shifted to the index 0

    @staticmethod
    def of(data: Data, band: Band | None, known: Any) -> "Excerpt | None":
        """None where all the data are to be fitted."""
        if band is None or not isinstance(data, Samples) or data.mask is not None:
            return None
        if is_traced((data.window, known)) or len(np.unique(data.window)) != 1:
            return None
        held = np.ravel(() if known is None else known)
        window, nyquist = float(np.max(data.window)), data.values.shape[-1] / 2
        low, high = band[0] * window, band[1] * window
        if np.any((held < band[0]) | (held > band[1])) or max(high, -low) > nyquist - _CLEAR:
            return None
        shifted = low > _CLEAR or high < -_CLEAR
        reach = (high - low) / 2 if shifted else max(high, -low)
        sides = 2 if shifted or data.is_complex else 1
        count = bucket(math.ceil(sides * (reach + max(_LEAST_MARGIN, _MARGIN * sides * reach))))
        if nyquist * (1 + data.is_complex) - count < _LEAST_BEYOND:
            return None
        first = _FIRST_INDEX if shifted else -count // 2 * data.is_complex
        origin = round((low + high - count) / 2) - first if shifted else None
        return Excerpt(data, band, range(first, first + count), origin)

    @property
    def rows(self) -> Rows:
        cycles = np.array(self.indices, np.int32) + np.int32(self.origin or 0)
        values = spectrum(self.samples.values, cycles % np.int32(self.samples.values.shape[-1]))
        real = self.origin is None and not self.samples.is_complex
        return Rows(values, self.indices, self.samples.window, real)

    @property
    def _shift(self) -> Any:
        window = np.max(self.samples.window)
        return window.dtype.type(self.origin or 0) / window

    def request(self, request: Request, noise: Any) -> Request:
        """For `rows`, with the `noise` that has been checked."""
        known = self._known(request)
        return dataclasses.replace(
            request,
            band=tuple(x - float(self._shift) for x in self.band),
            noise=None if noise is None else noise * row_deviation(self.samples),
            known=None if known is None else known - self._shift,
        )

    def _known(self, request: Request) -> np.ndarray | None:
        if request.known is None or not np.size(request.known):
            return None
        return np.atleast_1d(np.asarray(request.known, self._shift.dtype))

    def signal(self, signal: Signal) -> Signal:
        """As `rows` hold it."""
        return signal if self.origin is None else _shifted(signal, self._shift)

    def fit(self, fit: Fit, request: Request) -> Fit:
        """From that of `rows`."""
        if self.origin is not None:
            given = self.samples, self._shift, self._known(request)
            fit = _shifted_back(fit, *given, has_offset=bool(request.offset))
        return _with_residual(fit, self.samples)

    def errors(self, errors: StandardErrors) -> StandardErrors:
        """From those for `rows`."""
        return errors if self.origin is None or self.samples.is_complex else _doubled(errors)


def row_deviation(samples: Samples) -> float:
    """That of each part of a row of `spectrum`, for samples of the deviation 1."""
    return (samples.values.shape[-1] * (2 - samples.is_complex)) ** -0.5


@jit
def spectrum(values: Array, rows: Any) -> Array:
    """Those rows of the DFT, on the scale of Fourier coefficients."""
    return jnp.take(jnp.fft.fft(values), rows, axis=-1, mode="clip") / values.shape[-1]


@jit
def _shifted(signal: Signal, shift: Array) -> Signal:
    used = ~is_kind(signal.kind, Kind.EMPTY)
    return signal.replacing(
        amplitude=signal.amplitude / (2 - signal.is_complex),
        frequency=jnp.where(used, signal.frequency - shift, 0),
        kind=jnp.where(used, np.int32(Kind.EXP), np.int32(Kind.EMPTY)),
        offset=jnp.zeros(signal.offset.shape, np.result_type(signal.offset.dtype, np.complex64)),
    )


@jit
def _doubled(errors: StandardErrors) -> StandardErrors:
    return dataclasses.replace(errors, amplitude=2 * errors.amplitude)


@jit
def _shifted_back(fit: Fit, samples: Samples, shift: Array, known: Any, *, has_offset: bool) -> Fit:
    signal, used = fit.signal, ~is_kind(fit.signal.kind, Kind.EMPTY)
    frequency = signal.frequency + shift
    if known is not None:  # bit for bit
        known = jnp.broadcast_to(known, (*fit.batch_shape, known.shape[-1]))[..., None, :]
        held = signal.frequency[..., None] == known - shift
        given = jnp.max(jnp.where(held, known, -np.inf), axis=-1)
        frequency = jnp.where(jnp.any(held, axis=-1), given, frequency)
    signal = signal.replacing(
        amplitude=signal.amplitude * (2 - samples.is_complex),
        frequency=jnp.where(used, frequency, 0),
        kind=signal.kind if samples.is_complex else jnp.where(used, int(Kind.COS), signal.kind),
        offset=jnp.zeros(fit.batch_shape, samples.values.dtype),
    )
    if has_offset:  # a taper keeps most tones outside out of the mean
        misfit, length = _misfit(fit, samples, signal), samples.values.shape[-1]
        taper = jnp.sin((jnp.arange(length, dtype=shift.dtype) + 0.5) * (math.pi / length)) ** 4
        taper = jnp.broadcast_to((taper / jnp.sum(taper)).astype(misfit.dtype), misfit.shape)
        signal = signal.replacing(offset=jnp.sum(taper * misfit, axis=-1))
    return dataclasses.replace(fit, signal=signal)


def _misfit(fit: Fit, samples: Samples, signal: Signal) -> Array:
    return jnp.where(seen_by(fit, samples), samples.values - samples.values_of(signal), 0)


@jit
def _with_residual(fit: Fit, samples: Samples) -> Fit:
    residual = root_mean_square(_misfit(fit, samples, fit.signal), seen_by(fit, samples))
    return dataclasses.replace(fit, residual=jnp.where(jnp.isnan(fit.residual), np.nan, residual))
