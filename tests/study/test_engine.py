import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import nhfs_jax as nhfs
from nhfs_jax.study import batches, devices, noise
from nhfs_jax.study.plan import Plan


def trial_values(toy, **changes):
    """The noisy samples that a study gives its solver, in order."""
    seen = []

    def solver(data):
        seen.append(np.asarray(data.values))
        return toy.linear(data)

    return toy.run(solver=solver, **changes), seen


def test_statistics_equal_those_of_the_trials_in_numpy(toy):
    study, seen = trial_values(toy, noise=[0.1], batch_size=50)
    errors = 3 * ((np.concatenate(seen)[:501] - toy.CLEAN) @ toy.INVERSE.T).reshape(-1, 3, 2)
    bound = 0.1 * np.linalg.norm(toy.INVERSE, axis=1).reshape(3, 2)
    hit = np.all(np.abs(errors[:, 1]) <= 5 * bound[1], axis=1)
    assert 350 < hit.sum() < 480
    assert study.hits.tolist() == [hit.sum()]
    for found, wanted in [
        (study.bound, bound),
        (study.bias, errors[hit].mean(axis=0)),
        (study.std, errors[hit].std(axis=0)),
        (study.rmse, np.sqrt(np.mean(errors[hit] ** 2, axis=0))),
        (study.rmse_all, np.sqrt(np.mean(errors**2, axis=0))),
    ]:
        np.testing.assert_allclose(np.array(found)[:, 0], wanted, rtol=1e-9)
    wilson = scipy.stats.binomtest(hit.sum(), 501).proportion_ci(method="wilson")
    np.testing.assert_allclose(study.hit_rate_interval, [wilson])
    assert study.status_counts.tolist() == [[501, 0, 0, 0]]
    assert study.num_terms_counts.tolist() == [[0, 0, 501]]


@pytest.mark.slow
def test_the_default_solver_meets_the_bound(toy):
    study = toy.run(solver=None, noise=[0.0, 0.02], trials=4000)
    assert study.hit_rate[0] == 1 and study.hit_rate[1] > 0.98
    np.testing.assert_allclose(np.array(study.rmse)[:, 1], np.array(study.bound)[:, 1], rtol=0.04)
    assert np.max(np.array(study.rmse)[:, 0]) < 1e-12
    assert study.num_terms_counts.shape == (2, 9)


def test_the_default_solver_has_room_for_every_term():
    signal = nhfs.Signal(1.0, np.arange(1.0, 12.0), 0.0)
    data = nhfs.Samples(np.ones(64), 0.01)
    plan = Plan.checked(jax.random.key(0), signal, data, [0.1], 1, None, None)
    assert plan.solver.keywords["max_terms"] == 13


@pytest.mark.parametrize("batch_size", [1, 50, 10**6])
def test_the_batch_size_changes_nothing(toy, expected, assert_same, batch_size):
    assert_same(toy.run(batch_size=batch_size), expected)


def test_a_level_does_not_depend_on_the_others(toy, expected):
    alone = toy.run(noise=0.1)
    np.testing.assert_array_equal(alone.rmse.frequency[0], expected.rmse.frequency[1])
    assert not np.allclose(expected.bias.frequency[1], 10 * expected.bias.frequency[0])


def test_keys_of_every_style(toy, expected, assert_same):
    assert_same(toy.run(key=jax.random.PRNGKey(0)), expected)
    other = toy.run(key=jax.random.key(0, impl="rbg"))
    assert not np.allclose(other.bias, expected.bias)
    assert_same(toy.run(key=jax.random.key(0, impl="rbg"), batch_size=50), other)


def test_trial_numbers_pass_two_to_the_32():
    @jax.jit
    def draw(first):
        return noise.noisy_values(noise.gaussian, jnp.zeros(3), 1.0, first, jnp.arange(4))

    at = functools.partial(noise.address, np.array([1, 2], np.uint32), 0.1)
    np.testing.assert_array_equal(draw(at(2**32 - 2))[2:], draw(at(2**32))[:2])
    assert not np.isin(draw(at(2**32)), draw(at(0))).any()
    left = batches.remaining(np.array([2**40, 2**40 - 1]), 2**40 + 3, 3)
    assert list(left) == [(1, 2**40 - 1, 3), (0, 2**40, 3), (1, 2**40 + 2, 1)]


@pytest.mark.parametrize(
    ("noise_fn", "law"),
    [
        (noise.gaussian, scipy.stats.norm(scale=0.3)),
        (noise.laplace, scipy.stats.laplace(scale=0.3 / 2**0.5)),
        (noise.uniform, scipy.stats.uniform(-0.3 * 3**0.5, 0.6 * 3**0.5)),
    ],
)
def test_each_part_of_a_coefficient_gets_the_level(noise_fn, law):
    first = noise.address(np.array([1, 2], np.uint32), 0.3, 0)
    draw = jax.jit(functools.partial(noise.noisy_values, noise_fn))
    drawn = np.asarray(draw(np.full(10, 1 + 2j), 0.3, first, np.arange(2000))).ravel() - (1 + 2j)
    assert law.std() == pytest.approx(0.3)
    assert min(scipy.stats.kstest(x, law.cdf).pvalue for x in (drawn.real, drawn.imag)) > 1e-3
    assert abs(np.corrcoef(drawn.real, drawn.imag)[0, 1]) < 0.03


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg"])
def test_gaussian_noise_is_that_of_jax_bit_for_bit(kind):
    key, clean = jax.random.key(2**40 + 7, impl=kind), np.zeros((2, 5001), np.float32)
    found = jax.jit(noise.gaussian)(key, clean, 1.0)
    np.testing.assert_array_equal(found, jax.random.normal(key, clean.shape, np.float32))


def test_a_noise_function_is_read_anew_at_each_call(toy):
    settings = {}

    def hum(key, clean, level):
        return settings["gain"] * level * clean

    for settings["gain"] in (1.0, 2.0):
        study = toy.run(noise_fn=hum, solver=functools.partial(toy.linear, gain=1.0))
        wanted = settings["gain"] * np.outer([0.01, 0.1], toy.TRUTH[0])
        np.testing.assert_allclose(study.bias.amplitude, wanted)


def test_a_small_spread_survives_a_large_bias(toy, expected):
    def biased(data):
        found = toy.linear(data).signal
        return toy.as_fit(found.amplitude + 1e6, found.frequency, found.phase)

    study = toy.run(solver=biased, batch_size=50)
    np.testing.assert_allclose(study.std.amplitude, expected.std.amplitude, rtol=1e-6)


def test_float32_without_x64_gets_the_same_noise(toy, expected):
    with jax.enable_x64(False):
        study = toy.run(np.float32)
    assert study.hits.tolist() == expected.hits.tolist()
    np.testing.assert_allclose(study.rmse, expected.rmse, rtol=1e-3)
    assert nhfs.Study.from_bytes(study.to_bytes()).signal.amplitude.dtype == np.float32


def test_a_mask_reaches_the_solver_and_the_bound(toy):
    mask = np.arange(64) % 3 > 0

    def solver(data):
        np.testing.assert_array_equal(data.mask[0], mask)
        return toy.as_fit(*np.tile(toy.TRUTH[:, None], (1, len(data.values), 1)))

    study = toy.run(data=nhfs.Samples(np.where(mask, toy.CLEAN, np.nan), 0.01, mask), solver=solver)
    bound = 0.1 * np.linalg.norm(np.linalg.pinv(toy.JACOBIAN[mask])[:6], axis=1)
    np.testing.assert_allclose(np.array(study.bound)[:, 1].ravel(), bound)
    assert study.hit_rate_interval[:, 1].tolist() == [1, 1]


def test_terms_keep_the_order_given_without_empty_slots(toy, expected):
    slots = np.insert(toy.TRUTH[:, ::-1], 1, 0, axis=1)
    study = toy.run(signal=nhfs.Signal(*slots, kind=[1, 0, 1]))
    assert study.signal.frequency.tolist() == [19.1, 7.3]
    np.testing.assert_allclose(study.rmse, np.array(expected.rmse)[..., ::-1])
    np.testing.assert_allclose(study.bound, np.array(expected.bound)[..., ::-1])


def test_noise_alone_counts_false_alarms(toy):
    def solver(data):
        alarm = (data.values[:, :1] > 0).astype(int)
        return toy.as_fit(1.0, 1.0, 0.0, kind=alarm)

    study = toy.run(signal=nhfs.Signal([], [], []), data=nhfs.Samples([0.0], 1.0), solver=solver)
    assert study.rmse.frequency.shape == (2, 0)
    np.testing.assert_array_equal(study.num_terms_counts[:, 0], study.hits)
    np.testing.assert_allclose(study.table()["hit_rate"], 0.5, atol=0.07)
    assert nhfs.Study.from_bytes(study.to_bytes()).rmse.phase.shape == (2, 0)
    assert "501" in str(study)


def test_a_level_without_hits_still_shows_its_error(toy):
    study = toy.run(solver=functools.partial(toy.linear, gain=1e6))
    assert study.hit_rate.tolist() == study.hit_rate_interval[:, 0].tolist() == [0, 0]
    assert np.isnan(study.rmse).all() and np.isnan(study.bias).all()
    assert (study.rmse_all.frequency > 100).all()


def test_a_second_call_compiles_nothing(toy, expected, caplog):
    with jax.log_compiles():
        toy.run(key=jax.random.key(5), noise=[0.2, 0.3, 0.4], trials=900, batch_size=501)
    assert "Compiling" not in caplog.text


def test_data_that_is_not_the_signal_gets_a_warning(toy):
    with pytest.warns(UserWarning, match="differs from the clean data"):
        toy.run(data=nhfs.Samples(toy.CLEAN, 0.02))
    with pytest.warns(UserWarning, match="107.3 is above the Nyquist frequency 50"):
        toy.run(signal=nhfs.Signal(toy.TRUTH[0], [107.3, 19.1], toy.TRUTH[2]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"key": 0}, "key must be a JAX random key"),
        ({"key": np.zeros((3, 2), np.uint32)}, "one key"),
        ({"noise": []}, "list of levels"),
        ({"noise": [0.1, -1]}, "noise must be finite and zero or positive"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"batch_size": 0}, "batch_size must be at least 1"),
        ({"solver": "estimate"}, "solver must be a function"),
        ({"solver": lambda data: data}, "must return a Fit, not Samples"),
        ({"noise_fn": lambda key, clean, level: level}, r"shaped \(64,\)"),
        ({"checkpoint": True}, "path of a file"),
        ({"data": np.zeros(64)}, "data must be Coefficients"),
        ({"data": nhfs.Samples(np.ones((2, 64)), 0.01)}, "not a batch"),
        ({"data": nhfs.Samples(np.full(64, np.nan), 0.01)}, "not finite"),
        ({"signal": nhfs.Signal([np.nan], [1.0], [0.0])}, "not finite"),
    ],
)
def test_mistakes_are_named(toy, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        toy.run(**changes)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("status", 0, "jax.vmap"),
        ("status", np.full(501, 7), "not a Status"),
        ("num_terms", np.full(501, 3), "exceeds its slots"),
    ],
)
def test_a_fit_that_cannot_be_counted_is_refused(toy, field, value, message):
    with pytest.raises(ValueError, match=message):
        toy.run(solver=lambda data: dataclasses.replace(toy.linear(data), **{field: value}))


def test_a_sharded_verb_keeps_its_program_only_for_the_same_work(toy):
    def work(solver=None, span=None):
        data = nhfs.Series(toy.CLEAN, toy.TIMES, span=span)
        signal = nhfs.Signal(*toy.TRUTH)
        plan = Plan.checked(jax.random.key(0), signal, data, 0.1, 1, solver, None)
        return devices.Work.of(plan.solver, plan.data)

    assert len({work(), work(nhfs.estimate)}) == 1
    assert work() != work(functools.partial(nhfs.estimate, max_terms=3))
    assert work() != work(span=5.0)
