import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases

TIME = np.arange(128) / 128
PAIR = nhfs.Signal([1.0, 0.8], [20.0, 20.5], [0.3, 1.0], offset=0.2)
RINGING = nhfs.Signal([1.0, 0.8], [-7.0, 20.5], [0.3, 1.0], nhfs.Kind.EXP, 0.2j, [1.0, 2.0])


def slopes(signal, names, times=TIME):
    """Of the values as real numbers, by hand, in the parameters so named."""
    a, f, phase, decay = (
        np.asarray(getattr(signal, x))[:, None]
        for x in ("amplitude", "frequency", "phase", "decay")
    )
    wave = np.exp((2j * np.pi * f - decay) * times + 1j * phase)
    own = {"amplitude": wave, "phase": 1j * a * wave, "decay": -times * a * wave}
    own["frequency"] = 2 * np.pi * times * own["phase"]
    rows = {f"{name}[{k}]": row for name, x in own.items() for k, row in enumerate(x)}
    rows |= {"offset": 1 + 0 * times, "offset.real": 1 + 0 * times, "offset.imag": 1j + 0 * times}
    found = np.array([rows[name] for name in names])
    return np.hstack([found.real, found.imag]) if signal.is_complex else found.real


def assert_alike(matrix, expected, within=1e-8):
    scale = np.outer(*[np.diag(expected) ** 0.5] * 2)
    np.testing.assert_allclose(np.asarray(matrix) / scale, expected / scale, atol=within)


@pytest.mark.parametrize("signal", [PAIR, RINGING], ids=["real", "damped complex"])
@pytest.mark.parametrize("kind", ["samples", "series", "coefficients"])
def test_it_is_the_inverse_of_the_fisher_matrix(kind, signal, rng):
    times, sigma, mask = rng.uniform(0, 1, 128), rng.uniform(0.5, 2, 128), rng.random(128) > 0.2
    data = {
        "samples": cases.samples(signal, 128, mask=mask),
        "series": nhfs.Series(signal(times), times, mask, sigma),
        "coefficients": cases.coefficients(signal, range(40)),
    }[kind]
    found, parts = nhfs.covariance(signal, data, 0.1), 1 + signal.is_complex
    if kind == "coefficients":  # by quadrature
        nodes, weights = np.polynomial.legendre.leggauss(200)
        own = np.split(slopes(signal, found.names, (nodes + 1) / 2), parts, axis=1)
        own = sum(x * y for x, y in zip(own, [1, 1j], strict=False)) * weights / 2
        own = own @ np.exp(-1j * np.pi * np.outer(nodes + 1, range(40)))
        rows = np.hstack([own.real, own.imag])
    elif kind == "series":
        rows = slopes(signal, found.names, times) * np.tile(mask / sigma, parts)
    else:
        rows = slopes(signal, found.names) * np.tile(mask, parts)
    assert_alike(found.matrix, 0.01 * np.linalg.inv(rows @ rows.T))


def test_the_error_of_a_splitting_is_its_scatter(rng):
    data = nhfs.Samples(np.asarray(PAIR(TIME)) + rng.normal(0, 0.02, (600, 128)), 1 / 128)
    fit = nhfs.refine(PAIR, data)
    found = nhfs.covariance(fit.signal, data)
    errors = found.error(lambda s: {"split": s.frequency[1] - s.frequency[0], "each": s.frequency})
    assert np.median(errors["split"]) == pytest.approx(np.diff(fit.signal.frequency).std(), rel=0.1)
    np.testing.assert_allclose(errors["each"], nhfs.standard_errors(fit.signal, data).frequency)


def test_channels_get_their_block_of_the_whole_matrix():
    both = nhfs.Signal([[1.0, 0.8], [0.3, 2.0]], [20.0, 20.5], [[0.3, 1.0], [2.0, 4.0]])
    noise = np.array([0.1, 0.3])
    found = nhfs.covariance(both, cases.samples(both, 128), noise, shared=True)
    common = np.array(["frequency" in x for x in found.names])
    places = [np.where(common, np.arange(7), np.arange(7) + 7 * k) for k in (0, 1)]
    fisher = np.zeros((14, 14))
    for k, own in enumerate(places):
        rows = slopes(jax.tree.map(lambda x, k=k: x[k], both), found.names) / noise[k]
        fisher[np.ix_(own, own)] += rows @ rows.T
    for matrix, own in zip(found.matrix, places, strict=True):
        assert_alike(matrix, np.linalg.pinv(fisher)[np.ix_(own, own)])


@pytest.mark.parametrize(
    "options",
    [{"fixed": [True, False, False]}, {"known": [20.5]}, {"offset": False}, {"white": False}],
    ids=lambda x: next(iter(x)),
)
def test_held_parameters_and_empty_slots_have_zeros(options, rng):
    signal = nhfs.Signal([1.0, 0.8, 0], [20.0, 20.5, 0], [0.3, 1.0, 0], [1, 1, 0])
    data = cases.samples(signal, 128, 0.1, rng)
    found = nhfs.covariance(signal, data, **options)
    errors = nhfs.standard_errors(signal, data, **options)
    errors = np.hstack([getattr(errors, x) for x in sorted(signal.params)])
    np.testing.assert_allclose(np.diag(found.matrix), errors**2)
    free = errors > 0
    rows = slopes(signal, np.array(found.names)[free])
    inverse = np.linalg.inv(rows @ rows.T)
    factor = errors[free] / np.diag(inverse) ** 0.5
    assert_alike(found.matrix[np.ix_(free, free)], inverse * np.outer(factor, factor))
    assert not np.any(found.matrix[~free])


def test_an_undetermined_parameter_and_an_invalid_signal_disturb_nothing_else():
    values = np.array(PAIR.coefficients(range(1, 40), np.ones(2)))
    values[1, 4] = np.nan
    found = nhfs.covariance(PAIR, nhfs.Coefficients(values, range(1, 40), 1.0), 0.1)
    errors = found.error(lambda s: jnp.stack([s.frequency[0], s.offset]))
    assert 0 < errors[0, 0] < errors[0, 1] == np.inf
    assert np.isnan(errors[1]).all()


def test_float32_keeps_the_correlations_of_close_tones():
    close = nhfs.Signal(*np.float32([[1, 1], [20, 20.1], [0.3, 1]]))
    found = nhfs.covariance(close, cases.samples(close, 128), 0.1)
    root = np.linalg.pinv(slopes(close, found.names))
    assert found.matrix.dtype == np.float32
    assert_alike(found.matrix, 0.01 * root.T @ root, 0.02)


def _splitting(signal, data, noise=None):
    return nhfs.covariance(signal, data, noise).error(lambda s: s.frequency[1] - s.frequency[0])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["samples", "series", "coefficients"])
def test_gradients_are_those_of_finite_differences(kind, rng):
    values = np.asarray(PAIR(TIME)) + rng.normal(0, 0.1, (2, 128))
    values[1, 0] = np.nan

    def bound(x):
        signal = PAIR.with_params(x["signal"])
        if kind == "samples":  # the level of the noise follows the misfit
            return _splitting(signal, nhfs.Samples(values, x["spacing"] / 128))[0]
        if kind == "series":
            return _splitting(
                signal, nhfs.Series(values, x["times"], sigma=x["sigma"]), x["noise"]
            )[0]
        return _splitting(
            signal, nhfs.Coefficients(np.zeros(40), range(40), x["spacing"]), x["noise"]
        )

    point = {"signal": PAIR.params, "spacing": 1.0, "noise": 0.1, "times": TIME, "sigma": 1 + TIME}
    both = jax.jit(jax.value_and_grad(bound))
    gradient = both(point)[1]
    for name in point:
        step = jax.tree.map(lambda x: 1e-7 * rng.normal(size=np.shape(x)), point[name])
        ends = [
            both(point | {name: jax.tree.map(f, point[name], step)})[0]
            for f in (np.add, np.subtract)
        ]
        change = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient[name], step)))
        assert change == pytest.approx(float(ends[0] - ends[1]) / 2, rel=1e-4, abs=1e-15)
    assert np.all(gradient["signal"]["amplitude"] != 0)
