"""Each fused kernel by itself, on a tile."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import nhfs_jax as nhfs
from experiments import cases
from nhfs_jax import Kind
from nhfs_jax.backend import launch
from nhfs_jax.kernels import thread, triangle
from nhfs_jax.kernels.aaa import ModifiedAAA
from nhfs_jax.kernels.columns import CoefficientColumns, SampleColumns
from nhfs_jax.kernels.descent import MOST_TURNS, Descend
from nhfs_jax.least_squares.group import Group
from nhfs_jax.least_squares.leap import leap
from nhfs_jax.least_squares.problem import prepare
from nhfs_jax.least_squares.terms import Terms
from nhfs_jax.model.families import EXACT_CLUSTER, EXACT_SPREAD
from nhfs_jax.numerics.roots import MAX_SWEEPS
from nhfs_jax.rational.fused import proposed_poles
from nhfs_jax.verbs.arguments import arrays_of

SMALL = {
    ModifiedAAA(8, 2): (16, 3, 48),
    Descend(SampleColumns, 8, 2, True, 0.5, 0.2): (16, 10, 5, 40),
    Descend(CoefficientColumns, 8, 2, False, 0.5, 0.2): (16, 10, 5, 40),
}


def problem_of(data):
    return prepare(data.domain(), *jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), arrays_of(data)))


@jax.jit
def poles_of(data):
    problem = problem_of(data)
    nodes, values = problem.domain.modified(problem.target)
    most = jnp.full(len(data.values), 8, np.int32)
    rational, poles, holds = proposed_poles(nodes, values, problem.exact, most, 8)
    return problem.domain.cycles(poles, nodes).real.T, rational.degree, holds


@jax.jit
def descended(data, places):
    problem = problem_of(data)
    domain, far = problem.domain, jnp.full_like(problem.size, np.inf)
    terms = Terms.free_ones(domain, abs(places.T), places.T < 0, places.T != 0)
    terms = Terms.none(domain, 0, far).joined(terms)
    steps = jnp.full(len(far), 99, np.int32)
    found = leap(Group.of(problem, 1), terms, 6, steps, 0 * problem.size, far, far)
    return found.cycles[int(domain.has_offset) :].T, found.misfit * problem.scale**2


def test_rows_that_stream_past_give_the_r_of_all(rng):
    matrix = rng.normal(size=(12, 5, 3))
    r = triangle.empty(5, np.zeros(3))
    for rows in np.split(matrix, 3):
        r = triangle.with_rows(r, rows)
    for lane in range(3):
        own = matrix[..., lane]
        expected = np.linalg.qr(own, "r")
        for j, row in enumerate(r):
            signed = expected[j, j:] * np.sign(expected[j, j])
            np.testing.assert_allclose(row[:, lane], signed, atol=1e-13)
        weights = np.array(triangle.least_squares(r, 4))[:, lane]
        np.testing.assert_allclose(weights, np.linalg.lstsq(own[:, :4], own[:, 4])[0])


@pytest.mark.parametrize(
    ("family", "dtype", "sampled", "periodic", "within"),
    [
        (EXACT_SPREAD, np.float64, False, False, 1e-8),
        (EXACT_SPREAD, np.float64, False, True, 1e-8),
        (EXACT_CLUSTER, np.float64, False, False, 1e-6),
        (EXACT_SPREAD, np.float64, True, False, 1e-8),
        (EXACT_SPREAD, np.float32, False, False, 1e-2),
    ],
)
def test_the_poles_are_the_true_frequencies(family, dtype, sampled, periodic, within, rng):
    truth = family.draw(rng, 200, dtype)
    if periodic:
        truth = nhfs.Signal(truth.amplitude, np.round(truth.frequency), truth.phase)
    data = cases.samples(truth, 81) if sampled else cases.coefficients(truth, family.indices)
    cycles, degree, holds = map(np.asarray, poles_of(data))
    apart = abs(cycles[:, None] - np.asarray(truth.frequency)[..., None]).min(axis=2)
    assert np.mean(np.all(apart < within, axis=1) & holds) >= 0.98
    assert np.median(degree) == 6


@pytest.mark.parametrize("row", range(1 + 9 + 9 + 8 + 8))
def test_the_shared_code_refuses_poles_if_any_number_is_off(row, rng, monkeypatch):
    """On noisy data, where the kernel takes every slot and has no tolerance to meet."""
    data = cases.coefficients(EXACT_SPREAD.draw(rng, 200), EXACT_SPREAD.indices, 0.01, rng)
    honest, change = launch.on_host, -1 if row == 0 else 1 if row < 19 else 300

    def spoilt(body, *arrays):
        found = honest(body, *arrays)
        found[row, ::2] += change
        found[1:10] %= 40
        return found

    monkeypatch.setattr(launch, "on_host", spoilt)
    holds = np.asarray(poles_of(data)[2])
    assert holds[1::2].all()
    assert holds[::2].mean() <= 0.1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "kind", [48, 49, [0, 1, -2, *range(3, 9), -9, 11, *range(12, 26)]], ids=str
)
def test_the_descent_ends_at_scipys_optimum(kind, dtype, rng):
    """With a close pair, a whole number of cycles, a hyperbolic term and an offset."""

    def values_of(places, weights):
        kinds = [Kind.COS] * 4 + [Kind.COSH]
        signal = nhfs.Signal(weights[:5], abs(places), weights[5:10], kinds, weights[10])
        data = (cases.samples if isinstance(kind, int) else cases.coefficients)(signal, kind)
        return data, np.asarray(data.values).view(float)

    places = np.array([5.2, 5.8, 12.0, 20.3, -0.6])
    weights = np.array([1, 0.7, 1, 0.5, 0.3, 0.4, 2, 1, 3, -1.5, 0.2])
    data, clean = values_of(places, weights)
    noisy = clean + rng.normal(0, 0.002, clean.shape) * (clean != 0)
    best = scipy.optimize.least_squares(
        lambda x: values_of(x[:5], x[5:])[1] - noisy, [*places, *weights], xtol=1e-14, ftol=1e-14
    )

    values = noisy.view(data.values.dtype)
    values = values.astype(np.result_type(dtype, 1j) if np.iscomplexobj(values) else dtype)
    start = (places + np.array([0.05, -0.05, 0, 0.2, 0.05])).astype(dtype)
    cycles, misfit = descended(data.with_values(values[None]), start[None])
    np.testing.assert_allclose(
        cycles[0], abs(best.x[:5]), atol=1e-6 if dtype is np.float64 else 3e-4
    )
    assert misfit[0] == pytest.approx(2 * best.cost / (kind if isinstance(kind, int) else 1), 1e-3)


def arrays_for(body, rng):
    """Any positive numbers do, with the loosest limits, and with the table shared."""
    arrays = [rng.uniform(0.1, 1, (rows, launch.BLOCK)) for rows in SMALL[body]]
    if isinstance(body, Descend):
        arrays[1][2:6] = np.array([0.01, 0.01, 3, 3])[:, None]
        arrays[2][:] = np.array([1e9, 0, np.inf, 0, 9])[:, None]
        return [*arrays[:3], np.append(0.05 * np.arange(8), arrays[3][8:, 0])]
    arrays[1][:] = np.array([0, 1e9, 0])[:, None]
    return [*arrays[:2], np.concatenate([np.arange(8.0), np.zeros(8), np.ones(32)])]


@pytest.mark.parametrize("body", SMALL, ids=str)
def test_a_lane_does_not_depend_on_its_neighbours_and_every_loop_ends(body, rng, monkeypatch):
    arrays = arrays_for(body, rng)
    expected = launch.on_host(body, *arrays)
    assert np.isfinite(expected[-1]).all()
    arrays[0][:, 1::4], arrays[0][0, 3::4] = np.nan, np.inf
    # As if some neighbour never came to rest.
    tests = []
    monkeypatch.setattr(thread, "_any", lambda mask: tests.append(mask) or True)
    np.testing.assert_array_equal(launch.on_host(body, *arrays)[:, ::2], expected[:, ::2])
    assert len(tests) == (MOST_TURNS if isinstance(body, Descend) else 2 + MAX_SWEEPS)


@pytest.mark.slow
@pytest.mark.parametrize("body", SMALL, ids=str)
def test_mosaics_interpreter_agrees_with_numpy(body, rng, monkeypatch, cpu):
    from jax.experimental.pallas import mosaic_gpu

    if not hasattr(mosaic_gpu, "InterpretGPUParams"):
        pytest.skip("it came with JAX 0.11")
    interpreted = functools.partial(mosaic_gpu.kernel, interpret=mosaic_gpu.InterpretGPUParams())
    monkeypatch.setattr(mosaic_gpu, "kernel", interpreted)
    arrays = [x[:, :100] if x.ndim == 2 else x for x in arrays_for(body, rng)]
    if isinstance(body, Descend):
        arrays[2][0] = 2  # steps; on such data rounding would grow from one to the next
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        found = jax.jit(functools.partial(launch._on_gpu, body))(*arrays)
    close = np.isclose(found, launch.on_host(body, *arrays), rtol=1e-5, atol=1e-7)
    assert close.all(axis=0).mean() >= 0.95
