import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import nhfs_jax as nhfs

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def whole(toy):
    return toy.swept()


def test_the_scores_are_those_of_the_kept_trials_in_numpy(toy, whole):
    truth, found = whole.truths, whole.fits["poor"].signal
    assert found.frequency.shape == (2, 3, 40, 2)
    off = np.sort(found.frequency) - truth.frequency
    gap = np.diff(truth.frequency)
    nearest = abs(truth.frequency[..., None] - found.frequency[..., None, :]).min(-1)
    level = whole.grid["noise"][:, None]
    bound = np.asarray(nhfs.standard_errors(truth, toy.empty(), level).frequency)
    wanted = {
        "hit": np.all(abs(off) <= 5 * bound, -1),
        "resolved": np.all(nearest < gap / 2, -1),
        "squared_error": np.mean(off**2, -1),
        "bound": np.mean(bound**2, -1),
        "root": np.sqrt(np.where(off[..., 0] < 0, np.nan, off[..., 0])),
    }
    assert 0.1 < wanted["resolved"].mean() < 0.9
    assert 0.1 < wanted["hit"].mean() < 0.9
    for name, x in wanted.items():
        np.testing.assert_allclose(whole.kept[name][1], x, rtol=1e-7)
        np.testing.assert_allclose(whole.mean[name][1], np.nanmean(x, -1), rtol=1e-7)
        np.testing.assert_array_equal(whole.left_out[name][1], np.isnan(x).sum(-1))
    wilson = scipy.stats.binomtest(wanted["hit"][0, 1].sum(), 40).proportion_ci(method="wilson")
    np.testing.assert_allclose(whole.interval["hit"][1, 0, 1], wilson)
    error = scipy.stats.sem(wanted["root"], -1, nan_policy="omit")
    np.testing.assert_allclose(np.diff(whole.interval["root"][1])[..., 0], 3.92 * error, rtol=1e-4)
    paired = -np.diff(whole.kept["resolved"].astype(float), axis=0)[0]
    mean, interval = whole.difference("resolved", "poor", "good")
    np.testing.assert_allclose(mean, -paired.mean(-1))
    reach = 1.96 * scipy.stats.sem(paired, -1)
    np.testing.assert_allclose(interval[..., 1] - mean, reach, rtol=1e-4, atol=1e-15)


@pytest.mark.parametrize("batch_size", [4, 50])
def test_the_batch_size_changes_nothing(toy, whole, batch_size):
    toy.assert_same_sweep(toy.swept(batch_size=batch_size), whole)


def test_a_cell_depends_on_its_values_and_not_on_the_grid(toy, whole):
    other = toy.swept(grid={"noise": [0.5, 0.1], "gap": [3.0, 7, 1]}, trials=50)
    np.testing.assert_allclose(other.kept["root"][:, 1, 0], whole.kept["root"][:, 1, 1])
    assert len(np.unique(whole.truths.phase)) == whole.truths.phase.size


def test_intervals_cover(toy):
    def scores(fit, truth):
        z = fit.signal.frequency[0] - 10
        return {"z": z, "rare": z > 1.2816 * 0.1}

    grid = {"gap": np.arange(1.0, 501), "noise": [0.1]}
    solvers = {"once": toy.offset_by_noise, "twice": functools.partial(toy.offset_by_noise, gain=2)}
    result = toy.swept(
        truth=toy.silent, grid=grid, trials=100, solvers=solvers, scores=scores, keep=0
    )
    more = scipy.stats.norm.sf(1.2816 / 2) - 0.1
    cases = (result.interval["z"][0], 0), (result.interval["rare"][0], 0.1)
    for interval, true in (*cases, (result.difference("rare", "twice", "once")[1], more)):
        assert 0.91 < np.mean((interval[..., 0] < true) & (true < interval[..., 1])) < 0.98


@pytest.mark.parametrize(
    "kind", ["masked", "complex series", "coefficients", "channels", "float32"]
)
def test_the_snr_is_that_of_each_trial_in_every_kind_of_data(kind, rng):
    mask, sigma = rng.random(64) > 0.3, rng.uniform(1, 3, 64)
    data = {
        "masked": nhfs.Samples(np.full(64, np.nan), 1 / 64, mask),
        "complex series": nhfs.Series(np.zeros(64, complex), rng.random(64), sigma=sigma),
        "coefficients": nhfs.Coefficients(np.zeros(64), range(64), 1.0),
        "channels": nhfs.Samples(np.zeros(64), 1 / 64),
        "float32": nhfs.Samples(np.zeros(64, np.float32), 1 / 64),
    }[kind]
    seen, shape = [], (2, 1) if kind == "channels" else (1,)

    def truth(key):
        amplitude, own = jax.random.uniform(key, shape, minval=1, maxval=9), 1 + 3 * data.is_complex
        return nhfs.Signal(amplitude, 7.3, 1.0, own, offset=50.0, decay=1.0)

    def solver(noisy):
        seen.append(noisy)
        zeros = np.zeros(noisy.batch_shape, int)
        return nhfs.Fit(
            nhfs.Signal(1.0, zeros[..., None] + 7.3, 0, 1 + 3 * data.is_complex),
            zeros + 1,
            zeros,
            None,
        )

    result = nhfs.sweep(KEY, truth, data, {"snr": [20]}, 200, {"own": solver}, keep=200)
    truths, noisy = jax.tree.map(lambda x: jnp.asarray(x[0]), result.truths), seen[-1]
    clean = np.asarray(noisy.values_of(truths))
    varying = noisy.values_of(truths.with_params({"offset": 0 * truths.offset}))
    signal, noise = (
        np.mean(abs(np.asarray(x)[..., mask | (kind != "masked")]).reshape(200, -1) ** 2, axis=1)
        for x in (varying, np.asarray(noisy.values) - clean)
    )
    assert np.mean(noise / signal) == pytest.approx(0.01, rel=0.04)
    assert noisy.values.dtype == data.values.dtype
    assert result.mean["hit"] == result.mean["resolved"] == 1


def test_the_default_solver_on_a_count_that_varies():
    def truth(key, count):
        kind = (jnp.arange(2) < count).astype(int)
        return nhfs.Signal(1.0, [7.3, 19.1], jax.random.uniform(key, (2,)), kind)

    grid = {"count": [0, 1, 2], "noise": [0, 0.1]}
    result = nhfs.sweep(KEY, truth, nhfs.Samples(np.zeros(128), 0.01), grid, 30)
    assert result.solvers == ("estimate",)
    assert min(result.mean["hit"].min(), result.mean["resolved"].min()) > 0.9
    np.testing.assert_array_equal(result.left_out["bound"][0, :, 1], [30, 0, 0])
    ratio = result.mean["squared_error"][0, 1:, 1] / result.mean["bound"][0, 1:, 1]
    np.testing.assert_allclose(ratio, 1, atol=0.6)


def test_the_table_has_a_row_for_each_solver_and_cell(whole):
    table = whole.table()
    assert list(table)[:6] == ["solver", "gap", "noise", "trials", "hit", "hit_low"]
    assert [table[x][10] for x in ("solver", "gap", "noise", "trials")] == ["poor", 3, 0.1, 40]
    assert table["root_left_out"][10] == np.isnan(whole.kept["root"][1, 1, 1]).sum() > 0
    assert table["resolved_high"][10] == whole.interval["resolved"][1, 1, 1, 1]
    assert len(str(whole).splitlines()) == 13


def test_a_file_keeps_everything_and_has_a_version(toy, whole, tmp_path):
    whole.save(path := tmp_path / "sweep.json")
    toy.assert_same_sweep(nhfs.Sweep.load(path), whole)
    document = json.loads(path.read_text())
    assert (document["format"], document["version"]) == ("nhfs-jax sweep", 1)
    for change, message in (({"version": 2}, "upgrade"), ({"sha256": ""}, "damaged")):
        path.write_text(json.dumps(document | change))
        with pytest.raises(ValueError, match=message):
            nhfs.Sweep.load(path)


def test_a_checkpoint_resumes_only_the_same_sweep(toy, whole, tmp_path):
    def stop(result):
        if result.done > 100:
            raise KeyboardInterrupt

    run = functools.partial(toy.swept, checkpoint=tmp_path / "kept")
    with pytest.raises(KeyboardInterrupt):
        run(batch_size=41, progress=stop)
    assert nhfs.Sweep.load(tmp_path / "kept").completed.sum() == 120
    changes = {
        "truth": {"truth": lambda key, gap: toy.pair(key, gap + 0.1)},
        "solver: poor": {"solvers": dict.fromkeys(["good", "poor"], toy.offset_by_noise)},
        "scores": {"scores": lambda fit, truth: {"root": fit.signal.frequency[1]}},
        "grid": {"grid": {"gap": [1.0, 3.0], "noise": [0.01, 0.1, 2.0]}},
        "noise function": {"noise_fn": nhfs.study.noise.laplace},
    }
    for name, change in changes.items():
        with pytest.raises(ValueError, match=f"differs in: {name}\\."):
            run(**change)
    toy.assert_same_sweep(run(batch_size=7), whole)


def test_a_second_call_compiles_nothing(toy, whole, caplog):
    with jax.log_compiles():
        toy.swept(key=jax.random.key(5), truth=lambda key, gap: toy.pair(key, gap))
    assert "Compiling" not in caplog.text


def test_a_plot_has_a_panel_for_each_further_value_and_takes_axes(toy, whole):
    from matplotlib.figure import Figure

    figure = whole.plot("squared_error", "noise")
    assert [x.get_title() for x in figure.axes] == ["gap = 1", "gap = 3"]
    lines = [x.get_ydata() for x in figure.axes[1].lines]
    np.testing.assert_array_equal(
        lines, [*whole.mean["squared_error"][:, 1], whole.mean["bound"][0, 1]]
    )
    assert len(figure.axes[1].collections) == 2
    own = Figure()
    panels = own.subplots(1, 4)
    assert whole.plot("hit", "gap", ax=panels[:3]) is toy.run().plot(ax=panels[3]) is own
    assert [len(x.lines) for x in panels] == [2, 2, 2, 6]
    with pytest.raises(ValueError, match="3 Axes, one for each value of noise"):
        whole.plot("hit", "gap", ax=panels[0])
    with pytest.raises(ValueError, match="no axis 'snr'"):
        whole.plot("hit", "snr")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": [0.1]}, "grid must be a dict"),
        ({"grid": {"gap": [1]}}, "'noise' or 'snr'"),
        ({"grid": {"gap": [1], "noise": [1], "snr": [1]}}, "only one"),
        ({"grid": {"gap": [], "noise": [1]}}, r"grid\['gap'\] must be a list"),
        ({"grid": {"gap": ["a"], "noise": [1]}}, r"grid\['gap'\] must hold real"),
        ({"grid": {"gap": [1], "noise": [-1]}}, r"grid\['noise'\] must be finite and zero"),
        ({"grid": {"width": [1], "noise": [1]}}, r"truth\(key, width\) has failed"),
        ({"truth": nhfs.Signal([1], 1, 0)}, "truth must be a function"),
        ({"truth": lambda key, gap: gap}, "must return a Signal"),
        ({"truth": lambda key, gap: nhfs.Signal([1], float(gap), 0)}, "truth.* must be traceable"),
        ({"truth": lambda key, gap: nhfs.Signal([1], gap, 0, 4)}, "both be real"),
        (
            {"truth": lambda key, gap: nhfs.Signal([1], jnp.log(2 - gap), 0)},
            "at gap=3.0, noise=0.01",
        ),
        ({"scores": lambda fit, truth: fit.residual}, "scores must return a dict"),
        ({"scores": lambda fit, truth: {"f": truth.frequency}}, "score 'f' must be one real"),
        ({"scores": lambda fit, truth: {"hit": 1}}, "score 'hit' needs another name"),
        ({"scores": lambda fit, truth: {"gap": 1}}, "named 'gap'"),
        ({"scores": lambda fit, truth: {"f": fit.frequency}}, r"scores\(fit, truth\) has failed"),
        ({"solvers": [nhfs.estimate]}, "solvers must be a dict"),
        ({"keep": 41}, "at most trials"),
        ({"keep": 10**12, "trials": 10**12}, r"keep=.* would need [\d,.]+ GB"),
        ({"grid": {"gap": np.arange(1e6), "noise": np.ones(10**6)}}, "grid would need"),
    ],
)
def test_a_mistake_is_named_before_any_trial(toy, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        toy.swept(**{"solvers": {"never": pytest.fail}} | changes)
