import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax import Kind

FUNCTIONS = {Kind.COS: mpmath.cos, Kind.COSH: mpmath.cosh, Kind.SINH: mpmath.sinh}
INDICES = [-7, 0, 1, 3, 12]


def quadrature(kind, amplitude, frequency, phase, period, n):
    def integrand(x):
        angle = 2 * mpmath.pi * mpmath.mpf(frequency) * period * x + phase
        return amplitude * FUNCTIONS[kind](angle) * mpmath.expjpi(-2 * n * x)

    with mpmath.workdps(25):
        return complex(mpmath.quad(integrand, mpmath.linspace(0, 1, 6), method="gauss-legendre"))


@pytest.mark.parametrize("cycles", [0, 1e-9, 0.3, 0.5, 3, 3 + 1e-15, 3 - 1e-8, 7.01, -2.6, 15.5])
def test_cosine_coefficients_match_quadrature(cycles, rng):
    amplitude, phase, period = rng.uniform(0.5, 2), rng.uniform(0, 2 * np.pi), 1.7
    found = nhfs.Signal([amplitude], [cycles / period], [phase]).coefficients(INDICES, period)
    expected = [quadrature(Kind.COS, amplitude, cycles / period, phase, period, n) for n in INDICES]
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-15)


@pytest.mark.parametrize("kind", [Kind.COSH, Kind.SINH])
@pytest.mark.parametrize("frequency", [0, 1e-7, 0.1, 1.0, -0.6])
def test_hyperbolic_coefficients_match_quadrature(kind, frequency):
    found = nhfs.Signal([-0.7], [frequency], [-1.2], [kind]).coefficients(INDICES, 2.0)
    expected = np.array([quadrature(kind, -0.7, frequency, -1.2, 2.0, n) for n in INDICES])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14 * abs(expected).max())


def test_a_million_cycles_lose_no_digits():
    frequency, period, n = 1e6 / 0.7 + 0.4, 0.7, 1_000_000
    with mpmath.workdps(40):
        gaps = [sign * mpmath.mpf(frequency) * period - n for sign in (1, -1)]
        expected = complex(sum(mpmath.expjpi(gap) * mpmath.sincpi(gap) / 2 for gap in gaps))
    assert abs(nhfs.Signal(1.0, frequency, 0.0).coefficients([n], period)[0] - expected) < 1e-15


def test_values_of_every_kind_and_the_offset():
    kinds = [Kind.COS, Kind.COSH, Kind.SINH, Kind.EMPTY]
    signal = nhfs.Signal([2, -1, 0.5, 9], [300, 0.2, 0.3, np.nan], [1, -1, 0.5, 9], kinds, 3.0)
    t = np.linspace(-1, 2, 12).reshape(3, 4)
    w = 2 * np.pi * t
    expected = 3 + 2 * np.cos(300 * w + 1) - np.cosh(0.2 * w - 1) + 0.5 * np.sinh(0.3 * w + 0.5)
    np.testing.assert_allclose(signal(t), expected, atol=1e-11)


def test_the_offset_is_coefficient_zero_and_batches_broadcast():
    signal = nhfs.Signal([0.0], [1.5], [0.0], offset=[2.0, -1.0])
    np.testing.assert_array_equal(signal.coefficients([1, 0], 3.0), [[0, 2], [0, -1]])
    assert signal([0.0, 1.0, 2.0]).shape == (2, 3)


@pytest.mark.parametrize("frequency", [3.0, 3 + 1e-10, 2.5, 2.75, 0.0, 4.37])
def test_first_and_second_derivatives_match_differences(frequency):
    def parts(f):
        values = nhfs.Signal(1.3, f, 0.4).coefficients(INDICES, 1.0)
        return jnp.concatenate([values.real, values.imag])

    for function in (parts, jax.jacfwd(parts)):
        difference = (function(frequency + 1e-6) - function(frequency - 1e-6)) / 2e-6
        np.testing.assert_allclose(jax.jacrev(function)(frequency), difference, atol=1e-7)


def test_grad_takes_a_signal():
    gradient = jax.grad(lambda signal: signal(0.25))(nhfs.Signal([2.0], [1.0], [0.0]))
    np.testing.assert_allclose([gradient.phase[0], gradient.frequency[0]], [-2, -np.pi])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([1, 2], [1, 2, 3], 0), "broadcast"), ((1, 1, 0, 7), "Kind"), ((1j, 1, 0), "real")],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nhfs.Signal(*arguments)
