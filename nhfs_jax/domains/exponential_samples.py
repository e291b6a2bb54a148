"""Evenly spaced samples of damped or complex terms.

An imaginary part is a real sample whose phase is a quarter turn behind, so it is one more row.
With h = π(k - o)/N for any origin o, and Y_k the mean of the signal times exp(-2πi k x),

    (-1)^k Y_k cos h = Σ R / (tan h - C),        C = tan(π(p - o)/N).

A real signal has the poles of both p and -conj p.
"""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.lanes import divide, resized, stacked
from ..backend.workarounds import computed_once
from ..numerics.pairs import Complex
from ..numerics.sums import sum_along
from ..numerics.trig import cos_sin_pi
from . import complex_dirichlet
from .domain import NODES_BELOW, Nodes, Stretch
from .in_time import LEAST_SEEN, decays_to_try
from .samples import SampleDomain, Table

_OFF_MIDDLE = 0.137  # cycles from the nodes' middle to the origin, so no likely pole is infinite


@dataclasses.dataclass(frozen=True)
class ExponentialSamples(SampleDomain):
    is_complex: bool = False
    damped: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__.update(
            node_count=self.capacity,
            support_count=self.capacity - self.has_offset,
            fastest=self.size,
            trial_decays=decays_to_try(self.capacity, self.damped),
        )
        if self.is_complex:
            self.__dict__.update(lowest=-math.inf, highest=math.inf)

    def wrapped(self, cycles: Array) -> Array:
        if not self.is_complex:
            return cycles
        return cycles - self.size * jnp.floor(lax.stop_gradient(cycles) / self.size + 0.5)

    def within(self, stretch: Stretch, cycles: Array) -> Array:
        middle = stretch.first.astype(cycles.dtype)[None] + self.stretch_length / 2
        return super().within(stretch, middle + self.wrapped(cycles - middle))

    def rows(self, numbers: Array) -> Array:
        coarse, fine = self._times_shape
        parts = jnp.split(numbers, 1 + self.is_complex)
        runs = stacked(
            *(resized(x, coarse * fine).reshape(coarse, fine, -1) for x in parts), axis=1
        )
        rows = runs.reshape(*self._shape, -1) * self._row_scale(numbers.dtype)
        return rows.reshape(1, -1, rows.shape[-1])

    def times_i(self, rows: Array) -> Array:
        runs = rows.reshape(-1, 2 * self._shape[1], rows.shape[-1])
        return super().times_i(runs).reshape(rows.shape)

    def _unfolded(self, rows: Array) -> Array:
        rows = rows.reshape(*self._shape, -1) * divide(1.0, self._row_scale(rows.dtype))
        samples = lax.complex(rows[::2], rows[1::2]) if self.is_complex else rows
        return samples.reshape(-1, rows.shape[-1]).T

    def table(
        self, cycles: Array, decay: Array | None, hyperbolic: Array | None, live: Array, order: int
    ) -> Table:
        table = super().table(cycles, None, None, live, order)
        coarse, fine = table.coarse, table.fine
        if decay is not None:
            rate = -2 * math.pi * decay[:, None]
            starts, steps = (jnp.asarray(x)[None, :, None] for x in self._times(cycles.dtype))
            # Rows beyond the window count for nothing, but must stay finite.
            exponent = rate * jnp.minimum(starts, 0.5) - jnp.abs(lax.stop_gradient(rate)) / 2
            envelopes = computed_once((jnp.exp(exponent), jnp.exp(rate * steps)))
            coarse, fine = coarse * envelopes[0][:, None], fine * envelopes[1][:, None]
        if self.is_complex:
            behind = stacked(coarse[:, 1], -coarse[:, 0], axis=1)
            coarse = stacked(coarse, behind, axis=3).reshape(len(cycles), 2, -1, cycles.shape[-1])
        coarse, fine = computed_once((coarse, fine))
        return table._replace(coarse=coarse, fine=fine, decay=decay)

    def inner_products(self, table: Table) -> tuple[Array, ...]:
        decay = jnp.zeros_like(table.cycles) if table.decay is None else table.decay
        return complex_dirichlet.inner_products(
            table.cycles, decay, table.live, self.size, self.is_complex
        )

    def _nodes(self, first: Array, count: int) -> tuple[Nodes, Array, Array]:
        """So many nodes from `first`, with their k and cos h. Those that repeat get no weight."""
        row = np.arange(count, dtype=first.dtype)[:, None]
        middle = (jnp.minimum(self.size, jnp.full_like(first, count)) - 1) / 2 + _OFF_MIDDLE
        k, turns = first[None] + row, (jnp.minimum(row, self.size - 1) - middle[None]) / self.size
        cos, sin = computed_once(cos_sin_pi(turns))
        counts = (row < self.size) & ((k % self.size != 0) | (not self.has_offset))
        position = sin / cos * (self.size / math.pi) + jnp.maximum(row + 1 - self.size, 0)
        weight = jnp.broadcast_to(jnp.where(counts, 1 / cos, 0), (2, *k.shape))
        before = 2 * position[:1] - position[1:2] if count > 1 else position - 1
        return Nodes(position, jnp.zeros_like(k), weight, first + middle, before), k, cos

    def modified(self, rows: Array) -> tuple[Nodes, Array]:
        nodes, k, cos = self._nodes(jnp.full(1, -(self.size // 2), rows.dtype), self.size)
        spectrum = jnp.fft.fftshift(jnp.fft.fft(self._unfolded(rows)[:, : self.size]), axes=1).T
        turn = Complex(*cos_sin_pi(-k / self.size))
        values = Complex(spectrum.real, spectrum.imag).times(turn).scaled(cos / self.size)
        return nodes, stacked(*values)

    def stretch_from(self, cycles: Array) -> Stretch:
        if self.stretch_length == self.node_count:
            first, far = jnp.zeros_like(cycles) - self.size // 2, jnp.full_like(cycles, np.inf)
            return Stretch(first.astype(np.int32), -far, far)
        first = jnp.floor(jnp.clip(cycles, -self.size, self.size)) - NODES_BELOW
        return Stretch(first.astype(np.int32), first, first + self.stretch_length - 1)

    def modified_on(self, rows: Array, stretch: Stretch) -> tuple[Nodes, Array]:
        nodes, k, cos = self._nodes(stretch.first.astype(rows.dtype), self.stretch_length)
        factor = (1 - 2 * (k % 2)) * cos
        table = self.table(k, None, None, stacked(factor, -factor, axis=1), 0)
        return nodes, jnp.swapaxes(self.correlate(table, rows, 0), 0, 1)

    def cycles(self, poles: Complex, nodes: Nodes) -> Complex:
        """By the complex arc tangent."""
        x, y = poles.scaled(math.pi / self.size)
        real = jnp.arctan2(2 * x, 1 - x * x - y * y) / 2
        imag = jnp.log1p(4 * y / (x * x + (1 - y) ** 2)) / 4
        return Complex(
            nodes.origin[None] + real * (self.size / math.pi), imag * (self.size / math.pi)
        )

    def periodogram(self, rows: Array) -> Array:
        samples = self._unfolded(rows)
        return self._powers(samples, np.ones((1, samples.shape[1]), rows.dtype))[0]

    def _powers(self, samples: Array, envelopes: Any) -> Array:
        """The periodogram of the samples under each envelope."""

        def padded(x: Array) -> Array:
            return computed_once(resized(x.T, self._padded).T)

        if self.is_complex:  # alternating signs put the negative frequencies first
            envelopes *= 1 - 2 * (np.arange(samples.shape[1], dtype=envelopes.dtype)[None] % 2)
        envelopes = padded(jnp.asarray(envelopes))[:, None]
        real = padded(samples.real)[None] * envelopes
        if self.is_complex:
            spectrum = jnp.fft.fft(lax.complex(real, padded(samples.imag)[None] * envelopes))
        else:
            spectrum = jnp.fft.rfft(real)
        power = (spectrum.real**2 + spectrum.imag**2) * ((2 - self.is_complex) / self.size**2)
        return jnp.swapaxes(power, 1, 2)

    def periodograms(self, rows: Array, observed: Array | None) -> Array:
        if not self.damped:
            return super().periodograms(rows, observed)
        samples = self._unfolded(rows)
        time = np.arange(samples.shape[1], dtype=rows.dtype)[:, None] / self.size
        rate = -2 * math.pi * np.array(self.trial_decays, rows.dtype)[:, None, None]
        envelope = jnp.where(time[None] < 1 - 0.5 / self.size, jnp.exp(rate * time[None]), 0)
        seen = (
            envelope
            if observed is None
            else envelope * (self._unfolded(observed) != 0).T[None].astype(rows.dtype)
        )
        energy = sum_along(seen**2, 1)
        # Next to an undamped term, as `periodogram` leaves the share that is observed to others.
        share = divide(energy[:1], jnp.maximum(energy, LEAST_SEEN * sum_along(envelope**2, 1)))
        return self._powers(samples, envelope[..., 0]) * share[:, None]

    def grid(self, like: Array) -> Array:
        if not self.is_complex:
            return super().grid(like)
        points = lax.broadcasted_iota(like.dtype, (self._padded, 1), 0)
        return self.grid_step * (points - self._padded // 2)

    def full_grid(self) -> np.ndarray:
        if not self.is_complex:
            return super().full_grid()
        return (np.arange(self._padded) - self._padded // 2) * (self.capacity / self._padded)
