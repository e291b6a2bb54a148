import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases, gain_curve
from nhfs_jax import Kind

N = np.arange(0, 24)
MASK = np.arange(45) % 7 != 2
TRUTH = nhfs.Signal(
    [1.0, 0.7, -0.3, 0.0],
    [2.3, 7.0, 0.8, 0.0],
    [0.4, 1.0, -2.0, 0.0],
    [Kind.COS, Kind.COS, Kind.COSH, Kind.EMPTY],
    offset=0.5,
)


def outputs(fit):
    signal = fit.signal
    return jnp.concatenate([signal.amplitude, signal.frequency, signal.phase, signal.offset[None]])


def by_reconstruct(values, period):
    return outputs(nhfs.reconstruct(nhfs.Coefficients(values, N, period), 4, tol=1e-3))


def by_refine(values, period):
    fit = nhfs.refine(TRUTH, nhfs.Samples(values, period / 45, MASK))
    return jnp.append(outputs(fit), fit.residual)


def by_estimate(values, period):
    return outputs(nhfs.estimate(nhfs.Samples(values, period / 45), 4))


def draw(function, noise, rng):
    if function is by_reconstruct:
        return np.asarray(cases.coefficients(TRUTH, N, noise, rng).values)
    return np.asarray(cases.samples(TRUTH, 45, noise, rng).values)


@pytest.mark.parametrize(
    ("function", "noise"),
    [
        (by_reconstruct, 0),
        (by_reconstruct, 1e-5),
        pytest.param(by_refine, 0.05, marks=pytest.mark.slow),
        pytest.param(by_estimate, 0.02, marks=pytest.mark.slow),
    ],
)
def test_derivatives_match_central_differences(function, noise, rng):
    values, h = draw(function, noise, rng), 1e-6
    direction = draw(function, 1.0, rng) - values
    difference = (
        function(values + h * direction, 1 + 0.3 * h)
        - function(values - h * direction, 1 - 0.3 * h)
    ) / (2 * h)
    forward = jax.jvp(function, (values, 1.0), (direction, 0.3))[1]
    np.testing.assert_allclose(forward, difference, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    "function", [by_reconstruct, pytest.param(by_refine, marks=pytest.mark.slow)]
)
def test_reverse_mode_is_the_transpose(function, rng):
    values = draw(function, 1e-5, rng)
    direction = draw(function, 1.0, rng) - values
    forward = jax.jvp(function, (values, 1.0), (direction, 0.3))[1]
    weights = rng.normal(size=forward.shape)
    by_values, by_period = jax.vjp(function, values, 1.0)[1](weights)
    reverse = np.sum(np.asarray(by_values) * direction).real + 0.3 * by_period
    np.testing.assert_allclose(reverse, weights @ np.asarray(forward), rtol=1e-9)


@pytest.mark.slow
def test_transforms_commute_and_bad_signals_get_zero_gradients(rng):
    values = np.stack([draw(by_refine, 0.05, rng) for _ in range(6)])
    clean = values.copy()
    values[0, 0], values[1] = np.nan, 0

    def loss(values, period):
        return jnp.sum(by_refine(values, period)[:-1])

    def total(values, periods):
        return jnp.sum(jax.jit(jax.vmap(loss))(values, periods))

    inner = jax.jit(jax.vmap(jax.grad(loss, (0, 1))))
    by_values, by_period = inner(values, np.ones(6))
    for found, expected in zip(
        jax.grad(total, (0, 1))(values, np.ones(6)), (by_values, by_period), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert not np.any(by_values[:2])
    assert not np.any(by_period[:2])
    np.testing.assert_array_equal(by_values[2:], inner(clean, np.ones(6))[0][2:])


@pytest.mark.slow
def test_second_derivatives(rng):
    values, direction = draw(by_refine, 0.05, rng), rng.normal(size=45)
    gradient = jax.grad(lambda x: by_refine(x, 1.0)[4])
    difference = (gradient(values + 1e-5 * direction) - gradient(values - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose(jax.jvp(gradient, (values,), (direction,))[1], difference, atol=1e-6)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_gain_curve_is_learned_through_reconstructions():
    with jax.numpy_dtype_promotion("standard"):  # as optax's Adam needs
        gain = gain_curve.learn_gain()
    assert abs(gain / gain_curve.TRUE_GAIN - 1).max() < 0.02
