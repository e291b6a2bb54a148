"""Consecutive rows of the DFT of evenly spaced samples, over the background of all other rows.

The DFT is the Fourier coefficients of the signal and of its aliases. So on a few of its rows, every
term beyond them is part of a smooth background, however many there are. That is taken out of the
data and of each term's columns alike, which costs a few percent of the information.
"""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.workarounds import computed_once
from ..numerics.background import background
from ..numerics.sums import total
from .coefficients import CoefficientDomain
from .exponential_coefficients import ExponentialCoefficients
from .in_time import decays_to_try

# The share of the background that may be left, by the bits of a number. Each digit costs 3 rows.
_LEFT = {32: 1e-6, 64: 1e-9}


class _OverBackground(CoefficientDomain):
    """The indices rise, from 0 if the signal is real."""

    bits: int
    has_closed_form = has_row_table = False
    from_samples = True

    @functools.cached_property
    def _background(self) -> np.ndarray:
        """For the real and the imaginary parts."""
        halves = [background(self.capacity, x * (not self.is_complex)) for x in (1, -1)]
        count = int(np.sum(halves[0][1] > _LEFT[self.bits]))
        return np.stack([columns[:, :count] for columns, _ in halves])

    def _cleared(self, rows: Array) -> Array:
        parts = rows.reshape(-1, 2, self.capacity, rows.shape[-1])
        columns = self._background.astype(rows.dtype)
        product = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)
        smooth = product("hrd,khdl->khrl", columns, product("hrd,khrl->khdl", columns, parts))
        return computed_once((parts - smooth).reshape(rows.shape))

    def rows(self, numbers: Array) -> Array:
        return self._cleared(super().rows(numbers))

    def counts(self, mask: Array | None) -> tuple[Any, Any]:
        count, entries = super().counts(mask)
        return count - 2 * self._background.shape[-1], entries

    def slope(self, numbers: Array) -> Array:
        """What is left of the background counts as rounding."""
        left = _LEFT[self.bits] / float(jnp.finfo(numbers.dtype).eps)
        return super().slope(numbers) + left**2 * total(numbers**2)


@dataclasses.dataclass(frozen=True)
class CosineExcerpt(_OverBackground):
    bits: int = 64

    def table(self, *terms: Any, **options: Any) -> Any:
        table = super().table(*terms, **options)
        return table._replace(columns=list(map(self._cleared, table.columns)))


@dataclasses.dataclass(frozen=True)
class ExponentialExcerpt(_OverBackground, ExponentialCoefficients):
    bits: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__.update(trial_decays=decays_to_try(self.capacity, self.damped))

    def table(self, *terms: Any, **options: Any) -> Any:
        return list(map(self._cleared, super().table(*terms, **options)))

    def periodograms(self, rows: Array, observed: Array | None) -> Array:
        """From the rows' own course in time, so that a broad line shows in full."""
        count, course = self.capacity, jnp.fft.ifft(lax.complex(*jnp.split(rows[0].T, 2, axis=1)))
        envelopes = np.exp(np.outer(self.trial_decays, np.arange(count) * (-2 * np.pi / count)))
        envelopes *= np.sqrt(count / np.sum(envelopes**2, axis=1, keepdims=True))
        spectra = jnp.fft.fft(course[None] * envelopes.astype(course.dtype)[:, None], 2 * count)
        points = np.clip(2 * (self._grid - self._n[0]), 0, 2 * count - 2).astype(np.int32)
        inside = (self._grid >= self._n[0]) & (self._grid <= self._n[-1])
        power = jnp.swapaxes(spectra.real**2 + spectra.imag**2, 1, 2)[:, points]
        return jnp.where(inside[None, :, None], power, 0)
