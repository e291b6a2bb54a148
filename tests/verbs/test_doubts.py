"""One program serves the tests of 768 samples, and another those with a mask."""

import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, flaws, remedies
from experiments.flaws import FLAWS, SIZE, TIME
from nhfs_jax import Doubt, Status
from nhfs_jax.model.families import Family

pytestmark = pytest.mark.slow


def share_with(fit, doubt):
    return np.mean(np.asarray(fit.doubts) & int(doubt) != 0)


@pytest.mark.parametrize("name", ["none: Gaussian noise", "none: Laplace noise"])
def test_white_noise_raises_no_doubt(name, rng):
    draw = FLAWS[name](rng, 1000)
    assert flaws.shares(nhfs.estimate(draw.data), draw)[0] >= 0.985


@pytest.mark.parametrize(
    ("name", "doubt", "named", "wrong"),
    [
        ("AR(1) noise of 0.5, and no tone", Doubt.NOT_WHITE, 0.98, 0.02),
        ("AR(1) noise of 0.8, and no tone", Doubt.NOT_WHITE, 0.98, 0.02),
        ("AR(1) noise of -0.6, and no tone", Doubt.NOT_WHITE, 0.98, 0.02),
        ("one dropout", Doubt.OUTLIERS, 0.98, 0.02),
        ("spikes of 300σ on 2% of the samples", Doubt.OUTLIERS, 0.98, 0.02),
        ("a jump in level of 4σ", Doubt.JUMP, 0.5, 0.05),
        ("70 equal tones", Doubt.SLOTS_FULL, 0.98, 0.02),
        ("70 tones of amplitudes 0.5 to 2", Doubt.SLOTS_FULL, 0.98, 0.02),
        ("a chirp over 1 cycle", Doubt.DRIFT, 0.9, 0.02),
        ("a chirp over 3 cycles", Doubt.DRIFT, 0.8, 0.03),
        ("a tone that fades to a third", Doubt.DRIFT, 0.9, 0.02),
        ("noise that grows fourfold", Doubt.CHANGING_NOISE, 0.9, 0.02),
    ],
)
def test_a_flaw_is_doubted_by_its_name(name, doubt, named, wrong, rng):
    draw = FLAWS[name](rng, 128)
    fit = nhfs.estimate(draw.data)
    assert flaws.shares(fit, draw)[2] <= wrong
    assert share_with(fit, doubt) >= named
    np.testing.assert_array_equal(fit.status == int(Status.OK), fit.doubts == 0)
    full = np.asarray(fit.doubts) & int(Doubt.SLOTS_FULL) != 0
    assert np.all(np.asarray(fit.num_terms)[full] == 8)


def test_a_dropout_at_either_end_is_not_taken_for_a_term(rng):
    values = np.cos(2 * np.pi * 50.3 * TIME) + rng.normal(0, 0.1, (8, SIZE))
    values[:4, 0] = values[4:, -1] = -150
    assert share_with(nhfs.estimate(nhfs.Samples(values, 1.0)), Doubt.OUTLIERS) == 1


def test_tones_too_many_to_stand_out_fill_the_slots(rng):
    cycles = np.arange(1, 71) * 5.3
    truth = nhfs.Signal(1.0, cycles, rng.uniform(0, 2 * np.pi, (8, 70)))
    fit = nhfs.estimate(cases.samples(truth, SIZE))
    assert share_with(fit, Doubt.SLOTS_FULL) == 1
    assert abs(np.asarray(fit.signal.frequency)[..., None] - cycles[None, None]).min(-1).max() < 0.3


@pytest.mark.parametrize("period", [4, 6, 12, 16])
def test_a_harmonic_at_nyquist_is_one_term(period):
    steps = (np.arange(SIZE)[None] + np.arange(4)[:, None]) % period
    values = np.concatenate([steps, steps < 3]).astype(float)
    fit = nhfs.estimate(nhfs.Samples(values, 1.0))
    heights = 2 * abs(np.fft.rfft(values[:, :period]))[:, 1:] / period
    heights[:, -1] /= 2
    assert not np.any(fit.doubts)
    for amplitude, expected in zip(np.asarray(fit.signal.amplitude), heights, strict=True):
        np.testing.assert_allclose(amplitude[amplitude > 0], expected[expected > 1e-9], atol=1e-9)


def test_rounding_raises_no_doubt(rng):
    values = np.asarray(flaws.ONE_TONE.draw(rng, 64)(TIME))
    for kept in (values, values.astype(np.float32).astype(float), values.round(9)):
        fit = nhfs.estimate(nhfs.Samples(kept, 1.0))
        assert not share_with(fit, Doubt.NOT_WHITE | Doubt.OUTLIERS | Doubt.CHANGING_NOISE)


def test_a_count_that_the_data_deny_is_no_call_for_more_slots(rng):
    data = cases.samples(Family(3, 10, 300, 5).draw(rng, 16), SIZE, 0.1, rng)
    for count in (2, 5):
        fit = nhfs.estimate(data, num_terms=count)
        assert share_with(fit, Doubt.WRONG_COUNT) == 1
        assert share_with(fit, Doubt.SLOTS_FULL) == 0


@pytest.mark.parametrize("name", ["clipped peaks, masked", "the negative half masked"])
def test_a_mask_that_follows_the_tone_does_not_favour_its_harmonics(name, rng):
    draw = FLAWS[name](rng, 128)
    assert flaws.shares(nhfs.estimate(draw.data), draw)[0] >= 0.95
    exact = nhfs.estimate(draw.data.with_values(draw.truth(TIME)))
    assert np.mean(abs(cases.frequency_errors(exact, draw.truth)) < 1e-9) >= 0.95


def test_an_alias_under_the_mask_is_a_rival(rng):
    assert share_with(nhfs.estimate(flaws.aliased(rng, 32).data), Doubt.RIVAL) == 1


def test_spikes_are_masked_and_clean_samples_are_not(rng):
    assert remedies.screened(flaws.spikes(rng, 200))[0] >= 0.98
    for name in ("none: Gaussian noise", "none: Laplace noise"):
        assert remedies.screened(FLAWS[name](rng, 200))[1] < 0.001


def test_just_the_outliers_are_masked(rng):
    values = 1000 * np.cos(2 * np.pi * 50.3 * TIME) + rng.normal(size=(6, SIZE))
    values[0] = np.cos(2 * np.pi * 50.3 * TIME)
    values[1, 7] = np.nan
    struck, given = np.zeros(values.shape, bool), np.arange(SIZE) % 97 != 5
    struck[2, 0] = struck[3, -1] = struck[4, 300:304] = struck[5, [9, 500]] = True
    values += 50 * struck  # far smaller than the tone
    values[5, 9] = 1e9  # it hides the other at first
    data = nhfs.without_outliers(nhfs.Samples(values, 0.1, given))
    np.testing.assert_array_equal(data.mask, given[None] & ~struck)
    np.testing.assert_array_equal(data.values, values)
    assert data.step == 0.1


def test_coefficients_have_no_outliers_to_mask():
    with pytest.raises(TypeError, match="needs Samples"):
        nhfs.without_outliers(nhfs.Coefficients(np.ones(4), range(4), 1.0))


def test_a_long_float32_record_loses_its_small_outliers_and_keeps_its_rounding(rng):
    tone = np.cos(2 * np.pi * 0.0013 * np.arange(200_000))
    values = np.stack([tone, tone + rng.normal(0, 1e-3, tone.size)]).astype(np.float32)
    values[1, [5, 150_000]] += 0.03
    kept = np.asarray(nhfs.without_outliers(nhfs.Samples(values, 1.0)).mask)
    assert np.argwhere(~kept).tolist() == [[1, 5], [1, 150_000]]
