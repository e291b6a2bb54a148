import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases
from experiments.models import harmonic, harmonics_found
from nhfs_jax import Doubt


def multiples(fundamental, amplitude, phase=1.0):
    frequency = np.multiply.outer(fundamental, np.arange(1, np.shape(amplitude)[-1] + 1))
    return nhfs.Signal(amplitude, frequency, phase)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_absent_fundamental_is_found_and_intervals_cover(dtype, rng):
    truth = harmonic(rng, 500, dtype)
    result = nhfs.harmonics(cases.samples(truth, 256, 0.3, rng), 5)
    found, shares = harmonics_found(result, truth)
    assert min(found, float(np.mean(result.status == 0))) >= 0.98
    assert all(0.92 <= x <= 0.98 for x in shares)
    assert result.params["amplitude"].dtype == dtype


@pytest.mark.parametrize("noise", [0.0, 1e-4, 0.3])
@pytest.mark.parametrize("amplitude", [[1, 0, 0, 0, 0], [0.5, 1, 0, 0, 0]])
def test_of_equal_fits_the_one_in_the_lowest_multiples_is_taken(amplitude, noise, rng):
    fundamental = rng.uniform(3, 60, 60)
    result = nhfs.harmonics(cases.samples(multiples(fundamental, amplitude), 256, noise, rng), 5)
    assert np.mean(abs(result.params["frequency"] - fundamental) < 0.1) > 0.98
    assert np.mean(result.status == 0) > 0.95


@pytest.mark.parametrize("dominant", [0, 2, 4])
def test_faint_multiples_tell_which_one_a_dominant_tone_is_even_if_it_aliases(dominant, rng):
    fundamental, amplitude = rng.uniform(3, 60, 60), np.where(np.arange(5) == dominant, 1, 1e-3)
    result = nhfs.harmonics(cases.samples(multiples(fundamental, amplitude), 256, 1e-4, rng), 5)
    right = abs(result.params["frequency"] - fundamental) < 0.01
    assert np.mean(right) > 0.96


@pytest.mark.parametrize("kind", ["masked samples", "series", "coefficients", "no index 0"])
def test_every_kind_of_data(kind, rng):
    truth, times = multiples([7.3, 5.0], [0, 1.0, 0.5], [0, 2, 4]), rng.uniform(0, 1, 90)
    sigma = rng.uniform(0.01, 0.03, 90)
    data = {
        "masked samples": cases.samples(truth, 128, 0.02, rng, rng.random(128) > 0.3),
        "series": nhfs.Series(truth(times) + rng.normal(0, sigma, (2, 90)), times, sigma=sigma),
        "coefficients": cases.coefficients(truth, range(40), 0.002, rng),
        "no index 0": cases.coefficients(truth, range(1, 40)),
    }[kind]
    result = nhfs.harmonics(data, 3)
    assert not np.any(result.doubts)
    np.testing.assert_allclose(result.signal.frequency, truth.frequency, atol=0.02)
    np.testing.assert_allclose(result.params["amplitude"], truth.amplitude, atol=0.02)
    np.testing.assert_allclose(result.params["phase"][:, 1:], truth.phase[:, 1:], atol=0.1)
    assert np.all(np.isinf(result.errors["offset"]) == (kind == "no index 0"))


def test_it_gives_what_refine_model_does_for_amplitudes_and_phases(rng):
    data = cases.samples(multiples(7.3, [0.4, 1.0, 0.5]), 128, 0.1, rng)
    result = nhfs.harmonics(data, 3, noise=0.1)

    def model(p):
        frequency = p["frequency"] * np.arange(1.0, 4)
        return nhfs.Signal(p["amplitude"], frequency, p["phase"], offset=p["offset"])

    start = {"amplitude": np.ones(3), "frequency": 7.3, "offset": 0, "phase": np.ones(3)}
    expected = nhfs.refine_model(model, start, data, noise=0.1)
    assert result.covariance.names == expected.covariance.names
    for a, b in zip(jax.tree.leaves(result), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-8)


def test_a_band_chooses_the_fundamental_and_one_without_any_is_doubted(rng):
    values = np.asarray(multiples([14.6, 8.3, 14.6, 14.6], [1, 0, 0])(np.arange(128) / 128))
    values = values * [[1], [1], [0], [np.nan]] + rng.normal(0, 0.1, values.shape)
    result = nhfs.harmonics(nhfs.Samples(values, 1 / 128), 3, band=(5, 8))
    assert result.params["frequency"][0] == pytest.approx(7.3, abs=0.02)
    doubts = list(map(Doubt, result.doubts.tolist()))
    assert doubts[0] == 0
    assert Doubt.UNRESOLVED in doubts[1] & doubts[2]
    assert doubts[3] == Doubt.INVALID_INPUT


@pytest.mark.parametrize(
    ("values", "count", "message"),
    [
        (np.ones(9, complex), 2, "real data"),
        (np.ones(9), 0, "at least 1"),
        (np.ones(9), 999, "most"),
    ],
)
def test_a_mistake_is_named(values, count, message):
    with pytest.raises(ValueError, match=message):
        nhfs.harmonics(nhfs.Samples(values, 1.0), count)


@pytest.mark.slow
def test_the_gradient_is_that_of_finite_differences(rng):
    def total(values, step):
        params = nhfs.harmonics(nhfs.Samples(values, step), 3).params
        return params["frequency"] + params["amplitude"][1]

    values = np.asarray(cases.samples(multiples(7.3, [0, 1.0, 0.5]), 128, 0.1, rng).values)
    gradient, step = jax.jit(jax.grad(total, (0, 1)))(values, 1 / 128), 1e-6 * rng.normal(size=128)
    ends = [total(values + x * step, 1 / 128 + x * 1e-9) for x in (1, -1)]
    assert gradient[0] @ step + gradient[1] * 1e-9 == pytest.approx(
        float(ends[0] - ends[1]) / 2, rel=1e-4
    )
