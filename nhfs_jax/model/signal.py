"""A sum of terms: its values and its Fourier coefficients."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact, Int

from ..backend.control import varying, varying_like
from ..backend.in_numpy.calls import jit
from ..domains.coefficients import CoefficientDomain
from ..domains.exponential_coefficients import ExponentialCoefficients
from ..numerics.trig import cos_sin_pi, product_error
from .arrays import as_indices, as_numbers, checked, is_traced, on_device, positive, real_dtype
from .tree import Tree
from .weights import Kind, is_hyperbolic, is_kind, to_weights

__all__ = ["Kind", "Signal"]

_MOST_UNROLLED = 8  # terms


class Signal(Tree):
    """f(t) = offset + Σ amplitude · cos(2π frequency t + phase), or cosh or sinh by `kind`.

    Each term is multiplied by exp(-decay · t), if `decay` is given. A term of `Kind.EXP` is
    amplitude · exp(i (2π frequency t + phase)); with one, or with a complex offset, f is complex.

    The terms lie on the last axis, and any leading axes are a batch. Arguments broadcast.

    Examples:
        >>> import nhfs_jax as nhfs
        >>> signal = nhfs.Signal(amplitude=[2.0, 1.0], frequency=[1.0, 2.5], phase=0.0)
        >>> print(signal([0.0, 1.0]))
        [3. 1.]
    """

    amplitude: Float[Array, "*batch terms"]
    frequency: Float[Array, "*batch terms"]
    phase: Float[Array, "*batch terms"]
    offset: Inexact[Array, "*batch"]
    _kind: Int[Array, "*batch terms"] | None  # None leaves no integer in the way of `jax.grad`
    _decay: Float[Array, "*batch terms"] | None

    _leaves = ("amplitude", "frequency", "phase", "_kind", "offset", "_decay")

    def __init__(
        self,
        amplitude: Any,
        frequency: Any,
        phase: Any,
        kind: Any = None,
        offset: Any = 0.0,
        decay: Any = None,
    ) -> None:
        given = {"amplitude": amplitude, "frequency": frequency, "phase": phase}
        given |= {} if decay is None else {"decay": decay}
        terms = {name: as_numbers(name, value) for name, value in given.items()}
        dtype = real_dtype(*given.values(), offset)
        offset = as_numbers("offset", offset, "biufc")
        is_complex = np.iscomplexobj(offset)
        shapes = {name: array.shape for name, array in terms.items()}
        if kind is not None:
            kind = checked("kind", kind, "a Kind", lambda x: np.isin(x, list(Kind)))
            shapes["kind"] = kind.shape
            is_complex |= not is_traced(kind) and bool(np.any(np.asarray(kind) == Kind.EXP))
        try:
            shape = np.broadcast_shapes(*shapes.values(), (*offset.shape, 1))
        except ValueError:
            raise ValueError(
                f"the shapes {shapes} and offset {offset.shape} do not broadcast: the terms go "
                "on the last axis, which offset lacks"
            ) from None
        terms = {name: on_device(name, array, shape, dtype) for name, array in terms.items()}
        offset_dtype = np.result_type(dtype, np.complex64) if is_complex else dtype
        self._set(
            _decay=terms.pop("decay", None),
            **terms,
            _kind=None if kind is None else on_device("kind", kind, shape, np.int32),
            offset=on_device("offset", offset, shape[:-1], offset_dtype),
        )

    @classmethod
    def unchecked(
        cls, amplitude: Any, frequency: Any, phase: Any, kind: Any, offset: Any, decay: Any = None
    ) -> Any:
        """A signal that holds exactly these leaves, in whatever layout they have."""
        return cls._unflatten((), (amplitude, frequency, phase, kind, offset, decay))

    def replacing(self, **leaves: Any) -> "Signal":
        """With other leaves, named as for `unchecked`."""
        own = {name.lstrip("_"): getattr(self, name) for name in self._leaves}
        return self.unchecked(**own | leaves)

    @property
    def params(self) -> dict[str, Array]:
        """Its float arrays, by field: what `jax.grad`, `ravel_pytree` and optimisers can take."""
        names = "amplitude", "frequency", "phase", "offset", *["decay"] * self.damped
        return {name: getattr(self, name) for name in names}

    def with_params(self, params: Mapping[str, Any]) -> "Signal":
        """The same kinds of term, with some or all of `params` replaced."""
        if unknown := set(params) - {*self.params, "decay"}:
            raise ValueError(f"params holds {sorted(unknown)}, but a Signal has {[*self.params]}")
        signal = Signal(**{**self.params, **params}, kind=self._kind)
        if self.is_complex and not signal.is_complex:  # a traced kind cannot tell
            return signal.replacing(offset=lax.complex(signal.offset, 0 * signal.offset))
        return signal

    @property
    def damped(self) -> bool:
        """Whether the signal carries decays, even if they are 0."""
        return self._decay is not None

    @property
    def is_complex(self) -> bool:
        """Whether its values are complex."""
        return bool(jnp.iscomplexobj(self.offset))

    @property
    def decay(self) -> Float[Array, "*batch terms"]:
        """Zeros if the signal carries none."""
        return jnp.zeros_like(self.amplitude) if self._decay is None else self._decay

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

    def at_own_times(self, t: Array) -> Array:
        """The values for times shaped (*batch, length): each signal's at its own."""
        return _values(self, t, own_times=True)

    def coefficients(self, indices: Any, period: Any) -> Complex[Array, "..."]:
        """c_n = (1/P) ∫ f(t) exp(-2πi n t/P) dt over (0, P), shaped (*batch, *indices.shape).

        `period` broadcasts against the batch.
        """
        indices, period = as_indices(indices), positive("period", period)
        period = on_device("period", period, period.shape, self.amplitude.dtype)
        general = self.damped or self.is_complex
        find = _from_exponentials if general else _coefficients
        values = find(self, period, indices=tuple(indices.ravel().tolist()))
        return values.reshape(values.shape[:-1] + indices.shape)

    def __repr__(self) -> str:
        leaves = ((name.lstrip("_"), getattr(self, name)) for name in self._leaves)
        return f"Signal({', '.join(f'{name}={x}' for name, x in leaves if x is not None)})"


def values_for_slopes(signal: Signal, t: Array) -> Array:
    """`signal(t)`, for a program that differentiates it. A loop would store each term's parts."""
    return _values(signal, t, unrolled=signal.amplitude.shape[-1] <= _MOST_UNROLLED)


def _terms(signal: Signal, batch: tuple[int, ...]) -> list[Array]:
    """Amplitude, frequency, phase, kind and decay, as (terms, signals); zeros in empty slots."""
    count, kind = signal.amplitude.shape[-1], signal.kind
    return [
        jnp.broadcast_to(jnp.where(is_kind(kind, Kind.EMPTY), 0, x), (*batch, count))
        .reshape(math.prod(batch), count)
        .T
        for x in (signal.amplitude, signal.frequency, signal.phase, kind, signal.decay)
    ]


@jit
def _values(signal: Signal, t: Array, *, own_times: bool = False, unrolled: bool = False) -> Array:
    batch = signal.offset.shape
    shape = t.shape if own_times else batch + t.shape
    t = t.reshape(math.prod(batch), shape[-1]) if own_times else t.reshape(1, t.size)

    def add(values: Array, term: list[Array]) -> tuple[Array, None]:
        amplitude, frequency, phase, kind, decay = (x[:, None] for x in term)
        hyperbolic = is_hyperbolic(kind)
        cycles = frequency * t
        cycles -= jnp.where(hyperbolic, 0, jnp.round(cycles))
        cos, sin = cos_sin_pi(2 * cycles + phase / math.pi, hyperbolic)
        if signal.damped:
            amplitude = amplitude * jnp.exp(-decay * t)
        value = amplitude * jnp.where(is_kind(kind, Kind.SINH), sin, cos)
        if signal.is_complex:
            return values + lax.complex(
                value, jnp.where(is_kind(kind, Kind.EXP), amplitude * sin, 0)
            ), None
        # A traced `kind` cannot make the signal complex: that takes a complex offset.
        return values + jnp.where(is_kind(kind, Kind.EXP), jnp.nan, value), None

    with varying_like((signal, t)):
        nothing = varying(jnp.zeros((math.prod(batch), t.shape[1]), signal.offset.dtype))
    terms = _terms(signal, batch)
    if unrolled:
        values = functools.reduce(
            lambda x, own: add(x, list(own))[0], zip(*terms, strict=True), nothing
        )
    else:
        values = lax.scan(add, nothing, terms)[0]
    return (values + signal.offset.reshape(-1, 1)).reshape(shape)


@jit
def _coefficients(signal: Signal, period: Array, *, indices: tuple[int, ...]) -> Array:
    domain = CoefficientDomain(indices)
    batch = jnp.broadcast_shapes(signal.offset.shape, period.shape)
    offset, period = (jnp.broadcast_to(x, batch).reshape(1, -1) for x in (signal.offset, period))
    amplitude, frequency, phase, kind, _ = _terms(signal, batch)
    amplitude = jnp.where(is_kind(kind, Kind.EXP), jnp.nan, amplitude)
    cycles, excess = frequency * period, product_error(frequency, period)
    u, v = to_weights(amplitude, phase + math.pi * excess, kind, cycles)
    sign = jnp.where(cycles < 0, -1, 1).astype(cycles.dtype)

    def add(halves: Array, term: tuple[Array, ...]) -> tuple[Array, None]:
        cycles, hyperbolic, excess, weights = (x[None] for x in term)
        return halves + domain.table(cycles, None, hyperbolic, weights, 0, excess).columns[0][
            0
        ], None

    constant = jnp.where((np.array(domain.indices) == 0)[:, None], offset, 0)
    with varying_like((signal, period)):
        halves = varying(jnp.stack([constant, jnp.zeros_like(constant)]))
    terms = sign * cycles, is_hyperbolic(kind), sign * excess, jnp.stack([u, sign * v], axis=1)
    halves = lax.scan(add, halves, terms)[0]
    return lax.complex(*halves).T.reshape(*batch, len(domain.indices))


@jit
def _from_exponentials(signal: Signal, period: Array, *, indices: tuple[int, ...]) -> Array:
    """The coefficients of any signal: each term is the sum of two complex exponentials."""
    domain = ExponentialCoefficients(indices, is_complex=True, damped=True)
    batch = jnp.broadcast_shapes(signal.offset.shape, period.shape)
    offset, period = (jnp.broadcast_to(x, batch).reshape(1, -1) for x in (signal.offset, period))
    amplitude, frequency, phase, kind, decay = _terms(signal, batch)
    hyperbolic, alone = is_hyperbolic(kind), is_kind(kind, Kind.EXP)

    def half(sign: int) -> list[Array]:
        cycles, angle = sign * frequency * period, sign * phase
        delta = decay * period / (2 * math.pi) - jnp.where(hyperbolic, cycles, 0)
        growth = math.pi * (jnp.abs(lax.stop_gradient(delta)) - delta)
        size = jnp.where(alone, (1 + sign) / 2 * amplitude, amplitude / 2)
        size = jnp.where(is_kind(kind, Kind.SINH), sign * size, size)
        size *= jnp.exp(growth + jnp.where(hyperbolic, angle, 0))
        excess = sign * product_error(frequency, period)
        cycles, angle, excess = (jnp.where(hyperbolic, 0, x) for x in (cycles, angle, excess))
        weights = to_weights(
            size, angle + math.pi * excess, jnp.minimum(kind, int(Kind.COS)), cycles
        )
        return [cycles, delta, excess, jnp.stack(weights, axis=1)]

    def add(rows: Array, term: list[Array]) -> tuple[Array, None]:
        cycles, delta, excess, weights = (x[None] for x in term)
        columns = domain.table(cycles, delta, jnp.zeros_like(cycles, bool), weights, 0, excess)[0]
        return rows + columns[0, 0] + columns[0, 1], None

    constant = jnp.where((np.array(indices) == 0)[:, None], offset, 0)
    with varying_like((signal, period)):
        rows = varying(jnp.concatenate([constant.real, constant.imag]))
    terms = [jnp.concatenate(pair) for pair in zip(half(1), half(-1), strict=True)]
    rows = lax.scan(add, rows, terms)[0]
    return lax.complex(*jnp.split(rows, 2)).T.reshape(*batch, len(indices))
