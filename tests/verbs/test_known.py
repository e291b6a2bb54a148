import functools

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import uneven

STEP = 0.013
TIME = STEP * np.arange(168)
KNOWN = np.array([11.1 + 0.3 / (168 * STEP), 11.1])


@pytest.fixture
def data(rng):
    truth = nhfs.Signal([1.0, 2.0, 0.5], [*KNOWN, 5.3], [1.0, 2.0, 3.0], offset=4.0)
    return nhfs.Samples(np.asarray(truth(TIME)) + rng.normal(0, 0.1, 168), STEP)


def linear_fit(frequencies, values):
    angles = 2 * np.pi * np.outer(TIME, frequencies)
    design = np.c_[np.cos(angles), -np.sin(angles), np.ones(168)]
    *weights, offset = np.linalg.lstsq(design, values)[0]
    return np.array([1, 1j]) @ np.reshape(weights, (2, -1)), offset


def test_known_frequencies_come_back_bit_for_bit_and_sorted_with_the_rest(data):
    fit = nhfs.estimate(data, known=KNOWN)
    assert (fit.status, fit.num_terms) == (0, 3)
    assert fit.signal.frequency[1:3].tolist() == sorted(KNOWN)
    assert fit.signal.frequency[0] == pytest.approx(5.3, abs=0.02)
    weights, offset = linear_fit(fit.signal.frequency[:3], data.values)
    np.testing.assert_allclose(fit.signal.amplitude[:3], abs(weights), 1e-9)
    np.testing.assert_allclose(fit.signal.phase[:3], np.angle(weights) % (2 * np.pi), 1e-9)
    assert fit.signal.offset == pytest.approx(offset)


@pytest.mark.parametrize("known", [[20.0, 30.0], [1e-3, 0.5 / STEP], [7.0, 1.21 / STEP]])
@pytest.mark.parametrize("size", [0, 1])
def test_they_stay_where_the_data_hold_nothing_and_at_any_edge(rng, known, size):
    fit = nhfs.estimate(nhfs.Samples(size * rng.normal(size=168), STEP), known=known)
    assert (fit.status, fit.signal.frequency[: fit.num_terms].tolist()) == (0, known)


def test_they_count_as_terms(data):
    fit = nhfs.estimate(data, num_terms=2, known=KNOWN)
    assert (fit.num_terms, nhfs.Doubt.WRONG_COUNT in nhfs.Doubt(fit.doubts)) == (2, True)
    assert nhfs.estimate(data, num_terms=3, known=KNOWN).status == 0


@pytest.mark.slow
def test_they_may_fill_every_slot(data):
    assert nhfs.Doubt.SLOTS_FULL in nhfs.Doubt(nhfs.estimate(data, 2, known=KNOWN).doubts)


@pytest.mark.parametrize("known", [[3.0, 1 / STEP], [3.0, 1 / STEP - 3]])
def test_one_that_the_samples_cannot_tell_from_another_is_doubted(data, known):
    assert nhfs.Doubt.UNRESOLVED in nhfs.Doubt(nhfs.estimate(data, known=known).doubts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": [0.0]}, "known must be finite and positive"),
        ({"known": [np.nan]}, "known must be finite"),
        ({"known": [2.0, 2.0]}, "twice"),
        ({"known": np.ones((3, 1))}, "known has shape"),
        ({"known": KNOWN, "max_terms": 1}, "max_terms >= 2"),
        ({"known": KNOWN, "num_terms": 1}, "num_terms counts"),
    ],
)
def test_mistakes_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        nhfs.estimate(data, **options)


def test_enso_gives_the_certified_values(recordings):
    values = np.loadtxt(recordings / "ENSO.dat", skiprows=60)[:, 0]
    data, fixed = nhfs.Samples(values, 1.0), np.arange(8) == 2
    fit = nhfs.estimate(data, known=[1 / 12])
    periods = 1 / fit.signal.frequency[: fit.num_terms]
    np.testing.assert_allclose(periods, [44.311088700, 26.887614440, 12], 1e-8)
    assert 168 * fit.residual**2 == pytest.approx(788.53978668, rel=1e-9)
    errors = nhfs.standard_errors(fit.signal, data, fixed=fixed).frequency[:3] * periods**2
    np.testing.assert_allclose(errors, [0.94408025976, 0.41612939130, 0], 1e-6)


@pytest.mark.slow
def test_refine_holds_what_is_fixed_and_its_derivatives_follow(data):
    @jax.jit
    def refined(step, first):
        start = nhfs.Signal(1.0, jax.numpy.stack([first, 5.25, KNOWN[1]]), 0.0)
        return nhfs.refine(start, nhfs.Samples(data.values, step), fixed=[True, False, True]).signal

    signal = refined(STEP, KNOWN[0])
    assert signal.frequency[1:].tolist() == sorted(KNOWN)
    np.testing.assert_allclose(signal.amplitude, abs(linear_fit(signal.frequency, data.values)[0]))
    way = np.array([1e-9, -3e-6])
    change = jax.jvp(refined, (STEP, KNOWN[0]), tuple(way))[1]
    ends = [refined(*(np.array([STEP, KNOWN[0]]) + x).tolist()) for x in (way, -way)]
    for name in ("amplitude", "frequency", "phase"):
        expected = (getattr(ends[0], name) - getattr(ends[1], name)) / 2
        np.testing.assert_allclose(getattr(change, name), expected, rtol=1e-3, atol=1e-13)


def test_a_held_frequency_has_no_error_and_narrows_the_others(data):
    signal = nhfs.Signal([1.0], [20 / (168 * STEP)], [1.0])
    held = nhfs.standard_errors(signal, data, 0.1, fixed=[True])
    assert held.frequency[0] == 0
    np.testing.assert_allclose([held.amplitude, held.phase], 0.1 * np.sqrt(2 / 168))
    with pytest.raises(ValueError, match="fixed"):
        nhfs.standard_errors(signal, data, fixed=[2.0])


@pytest.mark.slow
def test_the_decay_of_a_known_tone_is_free_and_that_of_a_fixed_one_is_held(rng):
    truth = nhfs.Signal([3.0, 1.0], [11.1, 25.0], [1.0, 2.0], decay=[9.0, 0.5])
    data = nhfs.Samples(np.asarray(truth(TIME)) + rng.normal(0, 0.01, 168), STEP)
    fit = nhfs.estimate(data, damped=True, known=[11.1])
    assert (fit.status, fit.num_terms, fit.signal.frequency[0]) == (0, 2, 11.1)
    np.testing.assert_allclose(fit.signal.decay[:2], truth.decay, atol=0.1)
    start, fixed = nhfs.Signal(1.0, [11.1, 25.1], 0.0, decay=[8.9, 0.0]), [True, False]
    refined = nhfs.refine(start, data, fixed=fixed).signal
    assert (refined.frequency[0], refined.decay[0]) == (11.1, 8.9)
    assert refined.decay[1] == pytest.approx(0.5, abs=0.05)
    errors = nhfs.standard_errors(refined, data, fixed=fixed)
    assert (errors.frequency > 0).tolist() == (errors.decay > 0).tolist() == [False, True]


@pytest.mark.slow
def test_two_close_known_tones_and_a_third(rng):
    found = uneven.beside_known(rng, 1000)
    assert found.hits >= 0.98
    assert found.false_alarms < 0.01


@pytest.mark.slow
def test_a_study_holds_the_solvers_known_frequencies_in_its_bound():
    truth = nhfs.Signal([1.0, 1.0, 0.5], [11.1, 11.4, 30.0], 1.0)
    data = nhfs.Samples(truth(uneven.TIME), 1 / uneven.SIZE)
    solver = functools.partial(nhfs.estimate, known=[11.1, 11.4])
    study = nhfs.monte_carlo(jax.random.key(0), truth, data, [0.1], 600, solver)
    assert study.hit_rate[0] > 0.98
    np.testing.assert_allclose(study.rmse, study.bound, rtol=0.12)
    assert (
        str(study).splitlines()[1].split()[-2]
        == f"{study.rmse.frequency[0, 2] / study.bound.frequency[0, 2]:#.3g}"
    )


@pytest.mark.slow
def test_the_intervals_of_a_known_damped_tone_cover(rng):
    truth = nhfs.Signal([3.0, 1.0], [11.1, 25.0], [1.0, 2.0], decay=[4.0, 0.5])
    data = nhfs.Samples(np.asarray(truth(TIME)) + rng.normal(0, 0.05, (600, 168)), STEP)
    signal = nhfs.estimate(data, num_terms=2, damped=True, known=[11.1]).signal
    errors = nhfs.standard_errors(signal, data, known=[11.1])
    assert not np.any(errors.frequency[:, 0])
    for name in ("amplitude", "phase", "decay"):
        found, error = (np.asarray(getattr(x, name))[:, :2] for x in (signal, errors))
        covered = np.mean(abs(found - np.asarray(getattr(truth, name))) < 1.96 * error, axis=0)
        np.testing.assert_allclose(covered, 0.95, atol=0.03)
