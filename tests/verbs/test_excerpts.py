"""A band of long samples, which is fitted on the rows of the DFT about it."""

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, uneven
from nhfs_jax.numerics.background import background
from nhfs_jax.verbs.excerpts import Excerpt
from nhfs_jax.verbs.task import Task

SIZE, BAND = 1024, (300, 330)
TIME = np.arange(SIZE) / SIZE
TRUTH = nhfs.Signal([1.0, 0.5], [307.3, 321.1], [1.0, 2.0], offset=3.0)
OTHERS = nhfs.Signal(30.0, np.r_[10.3:200:3.1, 296.6, 440.2:500:3.1], 1.0)


@pytest.fixture
def data(rng):
    quiet = cases.samples(TRUTH, SIZE, 0.1, rng)
    return quiet.with_values(quiet.values + OTHERS(TIME))


def assert_within_errors(fit, truth, data, **options):
    count = truth.frequency.shape[-1]
    assert np.all(np.asarray(fit.status) == 0)
    assert np.all(np.asarray(fit.num_terms) == count)
    errors = nhfs.standard_errors(fit.signal, data, **options)
    for name in ("amplitude", "frequency", "decay"):
        found, error = (np.asarray(getattr(x, name))[..., :count] for x in (fit.signal, errors))
        assert np.all(abs(found - np.asarray(getattr(truth, name))) <= 4 * error)
    return errors


def test_the_background_holds_any_pole_beyond_the_rows(rng):
    columns, sizes = background(192)
    columns = columns[:, : np.sum(sizes > 1e-9)]
    assert columns.shape[1] < 36
    poles = np.r_[-1 - rng.exponential(30, 50), 192 + rng.exponential(3000, 50)]
    vectors = 1 / (poles - np.arange(192)[:, None])
    left = vectors - columns @ (columns.T @ vectors)
    assert np.all(np.linalg.norm(left, axis=0) < 2e-9 * np.linalg.norm(vectors, axis=0))


def test_more_tones_outside_than_slots_cost_little(data):
    fit = nhfs.estimate(data, band=BAND)
    errors = assert_within_errors(fit, TRUTH, data, band=BAND)
    bound = nhfs.standard_errors(TRUTH, data, 0.1)
    np.testing.assert_allclose(errors.amplitude[:2], bound.amplitude, rtol=0.35)
    np.testing.assert_allclose(fit.signal.phase[:2], TRUTH.phase, atol=0.1)
    assert fit.signal.offset == pytest.approx(3, abs=0.02)
    assert fit.residual == pytest.approx(np.sqrt(np.mean((data.values - fit.signal(TIME)) ** 2)))


def test_exact_data_stay_nearly_exact(data):
    fit = nhfs.estimate(data.with_values(TRUTH(TIME) + OTHERS(TIME)), band=BAND)
    assert (fit.status, fit.num_terms) == (0, 2)
    np.testing.assert_allclose(fit.signal.frequency[:2], TRUTH.frequency, atol=1e-8)


def test_flaws_in_time_are_still_doubted(data):
    fit = nhfs.estimate(data.with_values(data.values.at[400].add(30)), band=BAND)
    assert nhfs.Doubt.OUTLIERS in nhfs.Doubt(fit.doubts)
    invalid = nhfs.estimate(data.with_values(data.values.at[40].set(np.nan)), band=BAND)
    assert (invalid.status, invalid.num_terms, np.isnan(invalid.residual)) == (3, 0, True)


def test_bands_of_like_width_share_a_program_and_error_bars_need_no_search(data, monkeypatch):
    bands = BAND, (100.5, 127), (411, 443)
    assert len({Excerpt.of(data, x, None).rows.domain() for x in bands}) == 1
    monkeypatch.setattr(Task, "survey", pytest.fail)
    for given in (data, cases.samples(TRUTH, 700), cases.coefficients(TRUTH, range(280, 350))):
        assert np.all(np.isfinite(nhfs.standard_errors(TRUTH, given, band=BAND).frequency))


@pytest.mark.slow
def test_known_and_noise_keep_their_meaning(data):
    options = {"known": [307.3], "band": BAND, "noise": 0.1}
    fit = nhfs.estimate(data, **options)
    assert assert_within_errors(fit, TRUTH, data, **options).frequency[0] == 0
    low = nhfs.estimate(data, **options | {"noise": 0.03})
    assert low.status != 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("band", "is_complex"), [((-750, -700), True), ((-20, 30), True), ((0, 50), False)]
)
def test_decaying_lines_among_many(band, is_complex, rng):
    truth, data = uneven.crowded(rng, 2, band, 150, is_complex)
    assert_within_errors(nhfs.estimate(data, damped=True, band=band), truth, data, band=band)


@pytest.mark.slow
def test_a_band_from_zero_keeps_the_offset(rng):
    truth = nhfs.Signal([1.0, 0.5], [1.3, 21.1], [1.0, 2.0], offset=3.0)
    others = nhfs.Signal(30.0, np.r_[40.2, 150.3:500:3.1], 1.0)
    data = nhfs.Samples(truth(TIME) + others(TIME) + rng.normal(0, 0.1, SIZE), 1 / SIZE)
    fit = nhfs.estimate(data, band=(0, 30))
    errors = assert_within_errors(fit, truth, data, band=(0, 30))
    assert abs(fit.signal.offset - 3) < 4 * errors.offset < 0.05


@pytest.mark.slow
def test_the_gradient_passes_through_the_rows(data, rng):
    def output(values):
        fit = nhfs.estimate(data.with_values(values), band=BAND)
        return fit.signal.frequency[1] + fit.signal.amplitude[0] + fit.signal.offset + fit.residual

    way = rng.normal(0, 1e-3, SIZE)
    expected = float(output(data.values + way) - output(data.values - way)) / 2
    assert jax.grad(output)(data.values) @ way == pytest.approx(expected, rel=1e-3)
