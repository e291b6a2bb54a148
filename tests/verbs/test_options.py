"""`OK` means right with the options that the doubts advise, and their own remedies work."""

import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, flaws
from experiments.flaws import SHORT, WITH_OPTIONS
from nhfs_jax import Doubt

pytestmark = pytest.mark.slow


def has(fit, doubt):
    return np.asarray(fit.doubts) & int(doubt) != 0


@pytest.mark.parametrize("name", list(flaws.UNSTEADY))
def test_one_unsteady_tone_is_not_taken_for_modes(name, rng):
    fit = flaws.UNSTEADY[name](rng, 16).fit()
    assert has(fit, Doubt.UNSTEADY).sum() >= 14
    assert np.sum(np.asarray(fit.status) == 0) <= 1
    assert "damped=True" not in Doubt.UNSTEADY.message


def test_true_modes_stay_ok(rng):
    draw = flaws.pair(1, 0.01)(rng, 100)
    assert flaws.shares(draw.fit(), draw)[0] >= 0.95
    # In phase, a triplet's sum has a straight phase, and only its beats tell.
    triplet = nhfs.Signal([0.5, 1, 0.5], np.tile([28.0, 30, 32], (16, 1)), 1.0, decay=3.0)
    fit = nhfs.estimate(cases.samples(triplet, 128, 0.01, rng), damped=True)
    assert np.sum((np.asarray(fit.status) == 0) & (np.asarray(fit.num_terms) == 3)) >= 15


def test_shorter_windows_follow_an_unsteady_tone(rng):
    time = np.arange(2048) / 2048
    values = np.cos(2 * np.pi * (400 + time) * time) + rng.normal(0, 0.05, 2048)
    assert has(nhfs.estimate(nhfs.Samples(values, time[1]), damped=True), Doubt.UNSTEADY)
    fit = nhfs.estimate(nhfs.Samples(values.reshape(16, 128), time[1]), damped=True)
    assert np.sum(np.asarray(fit.status) == 0) >= 15
    np.testing.assert_allclose(fit.signal.frequency[:, 0], 400 + 2 * time[64::128], atol=0.25)


def test_an_exponential_fade_is_sent_to_damped(rng):
    truth = nhfs.Signal(1.0, np.full((16, 1), 20.3), 1.0, decay=1.0)
    draw = flaws.Draw(cases.samples(truth, 128, 0.05, rng), truth, None)
    assert all("damped=True" in Doubt(x).message for x in draw.fit().doubts.tolist())
    assert flaws.shares(draw.asking(damped=True).fit(), draw)[0] >= 15 / 16


@pytest.mark.parametrize("name", list(flaws.FOLLOWING))
def test_noise_that_follows_the_signal_is_sent_to_weights(name, rng):
    draw = flaws.FOLLOWING[name](rng, 24)
    fit = draw.fit()
    assert flaws.shares(fit, draw)[2] <= 1 / 24
    assert has(fit, Doubt.CHANGING_NOISE).mean() >= 0.5
    assert "sigma=" in Doubt.CHANGING_NOISE.message
    if "counts" in name:
        sigma = np.sqrt(np.maximum(fit.signal(SHORT), 1))
        draw = draw._replace(data=nhfs.Series(draw.data.values, SHORT, sigma=sigma))
    else:
        draw = draw.asking(noise=1e-5 if "six" in name else 2.0**-22)
    assert flaws.shares(draw.fit(), draw)[0] >= 0.9


@pytest.mark.parametrize("edge", [0, 64])
def test_a_mode_by_an_edge_is_doubted_unless_a_term_on_the_edge_fits_as_well(edge, rng):
    draw = flaws.by_edge(edge, 0.001)(rng, 64)
    fit, values = draw.fit(), np.asarray(draw.data.values)
    assert np.mean(np.asarray(fit.num_terms) == 1) >= 0.9
    wrong = ~flaws.is_right(fit, draw) & (np.asarray(fit.status) == 0)
    found, true = (np.sum((values - x(SHORT)) ** 2, -1) / 1e-6 for x in (fit.signal, draw.truth))
    on_edge = (np.asarray(fit.signal.frequency)[:, 0] == edge) & (found < true + 12)
    assert np.mean(wrong & ~on_edge) <= 0.05


def test_a_longer_window_resolves_a_slow_mode(rng):
    truth = nhfs.Signal(1.0, np.full((16, 1), 0.15), 1.0, decay=0.5)
    short, long = (
        nhfs.Samples(truth(x * SHORT) + rng.normal(0, 0.003, (16, 128)), x / 128) for x in (1, 8)
    )
    assert has(nhfs.estimate(short, damped=True), Doubt.UNRESOLVED).mean() >= 0.75
    draw = flaws.Draw(long, truth, None).asking(damped=True)
    assert flaws.shares(draw.fit(), draw)[0] >= 15 / 16


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_noise_that_channels_share_yields_no_term(correlation, rng):
    draw = flaws.channels(correlation)(rng, 100)
    assert flaws.shares(draw.fit(), draw)[0] >= 0.96


@pytest.mark.parametrize("is_complex", [False, True])
def test_copies_of_a_channel_tell_no_more_than_one(is_complex, rng):
    truth = nhfs.Signal(1.0, np.full((24, 1), 20.3), 1.0, nhfs.Kind.EXP if is_complex else None)
    one = cases.samples(truth, 128, 0.1, rng)
    gains = np.exp(1j * np.arange(8)) if is_complex else 1.0 + np.arange(8)
    copies = one.with_values(np.asarray(one.values)[:, None] * gains[:, None])
    fit = nhfs.estimate(copies, shared=True)
    assert np.sum(np.asarray(fit.num_terms)[:, 0] == 1) >= 23
    errors = nhfs.standard_errors(fit.signal, copies, shared=True).frequency[:, 0, 0]
    bound = nhfs.standard_errors(truth, one, 0.1).frequency[0, 0]
    assert np.median(errors) == pytest.approx(float(bound), rel=0.1)


@pytest.mark.parametrize("name", ["log-uniform times", "32 times, each repeated", "a gap of 60%"])
def test_tones_are_not_taken_for_the_colour_of_the_noise(name, rng):
    draw = WITH_OPTIONS[f"`white=False`: {name}"](rng, 10)
    assert flaws.shares(draw.fit(), draw)[0] >= 0.9


def test_tones_that_hide_one_another_in_few_values_are_found(rng):
    draw = flaws.few_values(False)(rng, 24)
    assert flaws.shares(draw.fit(), draw)[0] >= 22 / 24


def test_a_tone_too_weak_for_few_values_is_doubted_and_found_with_their_noise(rng):
    truth = nhfs.Signal([2.0, 0.18], np.tile([30.3, 71.9], (16, 1)), [1.0, 2.0])
    times = rng.random((16, 30))
    values = truth.at_own_times(times) + rng.normal(0, 0.1, times.shape)
    draw = flaws.Draw(nhfs.Series(values, times, sigma=0.1), truth, 1.0).asking(band=(0, 410))
    doubted = has(draw.fit(), Doubt.FEW_VALUES)
    assert doubted.sum() >= 4
    fit = draw.asking(noise=1.0).fit()
    assert np.mean((flaws.is_right(fit, draw) & (np.asarray(fit.status) == 0))[doubted]) >= 0.75
