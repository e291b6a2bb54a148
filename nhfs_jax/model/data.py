"""What all data have in common, and the two kinds that are evenly spaced."""

import abc
import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Inexact

from ..domains.coefficients import CoefficientDomain
from ..domains.domain import Domain
from ..domains.exponential_coefficients import ExponentialCoefficients
from ..domains.exponential_samples import ExponentialSamples
from ..domains.samples import SampleDomain
from .arrays import as_indices, as_numbers, on_device, positive, real_dtype, spread, switch
from .labels import warn_unless_time_is_last
from .signal import Signal
from .tree import Tree


@functools.lru_cache(maxsize=128)
def _domain(plain: type, exponential: type, *fields: Any, is_complex: bool, damped: bool) -> Any:
    return exponential(*fields, is_complex, damped) if is_complex or damped else plain(*fields)


def in_time(values: Any) -> tuple[Any, Any]:
    """Real or complex values as an array, and the dtype to hold them in."""
    array, dtype = as_numbers("values", values, "biufc"), real_dtype(values)
    _check_length(array)
    warn_unless_time_is_last(values)
    return array, np.result_type(dtype, np.complex64) if np.iscomplexobj(array) else dtype


def _check_length(values: Any) -> None:
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError(f"values needs a last axis that is not empty, not {values.shape}")


class Data(Tree, abc.ABC):
    """Every leaf carries the whole batch shape, so `jax.vmap` can map over the object itself."""

    values: Array
    mask: Any = None
    sigma: Any = None
    _spacing: Any  # the period, the step or the window, for each signal
    _given: Any = None  # the same as the user gave it; lost when JAX rebuilds the object

    def _store(self, values: Any, dtype: Any, name: str, spacing: Any) -> None:
        real, spacing = np.finfo(dtype).dtype, positive(name, spacing).copy()
        self._set(
            values=on_device("values", values, values.shape, dtype),
            _spacing=spread(name, spacing, values.shape[:-1], real),
            _given=spread(name, spacing, spacing.shape, real)[()],
        )

    def _spacing_as_given(self) -> Any:
        return self._spacing if self._given is None else self._given

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """That of `values`, without the last axis."""
        return self.values.shape[:-1]

    @property
    def is_complex(self) -> bool:
        """Whether the signals are complex."""
        return bool(np.iscomplexobj(self.values))

    @property
    @abc.abstractmethod
    def window(self) -> Any:
        """The length of time that each signal's data cover."""

    @abc.abstractmethod
    def domain(self, damped: bool = False, offset: bool = True) -> Domain: ...

    @abc.abstractmethod
    def with_values(self, values: Any) -> Self: ...

    @abc.abstractmethod
    def values_of(self, signal: Signal) -> Array:
        """The clean values of a signal with this batch shape."""


class Coefficients(Data):
    """Fourier coefficients c_n = (1/P) ∫ f(t) exp(-2πi n t/P) dt over (0, P).

    Args:
        values: shaped (..., L); the leading axes are a batch.
        indices: L distinct integers in any order, shared by the batch. They must be concrete.
        period: P, which may be traced, and broadcasts against the batch.
        real: False for the coefficients of complex signals.
    """

    values: Complex[Array, "*batch length"]
    real: bool
    _indices: tuple[int, ...]

    _leaves = ("values", "_spacing")
    _static = ("_indices", "real")

    def __init__(self, values: Any, indices: Any, period: Any, real: bool = True) -> None:
        if np.ma.is_masked(values):
            raise ValueError("values has masked entries: leave them and their indices out")
        array, indices = as_numbers("values", values, "biufc"), as_indices(indices)
        if indices.ndim != 1 or array.shape[-1:] != indices.shape:
            raise ValueError(
                f"indices has shape {indices.shape}, but values has shape {array.shape}: "
                "give one index for each entry on its last axis"
            )
        distinct, counts = np.unique(indices, return_counts=True)
        if np.any(counts > 1):
            raise ValueError(f"indices must be distinct, but {distinct[counts > 1][0]} is repeated")
        _check_length(array)
        self._store(array, np.result_type(real_dtype(values), np.complex64), "period", period)
        self._set(_indices=tuple(indices.tolist()), real=switch("real", real))

    @property
    def indices(self) -> np.ndarray:
        """In the order of `values`."""
        return np.array(self._indices)

    @property
    def is_complex(self) -> bool:
        return not self.real

    def domain(self, damped: bool = False, offset: bool = True) -> Domain:
        kinds = CoefficientDomain, ExponentialCoefficients
        return _domain(*kinds, self._indices, offset, is_complex=not self.real, damped=damped)

    @property
    def window(self) -> Any:
        return self._spacing

    @property
    def period(self) -> Any:
        """As it was given."""
        return self._spacing_as_given()

    def with_values(self, values: Any) -> Self:
        """Other values for the same indices and period."""
        return type(self)(values, self.indices, self.period, self.real)

    def values_of(self, signal: Signal) -> Array:
        return signal.coefficients(self.indices, self._spacing)

    def __repr__(self) -> str:
        shown = f"values={self.values}, indices={self.indices}, period={self.period}"
        return f"Coefficients({shown}{'' if self.real else ', real=False'})"


class Samples(Data):
    """Values of real or complex signals at t = 0, step, 2 step, ...

    Args:
        values: shaped (..., N); the leading axes are a batch.
        step: the time between samples, which may be traced, and broadcasts against the batch.
        mask: True where a sample was observed; broadcasts against `values`. The other samples
            may hold anything. The masked entries of a NumPy masked array count as missing too.
    """

    values: Inexact[Array, "*batch length"]
    mask: Bool[Array, "*batch length"] | None

    _leaves = ("values", "_spacing", "mask")

    def __init__(self, values: Any, step: Any, mask: Any = None) -> None:
        array, dtype = in_time(values)
        self._store(array, dtype, "step", step)
        if mask is not None:
            mask = spread("mask", as_numbers("mask", mask).astype(bool), array.shape, np.bool_)
        if np.ma.is_masked(values):
            mask = ~np.ma.getmaskarray(values) & (True if mask is None else mask)
        self._set(mask=mask)

    @property
    def step(self) -> Any:
        """As it was given."""
        return self._spacing_as_given()

    @property
    def window(self) -> Any:
        return self._spacing * self.values.shape[-1]

    def domain(self, damped: bool = False, offset: bool = True) -> Domain:
        length = self.values.shape[-1]
        fields = length, self.mask is not None, length, offset
        kinds = SampleDomain, ExponentialSamples
        return _domain(*kinds, *fields, is_complex=self.is_complex, damped=damped)

    def with_values(self, values: Any) -> Self:
        """Other values for the same step and mask."""
        return type(self)(values, self.step, self.mask)

    def with_mask(self, mask: Any) -> Self:
        """The same values under another mask."""
        return type(self)(self.values, self.step, mask)

    def values_of(self, signal: Signal) -> Array:
        step = jnp.asarray(self._spacing)[..., None]
        counts = jnp.broadcast_to(
            np.arange(self.values.shape[-1], dtype=step.dtype), self.values.shape
        )
        return signal.at_own_times(step * counts)

    def __repr__(self) -> str:
        return f"Samples(values={self.values}, step={self.step}, mask={self.mask})"
