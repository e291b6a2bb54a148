import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases
from nhfs_jax import Status
from nhfs_jax.model.families import EXACT_CLUSTER, EXACT_SPREAD, NOISY_SPREAD, SAMPLED, Family

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

N = NOISY_SPREAD.indices


@pytest.mark.parametrize("case", cases.NOISY_CASES, ids=lambda case: f"{case.name} {case.noise}")
def test_hits_and_error_against_the_bound(case, rng):
    hits, ratio = case.score(rng, 1000)
    assert hits >= case.floor
    assert ratio <= case.ceiling


@pytest.mark.parametrize("noise", [None, 1.0])
def test_pure_noise_seldom_yields_a_term(noise, rng):
    silence = nhfs.Signal(np.zeros((2000, 1)), 1.0, 0.0)
    fit = nhfs.estimate(cases.coefficients(silence, N, 1.0, rng), noise=noise)
    assert np.mean(np.asarray(fit.num_terms) > 0) <= 0.01
    assert np.mean(np.asarray(fit.status) == Status.OK) >= 0.995


def test_a_given_noise_level_sets_what_counts(rng):
    truth = nhfs.Signal(np.tile([1.0, 0.01], (8, 1)), [5.3, 20.7], 1.0)
    fit = nhfs.estimate(cases.coefficients(truth, N, 1e-4, rng), noise=[1e-4, 1e-2, 1e-6, 1e-4] * 2)
    assert fit.num_terms[:2].tolist() == [2, 1]
    assert fit.status[:3].tolist() == [Status.OK, Status.OK, Status.INCOMPLETE]


@pytest.mark.parametrize(("family", "within"), [(EXACT_SPREAD, 1e-13), (EXACT_CLUSTER, 1e-7)])
def test_exact_data_is_fitted_to_rounding(family, within, rng):
    truth = family.draw(rng, 300)
    fit = nhfs.estimate(cases.coefficients(truth, N))
    assert abs(cases.frequency_errors(fit, truth)).max() < within
    assert not np.any(fit.status)


def test_running_out_of_slots_gives_the_best_fit_found(rng):
    truth = Family(11, 0.5, 38, 1.5).draw(rng, 100)
    data = cases.coefficients(truth, N, 1e-3, rng)
    fit = nhfs.estimate(data)
    assert np.mean(np.asarray(fit.status) == Status.INCOMPLETE) >= 0.99
    weakest = np.sort(truth.amplitude)[:, :3]
    left = np.sqrt(np.sum(weakest**2, axis=1) / 4 / len(N))  # Parseval's identity
    assert np.mean(np.asarray(fit.residual) < 1.1 * left) >= 0.95


def test_a_bad_signal_marks_itself_alone(rng):
    data = cases.coefficients(NOISY_SPREAD.draw(rng, 40), N, 0.03, rng)
    values = np.array(data.values)
    values[0, 3], values[1], values[2] = np.nan, 0, rng.normal(size=40)
    values[3] = EXACT_CLUSTER.draw(rng, 1).coefficients(N, 1.0)[0]
    clean, fit = nhfs.estimate(data), nhfs.estimate(data.with_values(values))
    assert fit.status[:2].tolist() == [Status.INVALID_INPUT, Status.OK]
    for found, expected in zip(jax.tree.leaves(fit), jax.tree.leaves(clean), strict=True):
        np.testing.assert_array_equal(found[4:], expected[4:])


def test_float32_samples(rng):
    truth = SAMPLED.draw(rng, 500, np.float32)
    data = cases.samples(truth, 128, 0.1, rng)
    fit = nhfs.estimate(data, 4, 4)
    assert fit.signal.frequency.dtype == np.float32
    bound = nhfs.standard_errors(truth, data, 0.1).frequency
    hits, ratio = cases.hits_and_ratio(cases.frequency_errors(fit, truth), bound)
    assert hits >= 0.995
    assert ratio <= 1.05
    assert np.mean(np.asarray(fit.status) == Status.OK) >= 0.99


def test_a_weak_tone_beyond_two_close_pairs_is_found_with_them(rng):
    setting = nhfs.reference.SETTINGS[3]
    truth = nhfs.Signal(np.tile(setting.amplitude, (500, 1)), setting.frequency, setting.phase)
    fit = nhfs.estimate(cases.coefficients(truth, range(1, 41), 1e-4, rng), num_terms=6)
    assert abs(cases.frequency_errors(fit, truth)).max() < 0.02
