import jax
import numpy as np
import pytest
import scipy.optimize

import nhfs_jax as nhfs
from experiments import uneven
from experiments.uneven import BAND

TRUTH = nhfs.Signal([1.5, 0.7], [31.3, 287.1], [0.4, 5.0], offset=2.0)


@pytest.fixture
def curve(rng):
    """Values, times in no order, and errors."""
    times, sigma = rng.uniform(0, 1, 150), rng.uniform(0.05, 0.5, 150)
    return np.asarray(TRUTH(times)) + sigma * rng.normal(size=150), times, sigma


def model(p, t):
    return p[-1] + sum(a * np.cos(2 * np.pi * f * t + b) for a, f, b in p[:-1].reshape(3, -1).T)


def parameters(x, terms=2):
    return np.r_[x.amplitude[:terms], x.frequency[:terms], x.phase[:terms], x.offset]


def test_the_fit_and_its_errors_are_those_of_weighted_least_squares(curve):
    y, t, sigma = curve
    best = scipy.optimize.least_squares(
        lambda p: (model(p, t) - y) / sigma, parameters(TRUTH), "cs", xtol=1e-15, ftol=1e-15
    )
    data = nhfs.Series(y, t, sigma=sigma)
    fit = nhfs.estimate(data, band=BAND)
    assert (fit.status, fit.num_terms) == (0, 2)
    np.testing.assert_allclose(parameters(fit.signal), best.x, atol=1e-7)
    assert fit.residual == pytest.approx(np.sqrt(np.mean((model(best.x, t) - y) ** 2)))
    unit = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    np.testing.assert_allclose(
        parameters(nhfs.standard_errors(fit.signal, data, 3)), 3 * unit, 1e-5
    )
    found = parameters(nhfs.standard_errors(fit.signal, data))
    np.testing.assert_allclose(found, unit * np.sqrt(2 * best.cost / 143), 1e-5)
    refined = nhfs.refine(nhfs.Signal(1.0, [31.2, 287.0], 0.0), data)
    np.testing.assert_allclose(parameters(refined.signal), best.x, atol=1e-7)


def test_order_masked_values_and_units_change_nothing(curve):
    y, t, sigma = curve
    expected = parameters(nhfs.estimate(nhfs.Series(y, t, sigma=sigma), band=BAND).signal)
    y, t, sigma = (np.r_[np.nan, x[np.argsort(curve[1])], -1.0] for x in curve)
    data = nhfs.Series(y, t, (np.arange(152) - 1) % 152 < 150, sigma * 1e-200)
    found = parameters(nhfs.estimate(data, band=BAND).signal)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("origin", [0.0, 2460000.5])
def test_julian_dates_lose_no_accuracy(curve, origin):
    times = 2460000.5 + curve[1]
    values = TRUTH(times - 2460000.5)
    fit = nhfs.estimate(nhfs.Series(values, times, sigma=1.0, origin=origin), band=BAND)
    assert (fit.status, fit.num_terms) == (0, 2)
    np.testing.assert_allclose(fit.signal.frequency[:2], TRUTH.frequency, 1e-12)
    np.testing.assert_allclose(fit.signal(times - origin), values, atol=1e-5)


@pytest.mark.slow
def test_float32_needs_only_an_origin(curve):
    times = 2460000.5 + curve[1]
    values = np.asarray(TRUTH(curve[1]), np.float32)
    with jax.enable_x64(False):
        with pytest.raises(ValueError, match="origin"):
            nhfs.Series(values, times)
        fit = nhfs.estimate(nhfs.Series(values, times, origin=2460000.5), band=BAND)
        for distance, doubts in ((10, 0), (300, nhfs.Doubt.FAR_ORIGIN)):
            data = nhfs.Series(values, times, origin=2460000.5 - distance)
            assert nhfs.estimate(data, band=BAND).doubts == int(doubts)
    assert (fit.status, fit.num_terms, fit.residual.dtype) == (0, 2, np.float32)
    np.testing.assert_allclose(parameters(fit.signal), parameters(TRUTH), atol=3e-4)


def test_a_term_outside_the_band_is_not_returned(curve):
    y, t, sigma = curve
    data = nhfs.Series(y, t, sigma=sigma)
    fit = nhfs.estimate(data, band=(31.5, 441.5))
    assert fit.signal.frequency[: fit.num_terms].tolist() == pytest.approx([287.1], abs=0.05)
    assert fit.residual == pytest.approx(np.sqrt(np.mean((np.asarray(fit.signal(t)) - y) ** 2)))
    assert nhfs.Doubt.WRONG_COUNT in nhfs.Doubt(
        nhfs.estimate(data, 8, 2, band=(31.5, 441.5)).doubts
    )


def test_an_alias_that_fits_as_well_is_a_rival(rng):
    times = np.sort(rng.choice(200, 150, replace=False)) / 200
    data = nhfs.Series(np.cos(2 * np.pi * 61.3 * times) + rng.normal(0, 0.1, 150), times, sigma=1)
    assert nhfs.Doubt(nhfs.estimate(data, band=BAND).doubts) == nhfs.Doubt.RIVAL


def test_flaws_are_judged_in_the_order_of_time_and_by_each_error(curve, rng):
    y, t, sigma = curve
    struck = y + 20 * sigma * (sigma == sigma.min())  # within the errors of most other values
    fit = nhfs.estimate(nhfs.Series(struck, t, sigma=sigma), band=BAND)
    assert nhfs.Doubt.OUTLIERS in nhfs.Doubt(fit.doubts)
    walk = np.cumsum(rng.normal(0, 0.3, 150)) * (-1) ** np.arange(150)
    fit = nhfs.estimate(nhfs.Series(walk[np.argsort(np.argsort(t))], t, sigma=1), band=BAND)
    assert nhfs.Doubt.NOT_WHITE in nhfs.Doubt(fit.doubts)


def test_errors_that_leave_out_some_scatter_are_doubted_until_it_is_added(curve, rng):
    y, t, sigma = curve
    y = y + rng.normal(0, 0.4, 150)
    fit = nhfs.estimate(nhfs.Series(y, t, sigma=sigma), band=BAND)
    assert nhfs.Doubt.EXTRA_SCATTER in nhfs.Doubt(fit.doubts)
    fit = nhfs.estimate(nhfs.Series(y, t, sigma=np.hypot(sigma, 0.4)), band=BAND)
    assert (fit.status, fit.num_terms) == (0, 2)


def test_outliers_are_masked_by_their_own_errors(curve):
    y, t, sigma = curve
    sigma[7], sigma[40] = 100, 0.3
    y[[7, 40]] += 100
    kept = nhfs.without_outliers(nhfs.Series(y, t, sigma=sigma), band=BAND)
    assert np.flatnonzero(~np.asarray(kept.mask)).tolist() == [40]
    np.testing.assert_array_equal(kept.times, t)


@pytest.mark.slow
def test_gradients_match_finite_differences(curve, rng):
    def outputs(y, t, sigma, known):
        fit = nhfs.estimate(nhfs.Series(y, t, sigma=sigma, span=1), known=known, band=BAND)
        signal = fit.signal
        return signal.frequency[:2].sum() + signal.phase[0] + signal.amplitude[1] + fit.residual

    point = (*curve, np.array([31.3]))
    for k, gradient in enumerate(jax.grad(outputs, range(4))(*point)):
        way = 1e-6 * rng.normal(size=gradient.shape)
        ends = [outputs(*point[:k], point[k] + x, *point[k + 1 :]) for x in (way, -way)]
        assert gradient @ way == pytest.approx(float(ends[0] - ends[1]) / 2, rel=1e-3)


@pytest.mark.slow
def test_traced_times_give_each_signal_its_own_status(curve, monkeypatch):
    """In an accelerator's program, as a part of a sharded one."""
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")
    mesh, spec = jax.sharding.Mesh(jax.devices()[:1], ("signals",)), jax.P("signals")
    y, t, sigma = (np.tile(x, (5, 1)) for x in curve)
    t[1, 3], sigma[2, 3], t[3], t[4] = np.nan, 0, 2 * t[3], t[4] + 1e13

    @jax.jit
    @jax.shard_map(mesh=mesh, in_specs=spec, out_specs=spec)
    @jax.vmap
    def fit(y, t, sigma):
        return nhfs.estimate(nhfs.Series(y, t, sigma=sigma, span=1), band=BAND)

    found = fit(y, t, sigma)
    assert found.status.tolist() == [0, 3, 3, 3, 1]
    assert "origin" in nhfs.Doubt(found.doubts[4]).message
    np.testing.assert_allclose(found.signal.frequency[0, :2], TRUTH.frequency, atol=0.05)


@pytest.mark.slow
def test_damped_complex_channels_at_their_own_times(rng):
    amplitude, decay = [[1.0, 2.0], [0.5, 1.0]], [3.0, 0.5]
    truth = nhfs.Signal(amplitude, [-250.2, 40.7], 1.0, nhfs.Kind.EXP, [1j, 2], decay)
    times = rng.uniform([[0], [0.2]], [[1], [0.9]], (2, 150))
    noise = rng.normal(0, 0.01, (2, 150, 2)) @ [1, 1j]
    data = nhfs.Series(np.asarray(truth.at_own_times(times)) + noise, times)
    fit = nhfs.estimate(data, damped=True, shared=True)
    errors = nhfs.standard_errors(fit.signal, data, shared=True)
    assert (fit.status.tolist(), fit.num_terms.tolist()) == ([0, 0], [2, 2])
    for name in ("amplitude", "frequency", "phase", "decay"):
        found, error = (getattr(x, name)[:, :2] for x in (fit.signal, errors))
        assert np.all(abs(found - getattr(truth, name)) < 4 * error)
        assert np.all(error < 0.03)


@pytest.mark.slow
def test_pure_decays_at_times_that_grow(rng):
    times = np.geomspace(1e-3, 1, 150)
    values = 2 * np.exp(-80 * times) + np.exp(-4 * times) + rng.normal(0, 1e-3, 150)
    fit = nhfs.estimate(nhfs.Series(values, times), damped=True, offset=False, band=BAND)
    assert (fit.status, fit.num_terms) == (0, 2)
    np.testing.assert_allclose(np.sort(fit.signal.decay[:2]), [4, 80], 0.01)


@pytest.mark.slow
def test_red_noise_yields_no_term_under_white_false(rng):
    times = np.sort(rng.uniform(0, 1, 600))
    noise = np.linalg.cholesky(np.exp(-50 * abs(times - times[:, None]))) @ rng.normal(
        size=(600, 4)
    )
    data = nhfs.Series(noise.T + np.cos(2 * np.pi * 201.3 * times), times)
    fit = nhfs.estimate(data, white=False, band=BAND)
    assert fit.num_terms.tolist() == [1] * 4
    errors = nhfs.standard_errors(fit.signal, data, white=False, band=BAND).frequency[:, 0]
    assert np.all(abs(fit.signal.frequency[:, 0] - 201.3) < 4 * errors)


@pytest.mark.slow
def test_the_uneven_family_reaches_the_bound(rng):
    found = uneven.at_times(uneven.at_random, rng, 1000)
    assert found.hits >= 0.97
    assert found.ratio == pytest.approx(1, abs=0.1)
    assert found.false_alarms < 0.01


@pytest.mark.slow
def test_precise_values_do_not_hide_the_peaks_of_a_short_or_scattered_series(rng):
    assert uneven.at_times(uneven.fewer(60), rng, 128).hits >= 0.94
    scattered = uneven.at_times(uneven.at_random, rng, 128, scatter=0.3)
    assert scattered.hits >= 0.8
    assert max(scattered.wrong_yet_ok, scattered.false_alarms) <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "hits", "rivals"),
    [
        (uneven.nightly(1), 0.65, 0.75),
        (uneven.nightly(0.05), 0, 1),
        (uneven.nightly(8, 2, 4), 0.9, 0.1),
    ],
    ids=["an hour a night", "minutes a night, which cannot tell", "seasons"],
)
def test_aliases_are_found_out_or_doubted(times, hits, rivals, rng):
    score = uneven.at_times(times, rng, 64)
    assert score.wrong_yet_ok <= 0.05
    assert score.hits >= hits
    assert score.rivals <= rivals


@pytest.mark.slow
def test_a_study_scales_the_noise_by_each_error(curve):
    data = nhfs.Series(TRUTH(curve[1]), curve[1], sigma=curve[2])

    def solver(noisy):
        return nhfs.estimate(noisy, band=BAND)

    study = nhfs.monte_carlo(jax.random.key(0), TRUTH, data, [0.5], 600, solver)
    assert study.hit_rate[0] > 0.98
    np.testing.assert_allclose(study.rmse, study.bound, rtol=0.12)


def test_what_cannot_be_searched_is_refused_at_once(curve):
    y, t, _ = curve
    data = nhfs.Series(y, t)
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        nhfs.estimate(data, band=(0, 1e9))
    with pytest.raises(ValueError, match="rational function: for a Series use estimate"):
        nhfs.reconstruct(data)
    with pytest.raises(ValueError, match="span"):
        jax.jit(lambda t: nhfs.estimate(nhfs.Series(y, t), band=BAND))(t)
    with pytest.raises(ValueError, match="origin"):
        nhfs.estimate(nhfs.Series(y, t + 2460000), damped=True)
