"""The one model of the noise's level, by which terms are priced.

    the variance of a row at the frequency s  =  scale · loudness(s) · (1 if fixed, else m / ν)

for a fit that leaves the misfit m and ν degrees of freedom. White noise of an unknown level has
none of the three factors. A given `noise` is a fixed scale. A band that is quieter than the rest
scales the level that is learned, and so do channels that share their noise. Coloured noise has all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float


class Noise(NamedTuple):
    scale: Float[Array, " lanes"] | None = None
    fixed: Bool[Array, " lanes"] | None = None
    loudness: Float[Array, "knots lanes"] | None = None  # see `colour`; 1 at the quietest

    @staticmethod
    def of(variance: Array | None) -> "Noise":
        return Noise() if variance is None else Noise(variance, jnp.ones_like(variance, bool))

    @property
    def is_white(self) -> Any:
        return np.True_ if self.loudness is None or self.fixed is None else ~self.fixed

    @property
    def is_given(self) -> bool:
        """By the user."""
        return self.fixed is not None and self.loudness is None

    def scaled(self, x: Array) -> Array:
        return x if self.scale is None else x * self.scale

    def either(self, learned: Array, fixed: Callable[[], Array]) -> Array:
        """Any axes before the lanes are kept."""
        if self.fixed is None:
            return learned
        return jnp.where(jnp.broadcast_to(self.fixed, learned.shape), fixed(), learned)

    def variance(self, mean_square: Array) -> Array:
        """Where it is quietest, for that m / ν."""
        return self.scaled(self.either(mean_square, lambda: jnp.ones_like(mean_square)))
