"""The verbs in the fused layout. Its programs are slow to compile, so most tests share two."""

import functools
import pathlib
import runpy
import sys

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases
from nhfs_jax import Status
from nhfs_jax.backend import launch
from nhfs_jax.kernels.aaa import ModifiedAAA
from nhfs_jax.kernels.descent import Descend
from nhfs_jax.model.families import EXACT_SPREAD, SAMPLED, SAMPLED_CLUSTER, Family

pytestmark = pytest.mark.slow

COUNT = 256
RUBBISH = {
    "NaN": lambda rng, solve, x: np.nan * solve(*x),
    "zeros": lambda rng, solve, x: np.zeros_like(solve(*x)),
    "random": lambda rng, solve, x: rng.uniform(0, 30, solve(*x).shape),
    "tiny": lambda rng, solve, x: rng.uniform(0, 1e-9, solve(*x).shape),
    "a little off": lambda rng, solve, x: (y := solve(*x)) * rng.uniform(0.9, 1.1, y.shape),
    "a neighbour's": lambda rng, solve, x: np.roll(solve(*x), 1, axis=1),
    "for other data": lambda rng, solve, x: solve(np.roll(x[0], 1, axis=1), *x[1:]),
}


@pytest.fixture(autouse=True)
def _fused_layout(monkeypatch):
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "fused")


@pytest.fixture
def defaults():
    """JAX's own settings, which the example needs. The others then share its program."""
    with (
        jax.enable_x64(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


@pytest.fixture
def launches(monkeypatch, cpu):
    """The bodies that have run, which only a CPU shows."""
    bodies, honest = [], launch.on_host
    monkeypatch.setattr(launch, "on_host", lambda body, *x: bodies.append(body) or honest(body, *x))
    return bodies


@pytest.fixture(params=RUBBISH)
def rubbish(request, monkeypatch, cpu):
    """It leaves a descent one step, which spares the time and shows as much."""
    honest, rng = launch.on_host, np.random.default_rng(0)
    monkeypatch.setattr("nhfs_jax.kernels.descent.MOST_TURNS", 2)

    def spoilt(body, *arrays):
        arrays, solve = list(map(np.asarray, arrays)), functools.partial(honest, body)
        with np.errstate(all="ignore"):
            return RUBBISH[request.param](rng, solve, arrays).astype(arrays[0].dtype)

    monkeypatch.setattr(launch, "on_host", spoilt)


def spread_and_clustered(rng, clusters):
    """In float32: the truth, the data, and the errors that are allowed."""
    families = (SAMPLED, COUNT - clusters), (SAMPLED_CLUSTER, clusters)
    parts = (family.draw(rng, count, np.float32) for family, count in families)
    truth = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    data = cases.samples(truth, 128, 0.01, rng)
    return truth, data, 5 * np.asarray(nhfs.standard_errors(truth, data, 0.01).frequency)


@pytest.mark.parametrize("case", cases.EXACT_CASES[:5], ids=lambda case: case.name)
def test_exact_data(case, rng):
    right, wrong_yet_ok = case.score(rng, COUNT)
    assert right >= case.floor
    assert wrong_yet_ok == 0


def test_spread_tones_take_one_launch_of_each_kernel(launches, rng):
    fit = nhfs.reconstruct(cases.coefficients(EXACT_SPREAD.draw(rng, COUNT), range(1, 41)))
    assert not np.asarray(fit.status).any()
    assert list(map(type, launches)) == [ModifiedAAA, Descend]


@pytest.mark.parametrize("setting", nhfs.reference.SETTINGS, ids=lambda setting: setting.name)
def test_the_papers_examples(setting):
    data = cases.correctly_rounded(setting)
    count = COUNT if len(setting.indices) == 40 else 1
    fit = nhfs.reconstruct(data.with_values(np.tile(data.values, (count, 1))))[0]
    assert (fit.num_terms, fit.status) == (6, Status.OK)
    assert max(cases.parameter_errors(fit, setting)) < 1e-6


def test_reconstruct_is_right_whatever_a_kernel_returns(rubbish, rng):
    assert cases.EXACT_CASES[0].score(rng, COUNT) == (1, 0)


def test_the_example_batch(monkeypatch, launches, defaults):
    monkeypatch.setattr(sys, "argv", ["batch.py", "200"])
    example = pathlib.Path(__file__).parents[2] / "examples" / "batch.py"
    assert runpy.run_path(str(example))["right"].mean() > 0.97
    assert launches


def test_noisy_data_and_their_neighbours(rng, defaults):
    truth, data, allowed = spread_and_clustered(rng, 48)
    fit = nhfs.estimate(data)
    assert np.all(abs(cases.frequency_errors(fit, truth)) < allowed, axis=1).mean() >= 0.98
    order = rng.permutation(COUNT)
    values = np.asarray(data.values)[order]
    values[1::4], values[3::4, 5] = np.nan, np.inf
    others = nhfs.estimate(data.with_values(values))
    assert np.all(np.asarray(others.status)[1::2] == Status.INVALID_INPUT)
    for found, expected in zip(jax.tree.leaves(others), jax.tree.leaves(fit), strict=True):
        np.testing.assert_array_equal(found[::2], np.asarray(expected)[order[::2]])


def test_estimate_is_as_right_whatever_a_kernel_returns(rubbish, rng, defaults):
    """Noise alone passes for a term in about one signal of these."""
    truth, data, allowed = spread_and_clustered(rng, 16)
    fit = nhfs.estimate(data)
    found = np.asarray(fit.signal.frequency)[:, None] - np.asarray(truth.frequency)[..., None]
    assert np.all(abs(found).min(axis=2) < allowed)
    assert np.mean((np.asarray(fit.num_terms) == 4) & (np.asarray(fit.status) == 0)) >= 0.98


def test_a_study_meets_the_bound(launches):
    truth = nhfs.Signal(*np.array([[1.0, 0.5], [7.3, 19.1], [0.4, 2.0]], np.float32))
    data = cases.samples(truth, 64)
    study = nhfs.monte_carlo(jax.random.key(0), truth, data, [0.1], 1024, batch_size=128)
    assert study.hit_rate[0] >= 0.98
    np.testing.assert_allclose(study.rmse.frequency, study.bound.frequency, rtol=0.1)
    assert launches


def test_both_sizes_of_tile_give_the_same_bits(rng, cpu):
    """Noisy data stay in the pool: in wide tiles if there are many, and in narrow ones if few."""
    data = cases.samples(Family(2, 1, 6, 0.3).draw(rng, 2048, np.float32), 16, 0.01, rng)
    values = np.array(data.values)
    values[40:] = np.nan
    many, few = (nhfs.reconstruct(x, 2)[:40] for x in (data, data.with_values(values)))
    jax.tree.map(np.testing.assert_array_equal, many, few)


def test_under_jit_vmap_grad_and_shard_map(launches):
    mesh, spec = jax.sharding.Mesh(jax.devices("cpu")[:1], ("signals",)), jax.P("signals")

    @jax.jit
    @jax.shard_map(mesh=mesh, in_specs=spec, out_specs=spec)
    @jax.vmap
    @jax.value_and_grad
    def squared(frequency):
        values = nhfs.Signal(1.0, frequency[None], 0.5)(np.arange(16) / 16)
        return nhfs.reconstruct(nhfs.Samples(values, 1 / 16), 1).signal.frequency[0] ** 2

    truth = np.linspace(1.1, 6.9, 130)
    np.testing.assert_allclose(squared(truth), [truth**2, 2 * truth], rtol=1e-8)
    assert set(map(type, launches)) == {ModifiedAAA, Descend}
