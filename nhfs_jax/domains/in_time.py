"""What values at points in time have in common, whether those are evenly spaced or not."""

import abc
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.sums import count_along, max_along
from .domain import Domain

_FOLDS = 2, 5, 12, 30, 75, 190, 480, 1200, 3000  # in the window, of the decays to look for
_GROWTH = -4
_LEAST_BUCKET = 32
LEAST_SEEN = 0.02  # of a trial decay's energy; with less observed, any noise would pass for it


def bucket(size: int) -> int:
    """The next of 1, 1.25 and 1.5 times a power of two, so that nearby sizes share a program."""
    quarter = 2 ** (max(size, _LEAST_BUCKET).bit_length() - 3)
    return min(k * quarter for k in (4, 5, 6, 8) if k * quarter >= size)


def decays_to_try(length: int, damped: bool) -> tuple[float, ...]:
    """The δ of the periodograms of so many values."""
    folds = [_GROWTH, *(x for x in _FOLDS if 8 * x < length)] if damped else []
    return 0.0, *(x / (2 * math.pi) for x in folds)


class TimeDomain(Domain):
    in_time = from_samples = True
    size: Any  # the number of values; a domain that always has a mask needs none

    @abc.abstractmethod
    def _observed(self, values: Array, mask: Array | None) -> Array: ...

    def level(self, values: Array, mask: Array | None) -> tuple[Array, Array]:
        observed = self._observed(values, mask)

        def middle(part: Array) -> Array:
            """Unlike a mean, it is exact for a constant series."""
            highest, lowest = (max_along(jnp.where(observed, x, -np.inf)) for x in (part, -part))
            return highest / 2 - lowest / 2

        real = middle(values.real)
        if not self.is_complex:
            return real, jnp.abs(real)
        imag = middle(values.imag)
        return lax.complex(real, imag), jnp.abs(real) + jnp.abs(imag)

    def without_level(self, values: Array, level: Array) -> Array:
        return values - level[None]

    def numbers(self, values: Array, mask: Array | None) -> Array:
        values = jnp.where(self._observed(values, mask), values, 0)
        return jnp.concatenate([values.real, values.imag]) if self.is_complex else values

    def counts(self, mask: Array | None) -> tuple[Any, Any]:
        count = self.size if mask is None else count_along(mask)
        return count * (1 + self.is_complex), count
