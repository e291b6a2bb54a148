import jax
import numpy as np
import pytest
import scipy.stats

import nhfs_jax as nhfs
from experiments import cases, flaws
from experiments.flaws import SIZE, TIME
from experiments.remedies import COLOURS
from nhfs_jax.model.families import Family

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", [x for x in COLOURS if x != "a random walk"])
def test_noise_yields_no_term_and_a_tone_gets_honest_errors(name, rng):
    # With a mask for all, one program serves.
    case = COLOURS[name]
    case = case._replace(mask=np.ones(SIZE, bool)) if case.mask is None else case
    false, ok = case.false_terms(rng, 400)
    assert false <= 0.03
    assert ok >= 0.97
    found, *covered = case.tone(rng, 600)
    assert found >= 0.95
    assert all(0.91 <= share <= 0.98 for share in covered)


@pytest.mark.parametrize("family", [Family(4, 100, 110, 1.5), Family(4, 1, 30, 1.5)])
def test_close_or_slow_tones_do_not_pass_for_noise(family, rng):
    draw = flaws.added(family.draw(rng, 100), rng.normal(size=(100, SIZE)), 0.3, TIME >= 0)
    assert flaws.shares(nhfs.estimate(draw.data, white=False), draw)[0] >= 0.95


def test_a_random_walk_is_not_taken_for_a_jump(rng):
    assert COLOURS["a random walk"]._replace(mask=TIME >= 0).false_terms(rng, 200)[1] >= 0.95


def test_weak_tones_take_the_slots_from_louder_noise(rng):
    truth = nhfs.Signal(0.5, np.tile(40.3 * np.arange(3, 10), (32, 1)), 1.0)
    draw = flaws.added(truth, flaws.autoregression(rng, (32, SIZE), 0.98), 1, TIME >= 0)
    fit = nhfs.estimate(draw.data, white=False)
    assert np.mean(np.all(abs(cases.frequency_errors(fit, truth)) < 0.5, axis=1)) >= 0.85


def test_errors_follow_the_spectrum_of_the_noise(rng):
    truth = nhfs.Signal(np.ones((200, 2)), [60.3, 300.7], 1.0)
    data = flaws.added(truth, flaws.autoregression(rng, (200, SIZE), 0.8), 1, TIME >= 0).data
    errors = np.median(nhfs.standard_errors(truth, data, white=False).amplitude, axis=0)
    level = 1 / abs(1 - 0.8 * np.exp(2j * np.pi * np.array([60.3, 300.7]) / SIZE))
    student = scipy.stats.t.ppf(0.975, 38) / 1.96  # the level comes from about 19 bins
    np.testing.assert_allclose(errors, student * level * np.sqrt(2 / SIZE), rtol=0.08)


def test_one_level_of_noise_is_refused():
    data = nhfs.Samples(np.ones(16), 1.0)
    with pytest.raises(ValueError, match="white=False"):
        nhfs.estimate(data, noise=0.1, white=False)
    with pytest.raises(ValueError, match="static"):
        jax.jit(lambda white: nhfs.estimate(data, white=white))(False)
