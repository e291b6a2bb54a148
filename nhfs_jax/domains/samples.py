"""Evenly spaced samples as data, folded about the middle of the window unless they are masked."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..backend.control import Index
from ..backend.lanes import divide, pick, positions, resized, stacked
from ..backend.workarounds import computed_once
from ..numerics.pairs import Complex
from ..numerics.sums import contract, sum_along
from ..numerics.trig import harmonics, waves
from . import dirichlet
from .domain import (
    NODES_BELOW,
    Nodes,
    Stretch,
    in_slope,
    real_or_imaginary,
    two_close_poles,
)
from .in_time import TimeDomain, bucket

_ROWS_IN_PIECE = 2048


class Table(NamedTuple):
    """Terms on a coarse and a fine grid of times, whose sums are the times of the rows.

    Angle addition gives N rows from these 2√N sines, and turns a pass over the rows into a product
    of matrices.
    """

    coarse: Float[Array, "slots 2 coarse lanes"]  # the even and the odd function
    fine: Float[Array, "slots 2 fine lanes"]
    sign: Float[Array, "slots lanes"]  # their second derivatives in the angle are sign · themselves
    live: Float[Array, "slots 2 lanes"]
    cycles: Float[Array, "slots lanes"]
    decay: Float[Array, "slots lanes"] | None = None

    def mixing(self, order: int) -> Float[Array, "slots 2 2 coarse lanes"]:
        """The factor of each fine function in a derivative of each half."""
        sign = self.sign[:, None]
        even, odd = self.coarse[:, 0], self.coarse[:, 1]
        halves = stacked(even, sign * odd, axis=1), stacked(odd, even, axis=1)
        for _ in range(order):
            halves = sign[:, None] * halves[1], halves[0]
        live = in_slope(self.live, order, self.decay is not None)
        return stacked(*halves, axis=1) * live[:, :, None, None]


@dataclasses.dataclass(frozen=True)
class SampleDomain(TimeDomain):
    """Rows are scaled so that a squared length is the mean square over the window."""

    capacity: int
    masked: bool
    size: Any  # the number of samples; None in a shared domain, and traced in its kernels
    has_offset: bool = True

    def __post_init__(self) -> None:
        rows = -(-self.capacity // 2) if self._folded else self.capacity
        fine = 2 ** round(math.log2(rows) / 2)
        pieces = -(-rows // max(_ROWS_IN_PIECE, fine))
        # Gaps put fringes of nearly equal height beside a peak, so they need a finer search.
        padded = (8 if self.masked else 2) * self.capacity
        figures = {
            "blocks": 2 if self._folded else 1,
            "has_closed_form": not self.masked,
            "hides_constant": self.has_offset,
            "node_count": self.capacity // 2,
            "support_count": (self.capacity - 1) // 2,
            "pieces": pieces,
            "_times_shape": (pieces * -(-rows // (fine * pieces)), fine),  # spare rows hold zeros
            "_padded": padded,
        }
        if self.size is not None:
            figures |= {
                "row_variance": 1 / self.size,
                "lag": 1 / self.size,
                "nyquist": self.size / 2,
                "highest": self.size / 2 - 1.5,
                "grid_step": self.size / padded,
                "filled": self.size / self.capacity,
            }
        self.__dict__.update(figures)

    _times_shape: tuple[int, int] = dataclasses.field(init=False, repr=False)  # coarse and fine
    _padded: int = dataclasses.field(init=False, repr=False)  # the length of the periodogram's FFT

    @property
    def _folded(self) -> bool:
        return not (self.masked or self.is_exponential)

    @property
    def _shape(self) -> tuple[int, int]:
        """That of the rows. A coarse time has a run of them for each part of a complex signal."""
        return self._times_shape[0] * (1 + self.is_complex), self._times_shape[1]

    def shared(self) -> Self:
        return dataclasses.replace(self, capacity=bucket(self.capacity), size=None)

    def sized(self, length: Array) -> Self:
        if self.size is not None:
            return self
        return dataclasses.replace(self, size=jnp.maximum(jnp.max(length), 1))

    @property
    def _first(self) -> Any:
        """The sample in row 0."""
        return self.size // 2 if self._folded else 0

    def _times(self, dtype: Any) -> tuple[Any, Any]:
        coarse, fine = (np.arange(n, dtype=dtype) for n in self._times_shape)
        origin = self._first - (self.size - 1) / 2
        return (origin + len(fine) * coarse) / self.size, fine / self.size

    def _row_scale(self, dtype: Any, order: int = 0) -> Float[Array, "coarse fine 1"]:
        """√(the number of samples that a row stands for / size), times (2πx)^order."""
        row = np.arange(math.prod(self._times_shape), dtype=dtype).reshape(self._times_shape)
        sample = self._first + np.repeat(row, 1 + self.is_complex, axis=0)
        paired = (2 * sample != self.size - 1) & self._folded
        share = jnp.where(sample < self.size, 1 + paired.astype(dtype), 0) / self.size
        angle = (2 * sample - (self.size - 1)) * (math.pi / self.size)
        return computed_once(jnp.sqrt(share) * angle**order)[..., None]

    def _observed(self, values: Array, mask: Array | None) -> Array:
        return positions(values).astype(values.real.dtype) < self.size if mask is None else mask

    def rows(self, numbers: Array) -> Array:
        count = math.prod(self._shape)
        scale = self._row_scale(numbers.dtype).reshape(1, count, 1)
        if not self._folded:
            return resized(numbers, count)[None] * scale
        padded = jnp.pad(numbers, ((count, count), (0, 0)))
        first, size = (jnp.asarray(x).astype(np.int32) for x in (self._first, self.size))
        later = lax.dynamic_slice_in_dim(padded, count + first, count)
        earlier = lax.dynamic_slice_in_dim(padded, size - first, count)[::-1]
        return stacked(later + earlier, later - earlier) * (scale / 2)

    def constant_part(self, rows: Array) -> Array:
        mean = jnp.sum(self._unfolded(rows), axis=1) / self.size
        return stacked(mean.real, mean.imag)

    def _unfolded(self, rows: Array) -> Array:
        """The samples on the last axis: about the middle if folded, or else from the start."""
        halves = rows * divide(1.0, self._row_scale(rows.dtype)).reshape(1, -1, 1)
        if not self._folded:
            return halves[0].T
        earlier, later = halves[0] - halves[1], halves[0] + halves[1]
        earlier = jnp.where(self.size % 2 == 1, resized(earlier[1:], len(later)), earlier)
        return jnp.concatenate([earlier[::-1], later]).T

    def slope(self, numbers: Array) -> Array:
        return sum_along(jnp.diff(numbers, axis=0) ** 2) * (self.size / 16)

    def table(
        self, cycles: Array, decay: Array | None, hyperbolic: Array | None, live: Array, order: int
    ) -> Table:
        """With None for `hyperbolic` if no term can be."""
        times = computed_once(jnp.concatenate(self._times(cycles.dtype)))[None, :, None]
        cycles, hyperbolic, live = computed_once((cycles, hyperbolic, live))
        flags = None if hyperbolic is None else hyperbolic[:, None]
        both = waves(2 * times * cycles[:, None], flags)
        coarse, fine = jnp.split(stacked(*both, axis=1), [self._times_shape[0]], axis=2)
        sign = jnp.full_like(cycles, -1)
        sign = sign if hyperbolic is None else jnp.where(hyperbolic, 1, sign)
        return Table(*computed_once((coarse, fine, sign)), live, cycles)

    def columns(self, table: Table, order: int, piece: Index) -> Array:
        size = self._shape[0] // self.pieces
        mixing = lax.dynamic_slice_in_dim(table.mixing(order), piece * size, size, axis=3)
        scale = lax.dynamic_slice_in_dim(self._row_scale(mixing.dtype, order), piece * size, size)
        parts = (mixing[:, :, k, :, None] * table.fine[:, None, k, None] for k in (0, 1))
        columns = (next(parts) + next(parts)) * scale[None, None]
        return computed_once(columns).reshape(len(mixing), 2, -1, mixing.shape[-1])

    def synthesize(self, table: Table, weights: Array, order: int) -> Array:
        factors = table.mixing(order) * weights[:, :, None, None]
        if not self._folded:
            factors = factors[:, :1] + factors[:, 1:]
        factors = computed_once(jnp.swapaxes(factors, 1, 2))
        rows = contract(
            "sha,sb->hab", *(x.reshape(-1, *x.shape[2:]) for x in (factors, table.fine))
        )
        rows *= self._row_scale(rows.dtype, order)[None]
        return rows.reshape(self.blocks, -1, rows.shape[-1])

    def correlate(self, table: Table, rows: Array, order: int) -> Array:
        rows = rows.reshape(len(rows), *self._shape, rows.shape[-1])
        rows = computed_once(rows * self._row_scale(rows.dtype, order)[None])
        parts = contract("hab,kcb->khca", rows, table.fine)
        mixing = table.mixing(order)
        return contract("khca,khca->kh", jnp.broadcast_to(parts, mixing.shape), mixing)

    def inner_products(self, table: Table) -> tuple[Array, ...]:
        return dirichlet.inner_products(table.cycles, table.live, self.size)

    def row_table(self, dtype: Any) -> tuple[Any, Any, Any]:
        """The abscissa is 2πx."""
        scale = self._row_scale(dtype).ravel()
        sample = self._first + np.arange(len(scale), dtype=dtype)
        angle = (2 * sample - (self.size - 1)) * (math.pi / self.size)
        return angle, stacked(scale, scale), stacked(scale, 0 * scale)

    def modified(self, rows: Array) -> tuple[Nodes, Array]:
        """With Y = X_k exp(-ih) / N for the DFT X and h = πk/N: (Re Y / cos h, Im Y / sin h)."""
        k, dtype = np.arange(1, self.size // 2 + 1), rows.dtype
        cos, sin = np.sin(np.pi * (self.size / 2 - k) / self.size), np.sin(np.pi * k / self.size)
        samples = self._unfolded(rows)
        start = samples.shape[1] // 2 - self._first if self._folded else 0
        spectrum = jnp.fft.rfft(samples[:, start : start + self.size]).T[1:]
        real, imag = jnp.real(spectrum) / self.size, jnp.imag(spectrum) / self.size
        tan, cot = (x.astype(dtype)[:, None] for x in (sin / np.where(cos, cos, np.inf), cos / sin))
        correction = np.where(sin > cos, (1 - sin**2) - cos**2, 0)
        weight = math.sqrt(2) * np.stack([cos, sin])
        nodes = Nodes.rounded(self._zoom * sin**2, self._zoom * correction, weight, dtype)
        return nodes, stacked(real + imag * tan, imag * cot - real)

    @property
    def _zoom(self) -> float:
        """A power of two that makes the first positions of order 1, whatever the length."""
        return 4.0 ** round(math.log2(self.capacity / math.pi))

    def stretch_from(self, cycles: Array) -> Stretch:
        last = jnp.maximum(self.size // 2 - self.stretch_length, jnp.zeros_like(cycles))
        first = jnp.clip(jnp.floor(cycles) - NODES_BELOW, 0, last)
        return Stretch(
            first.astype(np.int32),
            jnp.where(first > 0, first + 1, -np.inf),
            jnp.where(first < last, first + self.stretch_length, np.inf),
        )

    def modified_on(self, rows: Array, stretch: Stretch) -> tuple[Nodes, Array]:
        """The same values, from the data's products with the terms of k whole cycles."""
        origin = stretch.first.astype(rows.dtype)
        k = origin[None] + np.arange(1, self.stretch_length + 1, dtype=rows.dtype)[:, None]
        sign = jnp.where(2 * k <= self.size, 1 - 2 * (k % 2), 0)
        table = self.table(k, None, None, stacked(sign, sign, axis=1), 0)
        products = self.correlate(table, rows, 0)

        half_turns = stacked(self.size / 2 - k, k, k - origin[None], k + origin[None]) / self.size
        cos, sin, below, above = waves(half_turns, None)[1]
        factor = stacked(cos, sin) * jnp.abs(sign)[None]
        position = self._zoom * below * above
        nodes = Nodes(position, jnp.zeros_like(k), math.sqrt(2) * factor, origin)
        return nodes, divide(jnp.swapaxes(products, 0, 1), factor)

    def cycles(self, poles: Complex, nodes: Nodes) -> Complex:
        square = two_close_poles(poles) / self._zoom
        square += jnp.sin(nodes.origin * (math.pi / self.size))[None] ** 2
        root = jnp.sqrt(jnp.abs(square))
        angle = jnp.where(square < 0, jnp.arcsinh(root), jnp.arcsin(jnp.minimum(root, 1)))
        return real_or_imaginary(angle * (self.size / math.pi), square)

    def periodogram(self, rows: Array) -> Array:
        spectrum = jnp.fft.rfft(self._unfolded(rows), self._padded)
        return (jnp.real(spectrum) ** 2 + jnp.imag(spectrum) ** 2).T * (2 / self.size**2)

    def grid(self, like: Array) -> Array:
        return self.grid_step * lax.broadcasted_iota(like.dtype, (self._padded // 2 + 1, 1), 0)

    def full_grid(self) -> np.ndarray:
        return np.arange(self._padded // 2 + 1) * (self.capacity / self._padded)

    def sequence(self, rows: Array) -> Array:
        samples = self._unfolded(rows * self.size**-0.5).T
        if self._folded:
            start = len(samples) // 2 - jnp.asarray(self._first).astype(np.int32)
            padded = resized(samples, len(samples) + self.capacity)
            samples = lax.dynamic_slice_in_dim(padded, start, self.capacity)
        return stacked(samples.real, samples.imag) if self.is_complex else samples[None]

    def coverage(self, observed: Array | None, until: Array) -> Array:
        share = until + 0.5
        if observed is not None:
            seen = (self._unfolded(observed) != 0).T.astype(until.dtype)
            last = jnp.round(share * self.size).astype(np.int32)
            share = pick(jnp.pad(jnp.cumsum(seen, axis=0), ((1, 0), (0, 0))), last) / self.size
        return share / (2 - self.is_complex)

    def lagged(self, cycles: Array, lags: int) -> Complex:
        return Complex(*harmonics(cycles / self.nyquist, lags))

    def _enveloped(self, samples: Array, decay: Array | None) -> Array:
        if decay is None:
            return samples
        time = jnp.minimum(np.arange(samples.shape[1], dtype=decay.dtype) / self.size, 1)
        exponent = -2 * math.pi * (decay[:, None] * time[None] - jnp.minimum(decay, 0)[:, None])
        return samples * jnp.exp(exponent).astype(samples.dtype)

    def transform(self, rows: Array, decay: Array | None) -> Complex:
        samples = self._enveloped(self._unfolded(rows), decay)
        if self.is_complex:
            spectrum = jnp.fft.fftshift(jnp.fft.fft(samples, self._padded), axes=1)
        else:
            spectrum = jnp.fft.rfft(samples, self._padded)
        return Complex(spectrum.real.T, spectrum.imag.T).scaled(1 / self.size)

    def self_products(self, observed: Array | None, decay: Array | None) -> tuple[Array, Complex]:
        assert observed is not None
        seen = (self._unfolded(observed) != 0).astype(observed.dtype)
        squares = self._enveloped(seen, decay) ** 2 / self.size
        energy = jnp.sum(squares, axis=1)
        if self.is_complex:  # a term's two functions stay at right angles under any mask
            return energy, Complex(0 * energy[None], 0 * energy[None])
        doubled = jnp.fft.fft(squares, self._padded // 2).T
        doubled = jnp.concatenate([doubled, doubled[:1]])
        return energy, Complex(doubled.real, doubled.imag)
