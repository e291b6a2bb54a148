"""Decays and complex signals. The tests share one length, so that few programs compile."""

import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, damped, phosphorus
from nhfs_jax import Kind, Status
from nhfs_jax.model.families import DAMPED, DAMPED_COMPLEX

slow = pytest.mark.slow
T = np.arange(128) / 128
VERBS = [nhfs.reconstruct, pytest.param(nhfs.estimate, marks=slow)]


def values_of(terms, is_complex):
    total = sum(a * np.exp((2j * np.pi * f - d) * T + 1j * phase) for a, f, phase, d in terms)
    return total if is_complex else total.real


def check_recovered(verb, terms, is_complex, offset=0.5):
    data = nhfs.Samples(np.tile(offset + values_of(terms, is_complex), (8, 1)), 1 / 128)
    fit = verb(data, damped=True)
    assert (fit.status[0], fit.num_terms[0]) == (Status.OK, len(terms))
    parts = fit.signal.amplitude, fit.signal.frequency, fit.signal.phase, fit.signal.decay
    np.testing.assert_allclose(np.array(parts)[:, 0, : len(terms)].T, terms, atol=1e-6)
    np.testing.assert_allclose(fit.signal.offset[0], offset, atol=1e-6)
    assert np.all(
        np.asarray(fit.signal.kind)[0, : len(terms)] == (Kind.EXP if is_complex else Kind.COS)
    )


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(
    "terms",
    [
        [(1, 7.3, 0.4, 2), (0.1, 20.2, 4, -3)],
        [(1, 7.3, 0.4, 0), (2, 20, 1, 0), (1, 21.5, 2, 5)],
        [(0.2, 0, 0, 1), (0.9, 0, np.pi, 3), (1.4, 0, 0, 8)],
        [(2, 0, 0, 4), (1, 0.6, 1, 2), (1, 63.2, 5, 40)],
        [(1, 10.3, 1, 1), (1, 64, np.pi, 2)],
    ],
    ids=["growing", "undamped", "pure decays", "slow and fast", "at Nyquist"],
)
def test_real_terms(verb, terms):
    check_recovered(verb, terms, False)


@pytest.mark.parametrize(
    "verb", [pytest.param(x, marks=slow) for x in (nhfs.reconstruct, nhfs.estimate)]
)
@pytest.mark.parametrize(
    "terms",
    [
        [(1, -63.9, 0.4, 2), (1, -7, 1, 0), (1, 7, 2, 0), (0.1, 63.6, 4, -3)],
        [(1, 0, 2, 3), (1, 0.4, 1, 1)],
        [(1, 5, 1, 1), (1, 5 + 1e-3, 1, 6)],
    ],
    ids=["both ends", "at zero", "one frequency"],
)
def test_complex_terms(verb, terms):
    check_recovered(verb, terms, True, 0.5 - 2j)


@pytest.mark.parametrize(
    ("family", "sampled"),
    [
        (DAMPED, True),
        (DAMPED_COMPLEX, False),
        pytest.param(DAMPED, False, marks=slow),
        pytest.param(DAMPED_COMPLEX, True, marks=slow),
    ],
)
def test_the_exact_families(family, sampled, rng):
    assert damped.exact_share(rng, 1000, family, sampled) >= 0.995


def test_it_agrees_with_the_reference(rng):
    data = cases.coefficients(DAMPED_COMPLEX.draw(rng, 8), DAMPED_COMPLEX.indices)
    signal = nhfs.reconstruct(data, damped=True).signal
    for k, values in enumerate(np.asarray(data.values)):
        expected = nhfs.reference.reconstruct_exponentials(values, data.indices, 1.0, real=False)
        for name, column in expected._asdict().items():
            np.testing.assert_allclose(np.asarray(getattr(signal, name))[k, :4], column, atol=1e-8)


@slow
@pytest.mark.parametrize(
    ("family", "noise", "num_terms", "floor"),
    [
        (DAMPED_COMPLEX, 0.1, None, 0.99),
        (DAMPED_COMPLEX, 0.5, 4, 0.95),
        (DAMPED_COMPLEX, 0.5, None, 0.88),
        (DAMPED, 0.1, None, 0.98),
    ],
)
def test_hits_and_error_bars_under_noise(family, noise, num_terms, floor, rng):
    score = damped.noisy_score(rng, 1000, family, noise, num_terms)
    assert score.hits >= floor
    if noise == 0.1:
        assert score.ratio < 1.1
        assert 0.93 < score.covered < 0.97


@slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_pure_noise_seldom_yields_a_term(is_complex, rng):
    assert damped.false_alarms(rng, 2000, is_complex) < 0.01


@slow
def test_twenty_overlapping_modes(rng):
    frequency = np.linspace(-30, 30, 20) + rng.uniform(-1, 1, (8, 20))
    truth = nhfs.Signal(
        rng.uniform(0.5, 2, 20), frequency, 1.0, Kind.EXP, decay=rng.uniform(2, 20, 20)
    )
    fit = nhfs.reconstruct(cases.samples(truth, 128), 24, damped=True)
    assert not np.any(fit.status)
    assert abs(cases.frequency_errors(fit, truth)).max() < 1e-7


@slow
def test_the_close_modes_of_the_phosphorus_signal(rng):
    data = phosphorus.noisy(rng, 64, 10)
    errors = phosphorus.estimated(data) - phosphorus.FREQUENCY
    assert cases.hits_and_ratio(errors, phosphorus.bound(data, 10))[0] > 0.95
