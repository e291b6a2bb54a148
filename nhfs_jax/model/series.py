"""Values at any times."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Inexact

from ..domains.series import MOST_CYCLES, SeriesDomain
from .arrays import as_numbers, checked, constant, is_traced, on_device, positive, spread
from .data import Data, in_time
from .signal import Signal

SPAN_ROUNDING = 2 ** (1 / 8)  # the most by which a span that was not given exceeds the records
_SHORT_INTERVALS = 0.1  # the share that are shorter than the one which sets the default band
_CYCLES_A_VALUE, _MOST_CYCLES_OF_FEW = 10, 2**18  # the limits of the default band
_NEAR = 2  # spans; an origin within so many of the data is as good as any
_WORST_ROUNDING = 0.01  # of a time, in mean intervals; less is judged by the band, as a doubt
_FURTHEST_FOR_DECAYS = 20  # spans


class _Layout(NamedTuple):
    """All but the values, before it is broadcast against them."""

    times: Any  # from the origin
    mask: Any
    sigma: Any
    window: Any
    highest: Any  # the frequency at which the default band ends


class Series(Data):
    """Values of real or complex signals at any times, in any order.

    `times`, `mask` and `sigma` broadcast against `values`, so each signal may have its own.

    Args:
        values: shaped (..., N); the leading axes are a batch.
        times: they may repeat, and may be traced.
        mask: True where a value was observed. Elsewhere the other arrays may hold anything.
        sigma: value i has the deviation `noise * sigma[i]`.
        origin: the time to which amplitudes and phases refer. It is subtracted in float64, and
            broadcasts against the batch.
        span: a concrete bound on the length of a record. A search needs it if `times` is traced.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> rng = np.random.default_rng(0)
        >>> t = rng.uniform(0, 30, 150)
        >>> x = np.cos(2 * np.pi * 9.23 * t) + rng.normal(0, 0.1, t.shape)
        >>> fit = nhfs.estimate(nhfs.Series(x, 2460000.5 + t, origin=2460000.5), band=(0, 13))
        >>> print(fit.num_terms, f"{fit.signal.frequency[0]:.2f}")
        1 9.23
    """

    values: Inexact[Array, "*batch length"]
    mask: Bool[Array, "*batch length"] | None
    sigma: Float[Array, "*batch length"] | None
    elapsed: Float[Array, "*batch length"]
    """The times less the origin."""
    span: float | None
    default_cycles: float
    """A bound on the default band's highest frequency times the window."""
    _highest: Float[Array, "*batch"]
    _origin: Any = 0.0  # lost when JAX rebuilds the object, whose times then count from it

    _leaves = ("values", "elapsed", "mask", "sigma", "_spacing", "_highest")
    _static = ("span", "default_cycles")

    def __init__(
        self,
        values: Any,
        times: Any,
        mask: Any = None,
        sigma: Any = None,
        origin: Any = 0.0,
        span: Any = None,
    ) -> None:
        array, dtype = in_time(values)
        origin = checked("origin", origin, "a time", lambda x: True)
        _fitting("origin", origin, array.shape[:-1])
        if mask is not None:
            mask = _fitting("mask", as_numbers("mask", mask).astype(bool), array.shape)
        mask = _with_masks_of(mask, values, times, sigma)
        times = _less(_fitting("times", as_numbers("times", times), array.shape), origin)
        checked("times", _where_observed(times, mask), "real", lambda x: True)
        if sigma is not None:
            sigma = _fitting("sigma", as_numbers("sigma", sigma).copy(), array.shape)
            positive("sigma", _where_observed(sigma, mask))

        span = _checked_span(span)
        # A mask that is traced only shortens a record, so the times alone still bound it.
        known_mask = None if is_traced(mask) and not is_traced(times) else mask
        window, highest = _extent(constant(times), known_mask, array.shape[-1], span)
        cycles = float(min(_CYCLES_A_VALUE * array.shape[-1], MOST_CYCLES))
        if not is_traced(window):
            cycles = min(_rounded_up(np.max(window * highest, initial=1)), MOST_CYCLES)
        self._set(span=_span(span, window), default_cycles=cycles, _origin=origin)
        self._fill(array, dtype, _Layout(times, mask, sigma, window, highest))

    def _fill(self, values: Any, dtype: Any, layout: _Layout) -> None:
        real, shape = np.finfo(dtype).dtype, values.shape
        spans = max(_NEAR, _WORST_ROUNDING / (shape[-1] * float(np.finfo(real).eps)))
        if self._is_far(layout, spans):
            raise ValueError(
                f"the times lie too far from the origin for {real}: give Series an origin near "
                "them, such as origin=times.min()"
            )
        self._set(
            values=on_device("values", values, shape, dtype),
            elapsed=spread("times", layout.times, shape, real),
            mask=None if layout.mask is None else spread("mask", layout.mask, shape, np.bool_),
            sigma=None if layout.sigma is None else spread("sigma", layout.sigma, shape, real),
            _spacing=spread("times", layout.window, shape[:-1], real),
            _highest=spread("times", layout.highest, shape[:-1], real),
            _given=layout,
        )

    def _is_far(self, layout: _Layout, spans: float) -> bool:
        """Whether every signal is so far from the origin. One that alone is gets a doubt."""
        if is_traced((layout.times, layout.mask)) or self.span is None:
            return False
        seen = np.isfinite(layout.times) & (layout.mask is None or np.asarray(layout.mask))
        distances = np.where(seen, np.abs(layout.times), np.inf)
        return bool(spans * self.span < np.min(distances, initial=np.inf) < np.inf)

    @property
    def _layout(self) -> _Layout:
        own = self.elapsed, self.mask, self.sigma, self._spacing, self._highest
        return _Layout(*own) if self._given is None else self._given

    def _with(self, values: Any, layout: _Layout) -> Self:
        series = object.__new__(type(self))
        series._set(span=self.span, default_cycles=self.default_cycles, _origin=self._origin)
        series._fill(*in_time(values), layout)
        return series

    @property
    def times(self) -> Any:
        """As they were given. Once JAX has rebuilt the object, they count from the origin."""
        return _less(self._layout.times, -np.asarray(self._origin, np.float64))

    @property
    def origin(self) -> Any:
        """The time to which amplitudes and phases refer."""
        return np.asarray(self._origin)[()]

    @property
    def window(self) -> Any:
        """From each signal's first time to its last."""
        return self._spacing

    @property
    def default_band(self) -> tuple[Any, Any]:
        """Where `estimate` searches without a `band`, for each signal."""
        return -self._highest if self.is_complex else 0 * self._highest, self._highest

    def domain(self, damped: bool = False, offset: bool = True) -> SeriesDomain:
        if damped and self._is_far(self._layout, _FURTHEST_FOR_DECAYS):
            raise ValueError(
                "the amplitude of a damped term refers to the origin, which lies far from the "
                "times: give Series an origin near them, such as origin=times.min()"
            )
        return SeriesDomain(self.values.shape[-1], offset, self.is_complex, damped)

    def with_values(self, values: Any) -> Self:
        """Other values for the same times, mask and errors."""
        layout = self._layout
        return self._with(values, layout._replace(mask=_with_masks_of(layout.mask, values)))

    def with_mask(self, mask: Any) -> Self:
        """With fewer of the values observed. The default band stays as it is."""
        return self._with(self.values, self._layout._replace(mask=mask))

    def values_of(self, signal: Signal) -> Array:
        return signal.at_own_times(jnp.where(jnp.isfinite(self.elapsed), self.elapsed, 0))

    def __repr__(self) -> str:
        names = "values", "times", "mask", "sigma", "origin"
        return f"Series({', '.join(f'{name}={getattr(self, name)}' for name in names)})"


def _with_masks_of(mask: Any, *arrays: Any) -> Any:
    """Less the values that are hidden in any of NumPy's masked arrays."""
    for array in filter(np.ma.is_masked, arrays):
        mask = ~np.ma.getmaskarray(array) & (True if mask is None else mask)
    return mask


def _fitting(name: str, array: Any, shape: tuple[int, ...]) -> Any:
    """The same array, if it broadcasts to `shape`."""
    spread(name, np.broadcast_to(False, array.shape), shape, np.bool_)
    return array


def _less(times: Any, origin: Any) -> Any:
    """In the widest numbers at hand. Whole numbers, such as nanoseconds, lose nothing."""
    origin = origin[..., None]
    if is_traced((times, origin)):
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return jnp.asarray(times, float) - jnp.asarray(origin, float)
    times, origin = np.asarray(times), np.asarray(origin)
    if times.dtype.kind in "iu" and origin.dtype.kind in "iu":
        return (times.astype(np.int64) - origin.astype(np.int64)).astype(np.float64)
    return times.astype(np.float64) - origin


def _where_observed(array: Any, mask: Any) -> Any:
    """What can be checked of it before tracing."""
    if mask is None or is_traced(array):
        return array
    return np.ones(()) if is_traced(mask) else np.where(mask, array, 1)


def _extent(times: Any, mask: Any, length: int, span: float | None) -> tuple[Any, Any]:
    """The window, and the Nyquist frequency of the shorter intervals."""
    xp: Any = jnp if is_traced((times, mask)) else np
    shape = np.broadcast_shapes(times.shape, np.shape(mask), (length,))
    times = xp.broadcast_to(times, shape)
    seen = xp.isfinite(times) & (mask is None or xp.broadcast_to(mask, shape))
    last = xp.max(xp.where(seen, times, -np.inf), axis=-1, keepdims=True)
    times = xp.sort(xp.where(seen, times, xp.where(xp.isfinite(last), last, 0)), axis=-1)
    window, intervals = times[..., -1] - times[..., 0], xp.diff(times, append=times[..., -1:])
    # Any window suits a single time, but it should not set the size of the search.
    window = xp.where(window > 0, window, span or (xp is np and np.max(window, initial=0)) or 1.0)
    rank = xp.sum(intervals > 0, axis=-1, keepdims=True) // round(1 / _SHORT_INTERVALS)
    intervals = xp.sort(xp.where(intervals > 0, intervals, np.inf), axis=-1)
    short = xp.minimum(xp.take_along_axis(intervals, rank, axis=-1)[..., 0], window)
    cycles = min(max(_CYCLES_A_VALUE * length, _MOST_CYCLES_OF_FEW), MOST_CYCLES)
    if xp is jnp:
        cycles = min(cycles, _CYCLES_A_VALUE * length)
    return window, xp.minimum(0.5 / short, cycles / window)


def _checked_span(span: Any) -> float | None:
    if is_traced(span) or (span is not None and np.ndim(positive("span", span))):
        raise ValueError("span must be one concrete number, for the whole batch")
    return None if span is None else float(span)


def _span(span: float | None, window: Any) -> float | None:
    if is_traced(window):
        return span
    longest = float(np.max(window, initial=0)) or 1.0
    if span is not None and longest > 1.000001 * span:
        raise ValueError(f"span={span:g} must bound each record's length, but one is {longest:g}")
    return span or _rounded_up(longest)


def _rounded_up(x: float) -> float:
    """Coarsely, as `jax.jit` compiles anew for each value."""
    return SPAN_ROUNDING ** math.ceil(math.log(x, SPAN_ROUNDING))
