"""What the scheduling, the layouts and the shared lengths must leave as it is."""

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases
from nhfs_jax import Status
from nhfs_jax.model.families import EXACT_CLUSTER, SAMPLED_CLUSTER, Family

pytestmark = pytest.mark.optimised


@pytest.fixture
def accelerator_layout(monkeypatch):
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")


@pytest.mark.slow
def test_float32_clusters_in_the_accelerators_layout(accelerator_layout, rng):
    truth = EXACT_CLUSTER.draw(rng, 1024, np.float32)
    fit = nhfs.reconstruct(cases.coefficients(truth, EXACT_CLUSTER.indices))
    right = abs(cases.frequency_errors(fit, truth)).max(axis=-1) < 1e-3
    ok = np.asarray(fit.status) == Status.OK
    assert right.mean() > 0.93
    assert ok.mean() > 0.6
    assert np.mean(ok & ~right) <= 0.001


@pytest.mark.slow
def test_float32_spread_tones_in_the_accelerators_layout(accelerator_layout, rng):
    case = cases.EXACT_CASES[-1]
    right, wrong_yet_ok = case.score(rng, 1000)
    assert right >= case.floor
    assert wrong_yet_ok <= 0.001


@pytest.mark.slow
def test_noisy_clusters_in_the_accelerators_layout(accelerator_layout, rng):
    for case in cases.NOISY_CASES:
        hits, ratio = case.score(rng, 256)
        assert hits >= case.floor
        assert ratio <= case.ceiling


@pytest.mark.slow
def test_nearby_lengths_share_a_program_and_give_their_own_results(rng, caplog):
    def fitted(length):
        t = np.arange(length) / length
        frequency = np.array([5.2, 5.9, length / 3, length / 2 - 0.7])
        values = 0.3 + np.cos(2 * np.pi * t[:, None] * frequency + 1).sum(axis=1)
        data = nhfs.Samples(np.tile(values, (8, 1)), 1 / length)
        fit = nhfs.estimate(data)
        errors = np.asarray(nhfs.standard_errors(fit.signal, data, 0.1).frequency)[0, :4]
        angles = 2 * np.pi * t[:, None] * frequency + 1
        slopes = 2 * np.pi * t[:, None] * np.sin(angles)
        jacobian = np.column_stack([slopes, np.cos(angles), np.sin(angles), np.ones(length)])
        np.testing.assert_allclose(np.asarray(fit.signal.frequency)[0, :4], frequency, atol=1e-9)
        np.testing.assert_allclose(
            errors, 0.1 * np.linalg.norm(np.linalg.pinv(jacobian)[:4], axis=1)
        )
        assert not np.asarray(fit.status).any()

    fitted(128)
    with jax.log_compiles():
        for length in (97, 110, 127):
            fitted(length)
    assert not caplog.records


@pytest.mark.slow
def test_sampled_clusters_do_not_depend_on_their_neighbours(rng):
    truth = SAMPLED_CLUSTER.draw(rng, 1000)
    data = cases.samples(truth, 128, 0.01, rng)
    fit, order = nhfs.estimate(data), rng.permutation(1000)[:300]
    bound = nhfs.standard_errors(truth, data, 0.01).frequency
    assert cases.hits_and_ratio(cases.frequency_errors(fit, truth), bound)[0] >= 0.98
    others = nhfs.estimate(data.with_values(np.asarray(data.values)[order]))
    for found, expected in zip(jax.tree.leaves(others), jax.tree.leaves(fit), strict=True):
        np.testing.assert_array_equal(found, np.asarray(expected)[order])


@pytest.mark.slow
def test_a_long_record_with_a_close_pair_and_a_trend(rng):
    frequency = np.sort([*Family(5, 10, 2000, 3).draw(rng, 1).frequency[0], 2100.2, 2100.7])
    t = np.arange(5001) / 5001
    values = np.cos(2 * np.pi * t[:, None] * frequency).sum(axis=1) + 2 * t
    fit = nhfs.estimate(nhfs.Samples(values + rng.normal(0, 0.05, 5001), 1 / 5001))
    assert (fit.num_terms, fit.status) == (8, Status.OK)
    np.testing.assert_allclose(fit.signal.frequency[1:], frequency, atol=0.02)


def test_lengths_from_1000_to_2000_take_four_programs():
    domains = {nhfs.Samples(np.zeros(n), 1.0).domain().shared() for n in range(1000, 2001)}
    assert sorted(domain.capacity for domain in domains) == [1024, 1280, 1536, 2048]
