"""The argument `band`, and the part of a fit that lies within it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.in_numpy.calls import jit
from ..backend.lanes import divide
from ..domains.series import MOST_CYCLES, SeriesDomain
from ..model.arrays import as_numbers, is_traced
from ..model.data import Coefficients, Data, Samples
from ..model.doubts import Doubt
from ..model.fit import Fit, Status, status_of
from ..model.series import SPAN_ROUNDING, Series
from ..model.signal import Signal
from ..model.weights import Kind, is_hyperbolic, is_kind
from .arguments import Arrays, Model
from .known import are_known

Band = tuple[float, float]


def band_of(band: Any, data: Data) -> Band | None:
    if band is None:
        return None
    if is_traced(band):
        raise ValueError("band must be two concrete numbers; under jax.jit, make it static")
    ends = np.asarray(as_numbers("band", band, "iuf"), np.float64)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"band must be (low, high) with low < high, for the whole batch: {band}")
    low, high = ends.tolist()
    if not data.is_complex and high <= 0:
        raise ValueError(f"a real signal has no negative frequencies, so band={band} holds none")
    if isinstance(data, Samples) and not is_traced(data.step) and np.size(data.step):
        nyquist = 0.5 / float(np.min(data.step))
        if low > nyquist or high < -nyquist:
            raise ValueError(
                f"band={band} lies beyond the Nyquist frequency {nyquist:g}. To search there, "
                "give the samples as a Series"
            )
    return low if data.is_complex else max(low, 0.0), high


def over_band(data: Data, arrays: Arrays, model: Model, band: Band | None) -> tuple[Arrays, Model]:
    """Ready for a periodogram over the band, or over a series' default one."""
    series, span = arrays
    if band is not None:
        with np.errstate(over="ignore"):
            ends = np.array(band, span.window.dtype)
        span = span._replace(band=np.broadcast_to(ends, (*span.window.shape, 2)))
    if isinstance(data, Series) and isinstance(model.domain, SeriesDomain):
        model = model._replace(domain=model.domain.across(cycles_across(data, band)))
    return (series, span), model


def cycles_across(data: Series, band: Band | None) -> float:
    if data.span is None:
        raise ValueError(
            "times is traced, so Series needs span: a concrete bound on the length of a record"
        )
    if band is None:
        return data.default_cycles * (1 + data.is_complex)
    longest = data.span if is_traced(data.window) else float(np.max(data.window, initial=0))
    cycles = (band[1] - band[0]) * longest
    if not cycles <= MOST_CYCLES * (SPAN_ROUNDING if is_traced(data.window) else 1) + 1:
        raise ValueError(
            f"the band is too wide: over a record of {longest:g} it holds {cycles:,.0f} cycles, "
            f"and the limit is {MOST_CYCLES:,}. Give one at most {MOST_CYCLES / longest:.3g} wide"
        )
    return cycles


def are_outside(signal: Signal, band: Any) -> Array:
    """A hyperbolic term is a trend, so it lies at the frequency 0."""
    frequency = jnp.where(is_hyperbolic(signal.kind), 0, signal.frequency)
    return ~is_kind(signal.kind, Kind.EMPTY) & ((frequency < band[0]) | (frequency > band[1]))


def by_slot(function: Any, *signals: Signal) -> Signal:
    """The first signal, with `function` of each of their arrays that runs along the slots."""
    parts = (x.replacing(offset=None) for x in signals)
    return jax.tree.map(function, *parts).replacing(offset=signals[0].offset)


def joined(first: Signal, second: Signal) -> Signal:
    both = by_slot(lambda *x: jnp.concatenate(x, axis=-1), first, second)
    return both.replacing(offset=first.offset + second.offset)


def only(signal: Signal, slots: Array) -> Signal:
    return by_slot(lambda x: jnp.where(slots, x, 0), signal)


@jit
def within_band(
    fit: Fit, data: Data, band: Any, known: Any, least: Any, *, max_terms: int, has_offset: bool
) -> Fit:
    """Without the terms outside the band, other than `known` ones."""
    outside = are_outside(fit.signal, band)
    if known is not None:
        outside &= ~are_known(fit.signal, known)
    signal, lost = only(fit.signal, ~outside), jnp.any(outside, axis=-1)
    if has_offset:
        signal = signal.replacing(offset=signal.offset + _level_of_trends(fit, data, outside))
    empty = is_kind(signal.kind, Kind.EMPTY)
    order = jnp.argsort(empty, axis=-1, stable=True)[..., :max_terms]
    signal = by_slot(lambda x: jnp.take_along_axis(x, order, axis=-1), signal)

    count = jnp.sum(~empty, axis=-1, dtype=np.int32)
    doubts = fit.doubts | jnp.where(lost & (count < least), np.int32(Doubt.WRONG_COUNT), 0)
    seen = seen_by(fit, data)
    misfit = jnp.where(seen, data.values - data.values_of(signal), 0)
    residual = jnp.where(lost, root_mean_square(misfit, seen), fit.residual)
    return Fit(signal, count, status_of(doubts), residual, doubts)


def seen_by(fit: Fit, data: Data) -> Array:
    seen = jnp.broadcast_to((fit.status != int(Status.INVALID_INPUT))[..., None], data.values.shape)
    return seen if data.mask is None else seen & data.mask


def _level_of_trends(fit: Fit, data: Data, among: Array) -> Array:
    """The mean of the slow terms, without which the offset may be huge and mean nothing."""
    signal = fit.signal
    slow = is_hyperbolic(signal.kind) | (jnp.abs(signal.frequency) * data.window[..., None] < 1)
    trends = only(signal, among & slow).replacing(offset=0 * signal.offset)
    if isinstance(data, Coefficients):
        mean = trends.coefficients(0, data.window)
        return mean if data.is_complex else mean.real
    seen = seen_by(fit, data)
    total = jnp.sum(jnp.where(seen, data.values_of(trends), 0), axis=-1)
    return total / jnp.maximum(jnp.sum(seen, axis=-1), 1).astype(total.dtype)


def root_mean_square(misfit: Array, seen: Array) -> Array:
    size = jax.lax.stop_gradient(jnp.max(jnp.abs(misfit), axis=-1))
    parts = (divide(x, size[..., None]) for x in (misfit.real, misfit.imag))
    squares = jnp.sum(sum(x**2 for x in parts), axis=-1)
    count = jnp.maximum(jnp.sum(seen, axis=-1), 1).astype(size.dtype)
    return size * jnp.sqrt(jnp.where(size > 0, squares, 1) / count)
