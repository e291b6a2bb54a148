"""A sum of terms: its values and its Fourier coefficients."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from ..domains.coefficients import CoefficientDomain
from ..numerics.control import varying, varying_like
from ..numerics.trig import cos_sin_pi, product_error
from .arrays import as_indices, as_numbers, checked, on_device, positive, real_dtype
from .tree import Tree
from .weights import Kind, is_hyperbolic, is_kind, to_weights

__all__ = ["Kind", "Signal"]


class Signal(Tree):
    """f(t) = offset + Σ amplitude · cos(2π frequency t + phase), or cosh or sinh by `kind`.

    The terms lie on the last axis, and any leading axes are a batch. Arguments broadcast.

    Example:
        >>> import nhfs_jax as nhfs
        >>> signal = nhfs.Signal(amplitude=[2.0, 1.0], frequency=[1.0, 2.5], phase=0.0)
        >>> print(signal([0.0, 1.0]))
        [3. 1.]
    """

    amplitude: Float[Array, "*batch terms"]
    frequency: Float[Array, "*batch terms"]
    phase: Float[Array, "*batch terms"]
    offset: Float[Array, "*batch"]
    _kind: Int[Array, "*batch terms"] | None  # None leaves no integer in the way of `jax.grad`

    _leaves = ("amplitude", "frequency", "phase", "_kind", "offset")

    def __init__(
        self, amplitude: Any, frequency: Any, phase: Any, kind: Any = None, offset: Any = 0.0
    ) -> None:
        given = {"amplitude": amplitude, "frequency": frequency, "phase": phase}
        terms = {name: as_numbers(name, value) for name, value in given.items()}
        dtype = real_dtype(amplitude, frequency, phase, offset)
        offset = as_numbers("offset", offset)
        shapes = {name: array.shape for name, array in terms.items()}
        if kind is not None:
            kind = checked("kind", kind, "a Kind", lambda x: np.isin(x, list(Kind)))
            shapes["kind"] = kind.shape
        try:
            shape = np.broadcast_shapes(*shapes.values(), (*offset.shape, 1))
        except ValueError:
            raise ValueError(
                f"the shapes {shapes} and offset {offset.shape} do not broadcast: the terms go "
                "on the last axis, which offset lacks"
            ) from None
        self._set(
            **{name: on_device(name, array, shape, dtype) for name, array in terms.items()},
            _kind=None if kind is None else on_device("kind", kind, shape, np.int32),
            offset=on_device("offset", offset, shape[:-1], dtype),
        )

    @classmethod
    def unchecked(cls, amplitude: Any, frequency: Any, phase: Any, kind: Any, offset: Any) -> Any:
        """A signal that holds exactly these leaves, in whatever layout they have."""
        return cls._unflatten((), (amplitude, frequency, phase, kind, offset))

    @property
    def kind(self) -> Int[Array, "*batch terms"]:
        """The `Kind` of each slot."""
        if self._kind is None:
            return jnp.full(jnp.shape(self.amplitude), int(Kind.COS), jnp.int32)
        return self._kind

    def __call__(self, t: Any) -> Float[Array, "..."]:
        """The values at the times `t`, shaped (*batch, *t.shape)."""
        times = as_numbers("t", t)
        return _values(self, on_device("t", times, times.shape, self.amplitude.dtype))

    def coefficients(self, indices: Any, period: Any) -> Complex[Array, "..."]:
        """c_n = (1/P) ∫ f(t) exp(-2πi n t/P) dt over (0, P), shaped (*batch, *indices.shape).

        `period` broadcasts against the batch.
        """
        indices, period = as_indices(indices), positive("period", period)
        period = on_device("period", period, period.shape, self.amplitude.dtype)
        values = _coefficients(self, period, CoefficientDomain(tuple(indices.ravel().tolist())))
        return values.reshape(values.shape[:-1] + indices.shape)

    def __repr__(self) -> str:
        names = ("amplitude", "frequency", "phase", "kind", "offset")
        return f"Signal({', '.join(f'{name}={getattr(self, name)}' for name in names)})"


def _terms(signal: Signal, batch: tuple[int, ...]) -> list[Array]:
    """Amplitude, frequency, phase and kind, each shaped (terms, signals); zeros in empty slots."""
    count, kind = signal.amplitude.shape[-1], signal.kind
    return [
        jnp.broadcast_to(jnp.where(is_kind(kind, Kind.EMPTY), 0, x), (*batch, count))
        .reshape(math.prod(batch), count)
        .T
        for x in (signal.amplitude, signal.frequency, signal.phase, kind)
    ]


@jax.jit
def _values(signal: Signal, t: Array) -> Array:
    batch = signal.offset.shape

    def add(values: Array, term: list[Array]) -> tuple[Array, None]:
        amplitude, frequency, phase, kind = (x[:, None] for x in term)
        hyperbolic = is_hyperbolic(kind)
        cycles = frequency * t.reshape(1, -1)
        cycles -= jnp.where(hyperbolic, 0, jnp.round(cycles))
        cos, sin = cos_sin_pi(2 * cycles + phase / math.pi, hyperbolic)
        return values + amplitude * jnp.where(is_kind(kind, Kind.SINH), sin, cos), None

    with varying_like((signal, t)):
        nothing = varying(jnp.zeros((math.prod(batch), t.size), t.dtype))
    values = lax.scan(add, nothing, _terms(signal, batch))[0]
    return (values + signal.offset.reshape(-1, 1)).reshape(batch + t.shape)


@functools.partial(jax.jit, static_argnums=2)
def _coefficients(signal: Signal, period: Array, domain: CoefficientDomain) -> Array:
    batch = jnp.broadcast_shapes(signal.offset.shape, period.shape)
    offset, period = (jnp.broadcast_to(x, batch).reshape(1, -1) for x in (signal.offset, period))
    amplitude, frequency, phase, kind = _terms(signal, batch)
    cycles, excess = frequency * period, product_error(frequency, period)
    u, v = to_weights(amplitude, phase + math.pi * excess, kind, cycles)
    sign = jnp.where(cycles < 0, -1, 1).astype(cycles.dtype)

    def add(halves: Array, term: tuple[Array, ...]) -> tuple[Array, None]:
        cycles, hyperbolic, excess, weights = (x[None] for x in term)
        return halves + domain.table(cycles, hyperbolic, weights, 0, excess).columns[0][0], None

    constant = jnp.where((np.array(domain.indices) == 0)[:, None], offset, 0)
    with varying_like((signal, period)):
        halves = varying(jnp.stack([constant, jnp.zeros_like(constant)]))
    terms = sign * cycles, is_hyperbolic(kind), sign * excess, jnp.stack([u, sign * v], axis=1)
    halves = lax.scan(add, halves, terms)[0]
    return lax.complex(*halves).T.reshape(*batch, len(domain.indices))
