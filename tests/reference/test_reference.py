import doctest

import mpmath
import numpy as np
import pytest

from nhfs_jax import reference
from nhfs_jax.reference import COS, COSH, SETTINGS, SINH, reconstruction

FUNCTIONS = {COS: np.cos, COSH: np.cosh, SINH: np.sinh}


def rounded_coefficients(amplitude, frequency, phase, indices, period):
    """Integrate the two exponentials of each cosine with 40 digits."""

    def mean_of_exponential(cycles):
        return mpmath.expjpi(cycles) * mpmath.sincpi(cycles)

    def coefficient(n):
        return sum(
            g / 2 * mpmath.expj(sign * b) * mean_of_exponential(sign * mpmath.mpf(a) * period - n)
            for g, a, b in zip(amplitude, frequency, phase, strict=True)
            for sign in (1, -1)
        )

    with mpmath.workdps(40):
        return np.array([complex(coefficient(int(n))) for n in indices])


def integrated_coefficients(terms, indices, period, offset=0.0):
    """Integrate by Gauss-Legendre on 32 panels."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    x = ((np.arange(32)[:, None] + (nodes + 1) / 2) / 32).ravel()
    f = offset + sum(g * FUNCTIONS[k](2 * np.pi * a * period * x + b) for g, a, b, k in terms)
    return np.exp(-2j * np.pi * np.outer(indices, x)) @ (f * np.tile(weights, 32)) / 64


def fit_setting(setting):
    values = rounded_coefficients(
        setting.amplitude, setting.frequency, setting.phase, setting.indices, setting.period
    )
    return reference.reconstruct(values, setting.indices, setting.period)


def assert_cosines(fit, amplitude, frequency, phase, atol):
    assert fit.converged
    assert fit.kind.tolist() == [COS] * len(amplitude)
    assert np.all((fit.phase >= 0) & (fit.phase < 2 * np.pi))
    np.testing.assert_allclose(fit.frequency, frequency, rtol=0, atol=atol)
    np.testing.assert_allclose(fit.amplitude, amplitude, rtol=0, atol=atol)
    np.testing.assert_allclose(np.exp(1j * (fit.phase - phase)), 1, rtol=0, atol=atol)


@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: setting.name)
def test_settings_take_the_printed_steps_and_give_the_parameters(setting):
    fit = fit_setting(setting)
    assert (len(fit.steps), fit.num_terms) == (setting.num_steps, 6)
    assert_cosines(fit, setting.amplitude, setting.frequency, setting.phase, atol=1e-6)


@pytest.mark.parametrize(
    ("number", "printed"), [(0, [4, 20, 3]), (1, [4, 20, 3]), (2, [8, 7, 9]), (3, [2, 1, 6])]
)
def test_first_support_points_are_the_printed_ones(number, printed):
    assert fit_setting(SETTINGS[number]).steps[1].support.tolist() == printed


def test_weights_meet_the_side_conditions_and_vanish_at_periodic_terms():
    steps = fit_setting(SETTINGS[0]).steps
    for step in steps:
        assert np.linalg.norm(step.weights) == pytest.approx(1)
        assert abs(step.weights @ step.values) < 1e-15
    assert steps[-1].support[np.abs(steps[-1].weights) < 1e-10].tolist() == [4, 20]
    assert steps[-1].error < 1e-13 < steps[-2].error


def test_the_two_algorithms_recover_a_rational_function():
    n = np.arange(1, 10)
    modified = (1 + 2j) / (n**2 - 6.5) + (3 - 1j) / (n**2 + 2)
    last = reference.modified_aaa(modified, n, tol=1e-13, max_support=6)[-1]
    fractions = reference.partial_fractions(last.support, last.values, last.weights)
    np.testing.assert_allclose(fractions, [[3, 1], [-1, 2], [-2, 6.5]], atol=1e-11)


@pytest.mark.parametrize("num_periodic", range(5))
@pytest.mark.parametrize("seed", range(4))
def test_any_share_of_the_terms_may_be_periodic(seed, num_periodic):
    rng = np.random.default_rng(seed)
    cycles = np.array([2.0, 7, 11, 17]) + rng.uniform(0.1, 0.9, 4) * (
        rng.permutation(4) >= num_periodic
    )
    truth = rng.uniform(0.5, 2, 4), cycles / 2, rng.uniform(0, 2 * np.pi, 4)
    n = np.arange(1, 21)
    fit = reference.reconstruct(rounded_coefficients(*truth, n, 2), n, 2, max_terms=4)
    assert_cosines(fit, *truth, atol=1e-8)


@pytest.mark.parametrize("kind", [COSH, SINH])
@pytest.mark.parametrize(("amplitude", "phase"), [(0.7, 0.3), (-0.7, -2.0)])
def test_hyperbolic_terms_and_the_constant(kind, amplitude, phase):
    terms = [(1.5, 1.3, 4.0, COS), (0.5, 2.5, 1.0, COS), (amplitude, 0.15, phase, kind)]
    n = np.arange(14)
    fit = reference.reconstruct(integrated_coefficients(terms, n, 2, offset=-3), n, 2, tol=1e-12)
    assert fit.converged
    found = np.c_[fit.amplitude, fit.frequency, fit.phase, fit.kind]
    np.testing.assert_allclose(found, terms, atol=1e-8)
    assert fit.offset == pytest.approx(-3, abs=1e-8)


def test_indices_may_be_negative_unsorted_and_mirrored():
    truth = [1.0, 2.0], [2.4, 5.0], [1.0, 5.0]
    n = [7, -5, 1, -1, -12, 3, -2, 9]
    fit = reference.reconstruct(rounded_coefficients(*truth, n, 1), n, 1)
    assert_cosines(fit, *truth, atol=1e-10)
    assert fit.offset == 0


@pytest.mark.parametrize("scale", [2.0**-600, 1.0, 2.0**600])
def test_2k_plus_1_coefficients_suffice_at_any_scale(scale):
    n = np.arange(1, 6)
    values = rounded_coefficients([1, 2], [1.4, 3.7], [1, 5], n, 1)
    fit = reference.reconstruct(scale * values, n, 1)
    np.testing.assert_allclose(fit.frequency, [1.4, 3.7], rtol=1e-11)
    np.testing.assert_allclose(fit.amplitude / scale, [1, 2], rtol=1e-11)


def test_a_constant_has_no_terms():
    fit = reference.reconstruct([2, 0, 0, 0], range(4), 1)
    assert (fit.num_terms, fit.offset, fit.converged) == (0, 2, True)


@pytest.mark.parametrize("max_terms", [2, 3])
def test_too_many_terms_do_not_converge(max_terms):
    n = np.arange(1, 21)
    values = rounded_coefficients([1] * 4, [1.5, 4.2, 8.8, 12.3], [0] * 4, n, 1)
    assert not reference.reconstruct(values, n, 1, max_terms=max_terms).converged


def test_noise_does_not_converge():
    values = np.random.default_rng(0).normal(size=(12, 2)) @ [1, 1j]
    assert not reference.reconstruct(values, range(1, 13), 1).converged


@pytest.mark.parametrize(
    ("values", "indices", "period", "message"),
    [
        ([1, 2, 3], [1, 2], 1, "shapes"),
        ([1, 2, 3], [1, 2, 2], 1, "distinct"),
        ([1, 2, np.nan], [1, 2, 3], 1, "finite"),
        ([1, 2, 3], [1, 2, 3], 0, "positive"),
        ([1, 2, 3], [0, 1, 2], 1, "at least 3"),
    ],
)
def test_mistakes_raise(values, indices, period, message):
    with pytest.raises(ValueError, match=message):
        reference.reconstruct(values, indices, period)


def test_docstring_example():
    assert doctest.testmod(reconstruction) == (0, 2)
