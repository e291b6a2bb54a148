"""The inner products of sampled exponentials, in closed form.

Dirichlet's kernel K and its derivatives, as in `dirichlet`, hold for complex arguments too. For
e = exp(2πi p x) and f = exp(2πi q x), the mean of conj(e) f is K(q - conj p), and that of e f is
K(q + p). A complex term has the functions e and -ie, and a real one has their real parts.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..backend.lanes import epsilon, stacked
from ..backend.workarounds import computed_once
from ..numerics.pairs import Complex
from ..numerics.trig import cos_sin_pi
from .dirichlet import SERIES_REACH


def inner_products(
    cycles: Array, decay: Array, live: Array, size: Any, is_complex: bool
) -> tuple[Array, ...]:
    """BᵀB, BᵀB′ and B′ᵀB′, each shaped (columns, columns, 1, lanes). Close terms cost digits."""
    angles = stacked(cycles, cycles / size)
    cos, sin = computed_once(cos_sin_pi(angles))
    factor = jnp.exp(-math.pi * jnp.abs(decay))
    # The whole angles carry each term's constant factor, which keeps them in range.
    cosh, sinh = cos_sin_pi(decay / size, jnp.ones_like(decay, bool))
    cosh = stacked((1 + factor**2) / 2, cosh)
    sinh = stacked(jnp.sign(decay) * (1 - factor**2) / 2, sinh)
    each = Complex(cos * cosh, -sin * sinh), Complex(sin * cosh, cos * sinh)
    each, factor = computed_once((each, factor))
    down, across = (
        jax.tree.map(lambda x, axis=axis: jnp.expand_dims(x, axis), (*each, cycles, decay, factor))
        for axis in (-2, -3)
    )

    def kernels(sign: int) -> tuple[Complex, ...]:
        """At q + p, or with a `sign` of -1 at q - conj p."""
        cos = Complex(down[0].real, sign * down[0].imag)
        sin = Complex(sign * down[1].real, down[1].imag)
        cos, sin = (
            cos.times(across[0]).plus(sin.times(across[1]).scaled(-1)),
            sin.times(across[0]).plus(cos.times(across[1])),
        )
        u = Complex(across[2] + sign * down[2], across[3] + down[3])
        cos, sin = computed_once((cos, sin))
        return computed_once(_kernels(u, cos, sin, down[4] * across[4], size))

    both = live[:, :, None, None] * live[None, None]

    def by_column(conjugate: Complex, plain: Complex | None) -> Array:
        even, odd = conjugate, Complex(-conjugate.imag, conjugate.real)
        if plain is not None:
            even = even.plus(plain).scaled(0.5)
            odd = odd.plus(Complex(plain.imag, -plain.real)).scaled(0.5)
        blocks = stacked(stacked(*even, axis=2), stacked(*odd, axis=2), axis=1) * both
        return computed_once(blocks).reshape(2 * len(live), 2 * len(live), 1, -1)

    value, slope, bend = kernels(-1)
    plain = (None,) * 3 if is_complex else kernels(1)
    return tuple(map(by_column, (value, slope, bend.scaled(-1)), plain))


def _kernels(u: Complex, cos: Complex, sin: Complex, factor: Array, size: Any) -> tuple:
    """K, K′ and K″ times `factor`. `cos` and `sin` hold those of πu, times it too, and of πu/N."""
    (cos_u, q), (sin_u, p) = (list(map(Complex, *x)) for x in (cos, sin))
    angle, length = u.scaled(math.pi / size), u.size()
    series = angle.times(_polynomial(angle.times(angle), 1, -1 / 6, 1 / 120, -1 / 5040))
    inverse = p.where(length < SERIES_REACH * size, series).scaled(size).inverse()
    value = sin_u.times(inverse)
    slope = cos_u.plus(q.times(value).scaled(-1)).times(inverse).scaled(math.pi)
    bend = value.scaled(-(math.pi**2) * (1 - 1 / size**2))
    bend = bend.plus(q.times(slope).times(inverse).scaled(-2 * math.pi))

    # Next to 0 the differences cancel. There K is a series in the moments of 2πx.
    step = 1 / size**2
    second = math.pi**2 * (1 - step) / 3
    fourth = second * math.pi**2 * (3 - 7 * step) / 5
    sixth = second * math.pi**4 * (3 - 18 * step + 31 * step**2) / 7
    square = u.times(u)
    near = (
        _polynomial(square, 1, -second / 2, fourth / 24, -sixth / 720),
        u.times(_polynomial(square, -second, fourth / 6, -sixth / 120)),
        _polynomial(square, -second, fourth / 2, -sixth / 24),
    )
    close = length < epsilon(length) ** (1 / 8) / 2
    pairs = zip((value, slope, bend), near, strict=True)
    return tuple(far.where(close, x.scaled(factor)) for far, x in pairs)


def _polynomial(x: Complex, *coefficients: Any) -> Complex:
    """From the constant up."""
    value = Complex(jnp.zeros_like(x.real) + coefficients[-1], jnp.zeros_like(x.real))
    for coefficient in reversed(coefficients[:-1]):
        value = value.times(x)
        value = value._replace(real=value.real + coefficient)
    return value
