"""The inner products of sampled cosines and sines, in closed form.

Over N evenly spaced times x about 0, the mean of cos 2πux is Dirichlet's kernel

    K(u) = sin(πu) / (N sin(πu/N)).

The even functions of s and t have the product (K(s - t) + K(s + t)) / 2, and the odd ones the same
with a minus. With p = sin(πu/N) and q = cos(πu/N), differentiating N p K = sin(πu) gives

    K′ = π (cos(πu) - q K) / (N p),        K″ = -π² (1 - 1/N²) K - 2π q K′ / (N p).
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import stacked
from ..backend.workarounds import computed_once
from ..numerics.trig import cos_sin_pi

SERIES_REACH = 1 / 64  # of u/N; within it angle addition would lose the digits of p


def inner_products(cycles: Array, live: Array, size: Any) -> tuple[Array, ...]:
    """BᵀB, BᵀB′ and B′ᵀB′, each shaped (slots, slots, 2, lanes). Close terms cost digits."""
    angles = stacked(cycles, cycles / size)
    (cos, q), (sin, p) = map(computed_once, cos_sin_pi(angles))

    def kernel(sign: int) -> tuple[Array, Array, Array]:
        """K, K′ and K″ at u = s + sign · t."""

        def added(cos: Array, sin: Array) -> tuple[Array, Array]:
            return (
                cos[:, None] * cos[None] - sign * sin[:, None] * sin[None],
                sin[:, None] * cos[None] + sign * cos[:, None] * sin[None],
            )

        u = cycles[:, None] + sign * cycles[None]
        (cos_u, sin_u), (q_u, p_u) = added(cos, sin), added(q, p)
        angle = u * (math.pi / size)
        series = angle * (1 - angle**2 * (1 / 6 - angle**2 * (1 / 120 - angle**2 * (1 / 5040))))
        p_u = jnp.where(jnp.abs(u) < SERIES_REACH * size, series, p_u)
        inverse = 1 / jnp.where(p_u == 0, jnp.inf, size * p_u)

        value = jnp.where(u == 0, 1, sin_u * inverse)
        slope = math.pi * (cos_u - q_u * value) * inverse
        bend = -(math.pi**2) * (1 - 1 / size**2) * value - 2 * math.pi * q_u * slope * inverse
        return value, slope, jnp.where(u == 0, bend / 3, bend)

    both = live[:, None] * live[None] / 2
    return tuple(
        computed_once(stacked(sign * below + above, sign * below - above, axis=2) * both)
        for sign, below, above in zip((1, -1, -1), kernel(-1), kernel(1), strict=True)
    )
