import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, uneven
from experiments.uneven import INSIDE, SIZE, TIME

TRUTH = nhfs.Signal([1.0, 0.5], [23.3, 38.1], [1.0, 2.0], offset=3.0)
OTHERS = nhfs.Signal([300.0, 40.0, 100.0], [7.7, 18.6, 41.0], [0.3, 4.0, 5.0])


@pytest.fixture
def quiet(rng):
    return cases.samples(TRUTH, SIZE, 0.1, rng)


@pytest.fixture
def loud(quiet):
    return quiet.with_values(quiet.values + OTHERS(TIME))


@pytest.mark.slow
def test_strong_tones_outside_spoil_neither_terms_nor_error_bars(quiet, loud):
    fit = nhfs.estimate(loud, band=INSIDE)
    assert (fit.status, fit.num_terms, fit.signal.frequency.shape) == (0, 2, (8,))
    bound = nhfs.standard_errors(TRUTH, quiet, 0.1)
    errors = nhfs.standard_errors(fit.signal, loud, band=INSIDE)
    for name in ("amplitude", "frequency", "phase"):
        own = getattr(errors, name)[:2]
        np.testing.assert_allclose(own, getattr(bound, name), rtol=0.25)
        assert np.all(abs(getattr(fit.signal, name)[:2] - getattr(TRUTH, name)) < 4 * own)
    assert fit.signal.offset == pytest.approx(3, abs=0.05)
    assert fit.residual == pytest.approx(np.sqrt(np.mean((loud.values - fit.signal(TIME)) ** 2)))


@pytest.mark.slow
def test_the_counts_are_those_of_the_terms_inside(loud):
    assert nhfs.estimate(loud, num_terms=2, band=INSIDE).status == 0
    fit = nhfs.estimate(loud, num_terms=1, band=INSIDE)
    assert (fit.num_terms, nhfs.Doubt.WRONG_COUNT in nhfs.Doubt(fit.doubts)) == (1, True)
    empty = nhfs.estimate(loud, band=(50, np.inf))
    assert (empty.status, empty.num_terms) == (0, 0)


@pytest.mark.slow
def test_a_trend_outside_leaves_the_mean_as_the_offset(quiet):
    fit = nhfs.estimate(quiet.with_values(quiet.values + 50 * TIME**2), band=INSIDE)
    assert (fit.status, fit.num_terms) == (0, 2)
    assert fit.signal.offset == pytest.approx(3 + np.mean(50 * TIME**2), abs=0.05)


@pytest.mark.slow
def test_flaws_that_reach_into_the_band_are_still_doubted(loud):
    fit = nhfs.estimate(loud.with_values(loud.values.at[40].add(30)), band=INSIDE)
    assert nhfs.Doubt.OUTLIERS in nhfs.Doubt(fit.doubts)
    invalid = nhfs.estimate(loud.with_values(loud.values.at[40].set(np.nan)), band=INSIDE)
    assert (invalid.status, invalid.num_terms, np.isnan(invalid.residual)) == (3, 0, True)


@pytest.mark.slow
def test_the_gradient_passes_through_the_terms_outside(loud, rng):
    def output(values):
        fit = nhfs.estimate(loud.with_values(values), band=INSIDE)
        return fit.signal.frequency[1] + fit.signal.amplitude[0] + fit.residual

    way = rng.normal(0, 1e-4, SIZE)
    expected = float(output(loud.values + way) - output(loud.values - way)) / 2
    assert jax.grad(output)(loud.values) @ way == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_coefficients_with_a_known_tone_outside(rng):
    both = nhfs.Signal([1.0, 50.0, 20.0], [23.3, 7.7, 12.0], 1.0)
    data = cases.coefficients(both, range(41), 0.01, rng)
    fit = nhfs.estimate(data, known=[7.7], band=(20, 30))
    assert (fit.status, fit.num_terms, fit.signal.frequency[0]) == (0, 2, 7.7)
    np.testing.assert_allclose(fit.signal.amplitude[:2], [50, 1], atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(uneven.OUTSIDE)[1:])
def test_many_tones_or_a_chirp_outside_cost_no_hit(name, rng):
    found, bars = uneven.within_band(uneven.OUTSIDE[name], rng, 3)
    assert (found.hits, found.false_alarms) == (1, 0)
    assert bars == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("band", [(3, 3), (4, 3), (1, 2, 3), 5, (np.nan, 3), (-5, -1), (70, 80)])
def test_an_impossible_band_is_refused(quiet, band):
    with pytest.raises(ValueError, match="band"):
        nhfs.estimate(quiet, band=band)
