import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from jax.flatten_util import ravel_pytree

import nhfs_jax as nhfs
from experiments import cases
from experiments.models import MODELS, NOISE, SIZE, TIME, covered
from nhfs_jax import Doubt, Status

CHIRP, DOUBLET = MODELS["a Gaussian chirp"], MODELS["a tied doublet"]


def by_scipy(residual, start, **options):
    """The optimum, and its covariance for residuals of the variance 1."""
    flat, tree = ravel_pytree(start)
    residual = jax.jit(residual)
    limits = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-14)
    found = scipy.optimize.least_squares(
        lambda x: np.array(residual(tree(x))), flat, "3-point", **limits, **options
    )
    return found.x, np.linalg.inv(found.jac.T @ found.jac), 2 * found.cost


def flat(tree):
    return np.asarray(ravel_pytree(tree)[0])


def doubts(result):
    return list(map(Doubt, np.ravel(result.doubts).tolist()))


@pytest.mark.parametrize("name", MODELS)
def test_intervals_cover_and_a_right_model_is_ok(name, rng):
    case = MODELS[name]
    result = nhfs.refine_model(case.model, case.start, case.samples(rng, 1000))
    assert np.mean(result.status == 0) >= 0.98
    assert all(0.92 <= x <= 0.98 for x in covered(result, case.truth))
    points = np.column_stack([result.params[x] for x in result.covariance.names])
    scale = np.outer(*[points.std(0)] * 2)
    matrix = np.median(result.covariance.matrix, axis=0)
    np.testing.assert_allclose(matrix / scale, np.cov(points.T) / scale, atol=0.15)


def complex_doublet(p):
    signal = DOUBLET.model(p)
    return nhfs.Signal(**signal.params, kind=nhfs.Kind.EXP)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", ["masked samples", "series", "coefficients"])
def test_every_kind_of_data_gives_what_scipy_does(kind, is_complex, rng):
    model, mask, sigma = complex_doublet if is_complex else DOUBLET.model, rng.random(60) > 0.2, 1
    times = np.arange(60) / 60
    if kind == "series":
        times, sigma = rng.uniform(0, 1, 60), rng.uniform(0.5, 2, 60)
    if kind == "coefficients":
        mask = np.ones(60, bool)

    def clean(p):
        return (
            model(p).coefficients(range(1, 61), 1.0) if kind == "coefficients" else model(p)(times)
        )

    values = np.asarray(clean(DOUBLET.truth))
    parts = 1 + np.iscomplexobj(values)
    values = values + 0.01 * sigma * (rng.normal(size=(60, parts)) @ [1, 1j][:parts])
    data = {
        "masked samples": nhfs.Samples(np.where(mask, values, np.nan), 1 / 60, mask),
        "series": nhfs.Series(values, np.where(mask, times + 5, np.nan), mask, sigma, origin=5),
        "coefficients": nhfs.Coefficients(values, range(1, 61), 1.0, not is_complex),
    }[kind]

    def residual(p):
        misfit = clean(p) - values
        return jnp.concatenate([(x / sigma)[mask] for x in (misfit.real, misfit.imag)[:parts]])

    point, inverse, misfit = by_scipy(residual, DOUBLET.start)
    result = nhfs.refine_model(model, DOUBLET.start, data)
    assert result.status == Status.OK
    np.testing.assert_allclose(flat(result.params), point, rtol=1e-7)
    matrix = inverse * misfit / (parts * mask.sum() - 5)
    np.testing.assert_allclose(result.covariance.matrix, matrix, atol=1e-5 * matrix.max())
    np.testing.assert_allclose(flat(result.errors), np.diag(matrix) ** 0.5, rtol=1e-5)
    left = (np.asarray(clean(result.params)) - values)[mask]
    assert result.residual == pytest.approx(np.mean(abs(left) ** 2) ** 0.5)
    np.testing.assert_allclose(result.signal.frequency, model(result.params).frequency)


def enso(b):
    def at(t):
        angles = [2 * np.pi * t / x for x in (12, b[3], b[6])]
        waves = zip((1, 4, 7), angles, strict=True)
        return b[0] + sum(b[k] * jnp.cos(x) + b[k + 1] * jnp.sin(x) for k, x in waves)

    return at


def lanczos(b):
    return lambda t: sum(b[k] * jnp.exp(-b[k + 1] * t) for k in (0, 2, 4))


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(("name", "model"), [("ENSO", enso), ("Lanczos3", lanczos)])
def test_nists_certified_values_and_errors(name, model, start, recordings):
    path = recordings / f"{name}.dat"
    rows = np.array([x.split() for x in re.findall(r"^ *b\d =(.*)", path.read_text(), re.M)], float)
    data = nhfs.Series(*np.loadtxt(path, skiprows=60).T)
    result = nhfs.refine_model(model, rows[:, start], data)
    assert Status(result.status) in (Status.OK, Status.INCOMPLETE)
    np.testing.assert_allclose(result.params, rows[:, 2], rtol=2e-6)
    np.testing.assert_allclose(result.errors, rows[:, 3], rtol=2e-6)


def test_a_wrong_model_is_doubted(rng):
    def steady(p):
        return CHIRP.model(p | {"rate": 0.0})

    start = {name: x for name, x in CHIRP.start.items() if name != "rate"} | {"frequency": 23.0}
    assert np.all(nhfs.refine_model(steady, start, CHIRP.samples(rng, 50)).status != 0)


@pytest.mark.parametrize("kind", ["samples", "series", "coefficients"])
def test_a_weak_tone_that_the_model_lacks_is_doubted(kind, rng):
    truth = nhfs.Signal(np.tile([1, 0.15], (50, 1)), [7.3, 31.4], 1.0)
    times = rng.uniform(0, 3, SIZE)
    data = {
        "samples": cases.samples(truth, SIZE, NOISE, rng),
        "series": nhfs.Series(truth(times) + rng.normal(0, NOISE, (50, SIZE)), times),
        "coefficients": cases.coefficients(truth, range(64), 0.006, rng),
    }[kind]
    one = nhfs.Signal([1.0], [7.3], [1.0])
    assert all(
        Doubt.NOT_WHITE in x for x in doubts(nhfs.refine_model(one.with_params, one.params, data))
    )


def test_a_slow_model_with_many_parameters_leaves_a_residual_that_passes_for_white(rng):
    shapes = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, 64), 15)
    data = nhfs.Samples(rng.normal(size=(400, 64)), 1.0)
    result = nhfs.refine_model(lambda p: lambda t: shapes @ p, np.zeros(16), data)
    assert np.mean(result.status == 0) >= 0.98


def test_each_fault_is_a_doubt_of_its_own_signal(rng):
    data = CHIRP.samples(rng, 6)
    values = np.array(data.values)
    values[1, 5], values[2, 40], values[3, 64:] = np.nan, 5, values[3, 64:] + 1
    values[4] += rng.normal(0, 0.5, SIZE) * np.asarray(CHIRP.model(CHIRP.truth)(TIME))
    result = nhfs.refine_model(CHIRP.model, CHIRP.start, data.with_values(values))
    faults = Doubt.INVALID_INPUT, Doubt.OUTLIERS, Doubt.NOT_WHITE, Doubt.CHANGING_NOISE
    assert all(x in y for x, y in zip(faults, doubts(result)[1:], strict=False))
    clean = nhfs.refine_model(CHIRP.model, CHIRP.start, data)
    for a, b in zip(jax.tree.leaves(result), jax.tree.leaves(clean), strict=True):
        np.testing.assert_array_equal(np.asarray(a)[::5], np.asarray(b)[::5])
    assert np.isnan([result.residual[1], result.errors["rate"][1]]).all()
    cut = nhfs.refine_model(CHIRP.model, CHIRP.start, data, max_steps=1)
    assert set(doubts(cut)) == {Doubt.NOT_SETTLED}
    quiet = nhfs.refine_model(CHIRP.model, CHIRP.start, data, noise=[0.02] + [NOISE] * 5)
    assert doubts(quiet) == [Doubt.MISFIT_LEFT] + [0] * 5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_parameters_that_the_data_cannot_tell_apart_leave_the_others_their_errors(dtype, rng):
    def model(p):
        return CHIRP.model(p | {"amplitude": p["amplitude"] * p["gain"]})

    data = CHIRP.samples(rng, 6, dtype)
    result = nhfs.refine_model(model, CHIRP.start | {"gain": 1.3, "idle": 2.0}, data)
    plain = nhfs.refine_model(CHIRP.model, CHIRP.start, data)
    assert all(Doubt.UNRESOLVED in x for x in doubts(result))
    assert np.all(result.status == int(Status.NOT_CONVERGED))
    assert np.isinf([result.errors[x] for x in ("amplitude", "gain", "idle")]).all()
    assert np.isinf(result.covariance.error(lambda p: p["gain"] + p["rate"])).all()
    assert result.errors["rate"].dtype == dtype
    np.testing.assert_allclose(result.errors["rate"], plain.errors["rate"], rtol=0.02)


def test_a_model_that_gives_nan_is_a_doubt_and_a_step_into_nan_is_taken_back(rng):
    def model(p):
        return lambda t: jnp.log(p - t)

    values = np.log(1.0 - TIME) + rng.normal(0, 0.01, (2, SIZE))
    result = nhfs.refine_model(model, 3.0, nhfs.Samples(values, np.array([1, 4]) / SIZE))
    assert doubts(result) == [0, Doubt.NOT_FINITE]
    assert result.status[1] == Status.NOT_CONVERGED
    assert result.params[0] == pytest.approx(1, abs=1e-3)


def test_bounds_hold_a_parameter_as_scipys_do(rng):
    data = CHIRP.samples(rng, 1)
    lower, upper = dict.fromkeys(CHIRP.start, -np.inf), dict.fromkeys(CHIRP.start, np.inf)
    lower, upper = lower | {"rate": 6.09, "amplitude": 0.5}, upper | {"width": 0.35}
    lower["phase"] = upper["phase"] = 1.1
    start = CHIRP.start | {"width": 0.3, "rate": 6.6, "frequency": 19.8}
    result = nhfs.refine_model(CHIRP.model, start, data, (lower, upper))
    free = {x: start[x] for x in start if x != "phase"}
    box = [flat({x: side[x] for x in free}) for side in (lower, upper)]
    point = by_scipy(lambda p: CHIRP.model(start | p)(TIME) - data.values[0], free, bounds=box)[0]
    np.testing.assert_allclose(flat({x: result.params[x] for x in free}), point, rtol=1e-6)
    assert [float(x[0]) for x in (result.params["width"], result.errors["width"])] == [0.35, 0]
    assert result.errors["phase"] == 0 < result.errors["frequency"]
    assert Doubt.NOT_SETTLED not in doubts(result)[0]


def test_a_prior_counts_as_further_data(rng):
    def prior(p):
        return {"rate": (p["rate"] - 6.1) / 0.02, "both": jnp.array([p["width"] - 0.4, 0]) / 0.01}

    data = CHIRP.samples(rng, 1)
    result = nhfs.refine_model(CHIRP.model, CHIRP.start, data, prior=prior, noise=NOISE)

    def residual(p):
        misfit = (CHIRP.model(p)(TIME) - data.values[0]) / NOISE
        return jnp.concatenate([misfit, ravel_pytree(prior(p))[0]])

    point, matrix, _ = by_scipy(residual, CHIRP.start)
    np.testing.assert_allclose(flat(result.params), point, rtol=1e-7)
    np.testing.assert_allclose(result.covariance.matrix[0], matrix, atol=1e-6 * matrix.max())


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lbfgs(),
        optax.partition({"all": optax.adam(0.01)}, dict.fromkeys(CHIRP.start, "all")),
    ],
    ids=["lbfgs", "by leaf"],
)
def test_any_optimiser_finds_the_same_optimum(optimizer, rng):
    data = CHIRP.samples(rng, 1)
    result = nhfs.refine_model(CHIRP.model, CHIRP.start, data, None, None, None, optimizer, 3000)
    assert result.status == 0
    expected = nhfs.refine_model(CHIRP.model, CHIRP.start, data).params
    np.testing.assert_allclose(flat(result.params), flat(expected), rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_signals_own_params_are_a_start_and_exact_data_settle(dtype):
    truth = nhfs.Signal([1.0, 0.5], [19.1, -7.3], [0.4, 2.0], nhfs.Kind.EXP, 1 - 2j, [2.0, 0.5])
    start = jax.tree.map(lambda x: 1.01 * x, truth.params)
    data = nhfs.Samples(np.asarray(truth(TIME), dtype), 1 / SIZE)
    result = nhfs.refine_model(truth.with_params, start, data)
    assert result.status == 0
    assert {"offset.imag", "decay[1]"} < set(result.covariance.names)
    for name, value in truth.params.items():
        np.testing.assert_allclose(
            getattr(result.signal, name), value, atol=300 * np.finfo(dtype).eps
        )


def tone(p):
    return nhfs.Signal(p["size"], p["f"], 0.0)


START = {"size": 1.0, "f": np.array([3.0, 4.0])}
OPEN = {"size": -np.inf, "f": -np.inf}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": (OPEN, {"size": 2, "f": [5, 3.5]})}, r"start of f\[1\] lies outside"),
        ({"bounds": (OPEN, {"size": 2})}, r"bounds\[1\] .* lacks start\['f'\]"),
        ({"bounds": (OPEN | {"g": 0}, START)}, r"spare bounds\[0\]\['g'\]"),
        ({"bounds": (OPEN, {"size": 2, "f": np.ones(3)})}, r"bounds\[1\]\['f'\] has shape"),
        ({"bounds": (START, OPEN)}, r"lower bound of f\[0\]"),
        ({"bounds": OPEN}, "must be a pair"),
        ({"start": START | {"size": np.nan}}, "start of size is not finite"),
        ({"start": START | {"size": 1j}}, r"start\['size'\] must hold real numbers"),
        ({"start": {}}, "no parameter"),
        ({"prior": lambda p: p["size"]}, "prior needs noise"),
        ({"model": lambda p: p["f"]}, "Signal or a function of time"),
        ({"model": lambda p: jnp.sum}, "a value for each of 128 times"),
        ({"model": lambda p: lambda t: jax.lax.complex(t, t)}, "complex model needs complex"),
        ({"model": lambda p: nhfs.Signal(1, p["f"][:, None], 0)}, "one signal"),
        ({"model": lambda p: jnp.cos, "data": nhfs.Coefficients([1], [1], 1)}, "need a model"),
        ({"optimizer": optax.adam}, "optax transformation"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    usual = {"model": tone, "start": START, "data": nhfs.Samples(TIME, 1.0)}
    with pytest.raises((TypeError, ValueError), match=message):
        nhfs.refine_model(**usual | arguments)


@pytest.mark.compiled
def test_a_model_compiles_once_and_a_changed_closure_is_seen(rng, caplog):
    def fitted(gains):
        def model(p):
            return lambda t: gains * DOUBLET.model(p)(t)

        return nhfs.refine_model(model, DOUBLET.start, data).params["amplitude"]

    data, gains = DOUBLET.samples(rng, 1), np.ones(SIZE)
    first = fitted(gains)
    with jax.log_compiles():
        np.testing.assert_array_equal(fitted(gains.copy()), first)
    assert "Compiling" not in caplog.text
    gains *= 1.25
    with jax.disable_jit():
        np.testing.assert_allclose(fitted(gains), first / 1.25, rtol=1e-6)


def _everything(x, values, times, sigma):
    """Of a width that the model closes over, the middle of a prior, the noise, and the data."""

    def model(p):
        return CHIRP.model(p | {"width": x[0]})

    start = {name: x for name, x in CHIRP.start.items() if name != "width"}
    bounds = dict.fromkeys(start, 0), dict.fromkeys(start, 99) | {"amplitude": 0.9}
    start["amplitude"] = 0.8
    data = nhfs.Series(values, times, sigma=sigma)
    found = nhfs.refine_model(model, start, data, bounds, lambda p: (p["rate"] - x[1]) / 0.1, x[2])
    parts = found.params["rate"], found.errors["frequency"], found.residual
    return jnp.stack([*parts, found.params["amplitude"]])[:, 0]


@pytest.mark.slow
def test_derivatives_are_those_of_finite_differences_beside_an_invalid_signal(rng):
    values = np.array(CHIRP.samples(rng, 2).values)
    values[1, 3] = np.nan
    point = np.array([0.42, 5.9, 0.1]), values, TIME, rng.uniform(0.8, 1.2, SIZE)
    gradients, function = jax.jit(jax.jacrev(_everything, range(4)))(*point), jax.jit(_everything)
    for k, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=point[k].shape)
        ends = [function(*point[:k], point[k] + x, *point[k + 1 :]) for x in (step, -step)]
        change = np.tensordot(gradient, step, step.ndim)
        np.testing.assert_allclose(change, (ends[0] - ends[1]) / 2, rtol=1e-3, atol=1e-13)
        assert not np.any(gradient[3])


def _centre(data, splitting, start=DOUBLET.start["centre"]):
    def model(p):
        return DOUBLET.model(p | {"splitting": splitting})

    own = {name: x for name, x in DOUBLET.start.items() if name != "splitting"} | {"centre": start}
    return nhfs.refine_model(model, own, data).signal.frequency.mean(-1)


@pytest.mark.slow
def test_a_second_derivative(rng):
    slope = jax.grad(
        functools.partial(_centre, nhfs.Samples(DOUBLET.samples(rng, 1).values[0], 1 / SIZE))
    )
    both = jax.jit(lambda x: jax.jvp(slope, (x,), (1.0,)))
    assert both(0.7)[1] == pytest.approx(float(both(0.7001)[0] - both(0.6999)[0]) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_vmap_gives_each_signal_its_own_start_and_closure_and_scan_agrees(rng):
    data, splitting = DOUBLET.samples(rng, 3), np.array([0.6, 0.7, 0.8])
    each = data, splitting, np.array([20.2, 20.3, 20.4])
    ones = [jax.tree.map(lambda x, k=k: np.asarray(x)[k], each) for k in range(3)]
    expected = [_centre(*one) for one in ones]
    np.testing.assert_allclose(jax.vmap(_centre)(*each), expected, rtol=1e-9)
    np.testing.assert_allclose(jax.lax.map(lambda x: _centre(*x), each), expected, rtol=1e-9)


def test_a_study_takes_a_fit_made_of_the_result():
    def solver(data):
        found = nhfs.refine_model(DOUBLET.model, DOUBLET.truth, data)
        return nhfs.Fit(found.signal, 0 * found.status + 2, found.status, found.residual)

    truth = DOUBLET.model(DOUBLET.truth)
    study = nhfs.monte_carlo(
        jax.random.key(0), truth, cases.samples(truth, SIZE), [0.01], 50, solver
    )
    assert study.hit_rate[0] == 1
    assert np.all(study.rmse.frequency < study.bound.frequency)  # which knows of no ties
