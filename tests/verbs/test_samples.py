import functools

import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, flaws
from nhfs_jax import Kind, Status
from nhfs_jax.model.families import SAMPLED, Family

STEP = 0.02
SOLVERS = [
    ("reconstruct", 128),
    pytest.param("reconstruct", 77, marks=pytest.mark.slow),
    ("estimate", 128),
]


def tone(size, cycles, phase=1.0):
    return np.cos(2 * np.pi * cycles * np.arange(size) / size + phase)


def fit_one(verb, values, mask=None):
    """As part of a batch, so that every test shares one compiled program."""
    fit = getattr(nhfs, verb)(nhfs.Samples(np.tile(values, (8, 1)), STEP, mask))
    count, signal = int(fit.num_terms[0]), fit.signal
    parts = signal.frequency * len(values) * STEP, signal.amplitude, signal.phase, signal.kind
    return *(np.asarray(x)[0, :count] for x in parts), float(signal.offset[0]), fit.status[0]


@pytest.mark.parametrize(("verb", "size"), SOLVERS)
class TestExactSamples:
    @pytest.mark.parametrize(
        "cycles", [[0.3], [0.05, 20.2], [5.5, -0.1], [-0.01], [20.2, 20.7], [3, 4, 17]]
    )
    def test_hard_frequencies(self, verb, size, cycles):
        cycles = [c if c > 0 else size / 2 + c for c in cycles]
        found, amplitude, phase, _, offset, status = fit_one(
            verb, 0.4 + sum(tone(size, c) for c in cycles)
        )
        assert status == Status.OK
        np.testing.assert_allclose(found, cycles, rtol=0, atol=1e-8)
        np.testing.assert_allclose([*amplitude, *phase, offset / 0.4], 1, atol=1e-6)

    def test_at_nyquist_only_the_cosine_of_the_phase_is_seen(self, verb, size):
        values = tone(size, 7.7) + 2 * tone(size, size / 2, phase=2.0)
        found, amplitude, phase, _, _, status = fit_one(verb, values)
        assert status == Status.OK
        np.testing.assert_allclose(found, [7.7, size / 2])
        np.testing.assert_allclose([amplitude[1], phase[1]], [-2 * np.cos(2.0), np.pi])

    def test_a_constant_is_an_offset(self, verb, size):
        found, *_, offset, status = fit_one(verb, np.full(size, 3.3))
        assert (len(found), offset, status) == (0, 3.3, Status.OK)

    def test_a_trend_is_one_very_slow_term(self, verb, size):
        found, amplitude, *_, status = fit_one(verb, tone(size, 10.3) + 5 * np.arange(size) / size)
        assert status == Status.OK
        np.testing.assert_allclose([2 * np.pi * found[0] * amplitude[0], found[1]], [5, 10.3])

    def test_hyperbolic_terms(self, verb, size):
        values = tone(size, 10.3) - 0.1 * np.sinh(2 * np.pi * 1.5 * np.arange(size) / size - 4)
        found, amplitude, phase, kind, *_ = fit_one(verb, values)
        assert kind.tolist() == [Kind.COS, Kind.SINH]
        np.testing.assert_allclose([found[1], amplitude[1], phase[1]], [1.5, -0.1, -4])

    def test_random_tones(self, verb, size, rng):
        truth = Family(4, 1, size / 2 - 1, 1.5).draw(rng, 300)
        fit = getattr(nhfs, verb)(cases.samples(truth, size))
        assert abs(cases.frequency_errors(fit, truth)).max() < 1e-11


def test_slots_that_run_out_and_a_bad_signal_get_their_statuses(rng):
    values = np.array(cases.samples(Family(11, 1, 60, 2).draw(rng, 8), 128, 0.01, rng).values)
    values[0, 3], values[1] = np.nan, rng.normal(size=128)
    fit = nhfs.estimate(nhfs.Samples(values, STEP))
    assert fit.status.tolist() == [Status.INVALID_INPUT, Status.OK] + [Status.INCOMPLETE] * 6
    assert fit.num_terms.tolist() == [0, 0] + [8] * 6


def test_integers_on_a_large_mean():
    values = 10**12 + np.round(100 * tone(128, 10.3)).astype(np.int64)
    found, amplitude, _, _, offset, status = fit_one("estimate", values)
    assert status == Status.OK
    np.testing.assert_allclose([*found, *amplitude / 100, offset - 1e12], [10.3, 1, 0], atol=0.05)


@pytest.mark.parametrize("slope", [0.3, 30])
def test_a_trend_under_noise_spoils_no_tone_and_is_not_hyperbolic(slope, rng):
    truth = Family(3, 3, 60, 1.5).draw(rng, 300)
    data = cases.samples(truth, 128, 0.1, rng)
    fit = nhfs.estimate(data.with_values(np.asarray(data.values) + slope * np.arange(128) / 128))
    nearest = abs(
        np.asarray(fit.signal.frequency)[:, None] - np.asarray(truth.frequency)[..., None]
    )
    bound = np.asarray(nhfs.standard_errors(truth, data, 0.1).frequency)
    assert np.mean(nearest.min(axis=-1) < 5 * bound) > 0.99
    assert np.mean(np.any(np.asarray(fit.signal.kind) > Kind.COS, axis=1)) < 0.02


def test_a_clear_hyperbolic_term_is_found_under_noise(rng):
    truth = nhfs.Signal(np.ones((100, 2)), [10.3, 0.6], [1.0, -1.0], [Kind.COS, Kind.COSH])
    fit = nhfs.estimate(cases.samples(truth, 128, 0.02, rng))
    assert np.mean(np.asarray(fit.signal.kind)[:, 1] == Kind.COSH) > 0.97
    assert abs(np.median(np.asarray(fit.signal.frequency)[:, 1]) - 0.6) < 0.002


def test_a_weak_bend_keeps_a_small_amplitude(rng):
    values = tone(128, 10.3) + 0.1 * np.linspace(-1, 1, 128) ** 2 + rng.normal(0, 0.01, (200, 128))
    fit = nhfs.estimate(nhfs.Samples(values, 1.0))
    assert np.mean(np.asarray(fit.signal.amplitude).max(axis=1) < 2) > 0.97


def test_a_strong_bend_converges(rng):
    values = tone(128, 10.3) + 20 * np.linspace(-0.4, 1, 128) ** 2 + rng.normal(0, 0.01, (200, 128))
    assert np.mean(np.asarray(nhfs.estimate(nhfs.Samples(values, 1.0)).status) == Status.OK) > 0.97


@functools.cache
def gapped(filler):
    rng = np.random.default_rng(5)
    truth, mask = SAMPLED.draw(rng, 200), abs(np.arange(128) - 58) > 19
    values = np.where(mask, cases.samples(truth, 128, 0.1, rng).values, filler)
    data = nhfs.Samples(values, 1 / 128, mask)
    return truth, data, nhfs.estimate(data)


def test_a_long_gap_spoils_no_tone():
    truth, data, fit = gapped(np.nan)
    bound = nhfs.standard_errors(truth, data, 0.1).frequency
    hits, ratio = cases.hits_and_ratio(cases.frequency_errors(fit, truth), bound)
    assert hits >= 0.95
    assert ratio < 1.1


def test_missing_samples_may_hold_anything_and_do_not_count():
    (_, data, fit), other = gapped(np.nan), gapped(1e300)[2]
    np.testing.assert_array_equal(fit.signal.frequency, other.signal.frequency)
    misfit = np.asarray(fit.signal(np.arange(128) / 128) - data.values)
    np.testing.assert_allclose(fit.residual, np.sqrt(np.nanmean(misfit**2, axis=1)), rtol=1e-7)


def test_nothing_observed_is_invalid():
    assert fit_one("estimate", np.ones(128), np.zeros(128, bool))[-1] == Status.INVALID_INPUT


@pytest.mark.slow
@pytest.mark.parametrize(("share", "right", "wrong"), [(0.5, 0.9, 0.02), (0.7, 0.6, 0.05)])
def test_a_miss_across_a_long_gap_is_doubted(share, right, wrong, rng):
    draw = flaws.gap(share)(rng, 200)
    shares = flaws.shares(nhfs.estimate(draw.data), draw)
    assert shares[0] >= right
    assert shares[2] <= wrong


@pytest.mark.parametrize("verb", [nhfs.estimate, nhfs.reconstruct, nhfs.without_outliers])
def test_far_too_many_slots_are_refused(verb):
    with pytest.raises(ValueError, match="max_terms must be at most 1,024, not 100,000"):
        verb(nhfs.Samples(np.ones(128), 1.0), max_terms=100_000)
