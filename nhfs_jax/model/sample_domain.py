"""Evenly spaced samples as data, folded about the middle of the window unless they are masked."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.lanes import by_half, max_rows, sum_rows
from ..numerics.roots import Complex
from ..numerics.trig import cos_sin_pi
from .domain import Domain, Nodes


class _Table(NamedTuple):
    """One term on a coarse and a fine grid of times, whose sums are the times of the samples.

    Angle addition gives N samples from these 2√N sines.
    """

    value: Array  # the even and the odd function on the coarse grid
    turn: Array  # their derivatives in the angle
    sign: Array  # their second derivatives are sign · value
    cos: Array  # on the fine grid
    sin: Array


@dataclasses.dataclass(frozen=True)
class SampleDomain(Domain):
    """Rows are scaled so that a squared length is the mean square over the window."""

    size: int
    masked: bool

    has_offset = True

    def __post_init__(self) -> None:
        # Gaps put fringes of nearly equal height beside a peak, so they need a finer search.
        padded = 2 ** math.ceil(math.log2((8 if self.masked else 2) * self.size))
        static = {
            "blocks": 1 if self.masked else 2,
            "row_variance": 1 / self.size,
            "centre": (self.size - 1) / (2 * self.size),
            "nyquist": self.size / 2,
            "grid_step": self.size / padded,
        }
        for name, value in static.items():
            object.__setattr__(self, name, value)

    @property
    def _first(self) -> int:
        """The sample in row 0."""
        return 0 if self.masked else self.size // 2

    @property
    def _shape(self) -> tuple[int, int]:
        """The sizes of the coarse and the fine grid. Rows past the last sample hold zeros."""
        rows = self.size - self._first
        fine = 2 ** round(math.log2(rows) / 2)
        return -(-rows // fine), fine

    @property
    def _times(self) -> tuple[np.ndarray, np.ndarray]:
        coarse, fine = self._shape
        origin = self._first - (self.size - 1) / 2
        return (origin + fine * np.arange(coarse)) / self.size, np.arange(fine) / self.size

    @functools.cached_property
    def _row_scale(self) -> np.ndarray:
        """√(the number of samples that a row stands for / size)."""
        sample = self._first + np.arange(math.prod(self._shape))
        paired = (2 * sample != self.size - 1) & (not self.masked)
        return np.sqrt((sample < self.size) * (1 + paired) / self.size)[:, None]

    @functools.cached_property
    def _half_angles(self) -> tuple[np.ndarray, np.ndarray]:
        """cos h and sin h for h = πk / N, 0 < k ≤ N/2."""
        k = np.arange(1, self.size // 2 + 1)
        return np.sin(np.pi * (self.size / 2 - k) / self.size), np.sin(np.pi * k / self.size)

    @functools.cached_property
    def nodes(self) -> Nodes:  # type: ignore[override]
        cos, sin = self._half_angles
        correction = np.where(sin > cos, (1 - sin**2) - cos**2, 0)
        return Nodes(sin**2, correction, math.sqrt(2) * np.stack([cos, sin]))

    @functools.cached_property
    def grid(self) -> np.ndarray:  # type: ignore[override]
        return self.grid_step * np.arange(round(self.nyquist / self.grid_step) + 1)

    def level(self, values: Array, mask: Array | None) -> tuple[Array, Array]:
        highest, lowest = (
            max_rows(x if mask is None else jnp.where(mask, x, -np.inf)) for x in (values, -values)
        )
        middle = highest / 2 - lowest / 2  # unlike a mean, it is exact for a constant series
        return middle, jnp.abs(middle)

    def without_level(self, values: Array, level: Array) -> Array:
        return values - level[None]

    def numbers(self, values: Array, mask: Array | None) -> Array:
        return values if mask is None else jnp.where(mask, values, 0)

    def counts(self, mask: Array | None) -> tuple[Any, Any]:
        count = self.size if mask is None else jnp.sum(mask, axis=0, dtype=jnp.int32)
        return count, count

    def _pad(self, x: Array) -> Array:
        """Samples from row 0 on, with zeros in the rows past the last."""
        return jnp.pad(x, ((0, math.prod(self._shape) - len(x)), (0, 0)))

    def rows(self, numbers: Array) -> Array:
        scale = self._row_scale.astype(numbers.dtype)
        later = self._pad(numbers[self._first :])
        if self.masked:
            return (later * scale)[None]
        earlier = self._pad(numbers[::-1][self._first :])
        return by_half(later + earlier, later - earlier) * (scale[None] / 2)

    def _samples(self, rows: Array) -> Array:
        """The inverse of `rows`, with the samples on the last axis."""
        used = self.size - self._first
        halves = rows[:, :used] * (1 / self._row_scale[None, :used]).astype(rows.dtype)
        if self.masked:
            return halves[0].T
        even, odd = halves
        return jnp.concatenate([(even - odd)[::-1][: self._first], even + odd]).T

    def slope(self, numbers: Array) -> Array:
        return sum_rows(jnp.diff(numbers, axis=0) ** 2) * (self.size / 16)

    def table(self, cycles: Array, hyperbolic: Array, order: int) -> _Table:
        (cos, sin), fine = (
            cos_sin_pi((2 * times).astype(cycles.dtype)[:, None] * cycles[None], hyperbolic[None])
            for times in self._times
        )
        sign = jnp.where(hyperbolic, 1, -1).astype(cycles.dtype)
        return _Table(by_half(cos, sin), by_half(sign[None] * sin, cos), sign, *fine)

    def column(self, table: _Table, order: int) -> Array:
        (coarse, fine), value, turn = self._times, table.value, table.turn
        for _ in range(order):
            value, turn = turn, table.sign[None, None] * value
        both = value[:, :, None] * table.cos[None, None] + turn[:, :, None] * table.sin[None, None]
        scale = (
            self._row_scale.reshape(self._shape) * (2 * np.pi * (coarse[:, None] + fine)) ** order
        )
        return (both * scale.astype(both.dtype)[None, ..., None]).reshape(2, -1, both.shape[-1])

    def modified(self, rows: Array) -> Array:
        """With Y = X_k exp(-ih) / N for the DFT X: (Re Y / cos h, Im Y / sin h)."""
        spectrum = jnp.fft.rfft(self._samples(rows)).T[1:]
        real, imag = jnp.real(spectrum) / self.size, jnp.imag(spectrum) / self.size
        cos, sin = self._half_angles
        tan, cot = (
            x.astype(rows.dtype)[:, None] for x in (sin / np.where(cos, cos, np.inf), cos / sin)
        )
        return by_half(real + imag * tan, imag * cot - real)

    def cycles(self, poles: Complex) -> Array:
        # A conjugate pair is an unresolved double pole: it becomes two close real ones.
        square = poles.real + poles.imag
        root = jnp.sqrt(jnp.abs(square))
        angle = jnp.where(square < 0, -jnp.arcsinh(root), jnp.arcsin(jnp.minimum(root, 1)))
        return angle * (self.size / math.pi)

    def periodogram(self, rows: Array) -> Array:
        spectrum = jnp.fft.rfft(self._samples(rows), 2 * (len(self.grid) - 1))
        return (jnp.real(spectrum) ** 2 + jnp.imag(spectrum) ** 2).T * (2 / self.size**2)
