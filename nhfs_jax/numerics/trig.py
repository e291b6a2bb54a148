"""Sines and cosines of πx, circular or hyperbolic, exact at the zeros.

XLA's own float64 sine is a scalar library call on the CPU. These polynomials vectorise, and
reducing x before multiplying by π keeps every digit next to a whole number.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.control import cond
from ..backend.lanes import epsilon
from ..backend.layout import tracing_for_cpu
from ..backend.workarounds import computed_once


def _series(square: Array, first_power: int) -> Array:
    """Σ π^p square^k / p! with p = 2k + first_power, to rounding for |square| ≤ 1/16."""
    terms = 9 if epsilon(square) < 1e-10 else 6
    value = jnp.zeros_like(square)
    for power in reversed(range(first_power, 2 * terms, 2)):
        value = value * square + math.pi**power / math.factorial(power)
    return value


def cos_sin_pi(x: Array, hyperbolic: Array | None = None) -> tuple[Array, Array]:
    """(cos πx, sin πx), or (cosh πx, sinh πx) where `hyperbolic`."""
    return _cos_sin_pi(x, jnp.zeros_like(x, bool) if hyperbolic is None else hyperbolic)


@jax.custom_jvp
@jax.jit
def _cos_sin_pi(x: Array, hyperbolic: Array) -> tuple[Array, Array]:
    quarter_turns = jnp.where(hyperbolic, 0, jnp.round(2 * x))
    rest = x - quarter_turns / 2
    square = jnp.where(hyperbolic, rest, -rest) * rest
    cos, sin = _series(square, 0), rest * _series(square, 1)

    quadrant = quarter_turns - 4 * jnp.floor(quarter_turns / 4)
    odd, sign = (quadrant == 1) | (quadrant == 3), jnp.where(quadrant >= 2, -1, 1).astype(x.dtype)
    cos, sin = sign * jnp.where(odd, -sin, cos), sign * jnp.where(odd, cos, sin)

    beyond_series = hyperbolic & (jnp.abs(x) > 0.25)
    rising = jnp.exp(math.pi * jnp.where(beyond_series, x, 0)) / 2
    falling = 0.25 / rising
    return (
        jnp.where(beyond_series, rising + falling, cos),
        jnp.where(beyond_series, rising - falling, sin),
    )


@_cos_sin_pi.defjvp
def _cos_sin_pi_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    x, hyperbolic = primals
    cos, sin = cos_sin_pi(x, hyperbolic)
    angle = math.pi * tangents[0]
    return (cos, sin), (jnp.where(hyperbolic, sin, -sin) * angle, cos * angle)


def waves(x: Array, hyperbolic: Array | None) -> tuple[Array, Array]:
    """`cos_sin_pi`, stored. A CPU skips the hyperbolic half of the work if it can."""
    general = hyperbolic is None or not tracing_for_cpu() or jnp.any(hyperbolic)
    return computed_once(cond(general, lambda: cos_sin_pi(x, hyperbolic), lambda: cos_sin_pi(x)))


def harmonics(x: Array, count: int) -> tuple[Array, Array]:
    """cos πkx and sin πkx for k from 1 to `count`, on a new second axis."""
    angles = np.arange(1, count + 1, dtype=x.dtype)[None, :, None] * x[:, None]
    return cos_sin_pi(angles)


def sinc(x: Array, sin: Array, hyperbolic: Array) -> Array:
    """`sin` / πx, given `sin` from `cos_sin_pi`. Its derivatives are accurate at and near 0."""
    small = jnp.abs(x) <= 0.25
    near = jnp.where(small, x, 0)
    series = _series(jnp.where(hyperbolic, near, -near) * near, 1)
    return jnp.where(small, series, sin / jnp.where(small, 1, x)) / math.pi


def product_error(a: Array, b: Array) -> Array:
    """What rounding removed from `a * b` (Dekker's product); treated as a constant."""
    a, b = lax.stop_gradient((a, b))
    info = jnp.finfo(a.dtype)
    a_high, b_high = (lax.reduce_precision(x, info.nexp, (info.nmant - 1) // 2) for x in (a, b))
    a_low, b_low = a - a_high, b - b_high
    # Without this no-op rounding, the compiler may fuse the product into the subtraction.
    rounded = jnp.nextafter(a * b, a * b)
    return (a_high * b_high - rounded) + a_high * b_low + a_low * b_high + a_low * b_low
