"""Fourier sums over uneven points, to about three digits, in the time of one FFT.

Each value is spread onto an even grid as a narrow Gaussian. The FFT of that grid is the wanted sum
times the Gaussian's own transform, which is divided out.

Once the phases are reduced, float32 holds those digits.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..backend.lanes import divide
from ..backend.layout import tracing_for_cpu
from ..backend.workarounds import computed_once
from .pairs import Complex
from .trig import cos_sin_pi

_TAPS, _VARIANCE = 8, 0.85  # in grid points; the cut tails and the aliases are then equally small
_FULL_SCALE = 2.0**30  # with room in an int32 for the rounding of each term


def uneven_fft(values: Complex, turns: Float[Array, "points lanes"], count: int) -> Complex:
    """Σ values · exp(-2πi k turns) for k from -count/2 up to count/2, with `turns` in [0, ¾].

    Both are shaped (points, lanes), and the sums (count, lanes).
    """
    size, dtype = 2 * count, turns.dtype
    # Shifted by count/2, the wanted frequencies come first in the FFT.
    cos, sin = cos_sin_pi(count * turns)
    first = jnp.floor(turns * size)
    parts = [*values.times(Complex(cos, sin)), turns * size - first]
    real, imag, fraction = computed_once([x.T.astype(np.float32)[..., None] for x in parts])
    distance = np.arange(_TAPS, dtype=np.float32)[None, None] - (_TAPS // 2 - 1) - fraction
    bell = jnp.exp(distance**2 * (-0.5 / _VARIANCE))
    carrier = Complex(*cos_sin_pi(jnp.asarray(distance) / 2))
    spread, first = Complex(real, imag).times(carrier.scaled(bell)), first.astype(np.int32)

    starts = first.T + size * lax.broadcasted_iota(np.int32, first.T.shape, 0)
    grid = (_added if tracing_for_cpu() else _added_in_fixed_point)(spread, starts, size)
    sums = jnp.fft.fft(grid)[:, :count].T

    k = lax.broadcasted_iota(dtype, (count, 1), 0)
    gain = jnp.exp(2 * _VARIANCE * (math.pi * (k - count // 2) / size) ** 2)
    delay = Complex(*cos_sin_pi(k * ((_TAPS - 2) / size)))
    factor = computed_once(delay.scaled(gain / math.sqrt(2 * math.pi * _VARIANCE)))
    return Complex(sums.real.astype(dtype), sums.imag.astype(dtype)).times(factor)


def _scattered(taps: Array, starts: Array, size: int) -> Array:
    """For taps shaped (lanes, points, taps), each lane's grid."""
    zeros, along = jnp.zeros(len(taps) * size, taps.dtype), ((1,), (), (0,))
    updates = starts.reshape(-1, 1), taps.reshape(-1, _TAPS)
    grid = lax.scatter_add(zeros, *updates, lax.ScatterDimensionNumbers(*along), mode="clip")
    return grid.reshape(len(taps), size)


def _added(taps: Complex, starts: Array, size: int) -> Array:
    return _scattered(computed_once(lax.complex(*computed_once(taps))), starts, size)


def _added_in_fixed_point(taps: Complex, starts: Array, size: int) -> Array:
    """A GPU adds whole numbers in one atomic step, and their sum is the same in any order."""
    bound = jnp.sum(jnp.max(taps.size(), axis=2), axis=1, keepdims=True)
    shares = (divide(part, bound[..., None]) * _FULL_SCALE for part in taps)
    sums = (_scattered(jnp.round(x).astype(np.int32), starts, size) for x in shares)
    return lax.complex(*(x.astype(np.float32) / _FULL_SCALE * bound for x in sums))
