"""Shared channels with masks and decays, against SciPy's optimum of the same likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import nhfs_jax as nhfs
from experiments import damped
from nhfs_jax import Kind, Status

T = np.arange(48) / 48
NOISE = np.array([0.001, 0.05, 1.0])
MASK = np.arange(48) % [[5], [7], [11]] != 2
START = np.array([-7.3, 9.1, 2.0, 0.5, *[1, 2, 3] * 2, *[0.5, 1, 2] * 2, *[0.3] * 6])


def parts(p):
    """Frequency, decay, amplitude, phase and offset."""
    return p[:2], p[2:4], p[4:10].reshape(3, 2), p[10:16].reshape(3, 2), p[16:19] + 1j * p[19:]


def model(p):
    frequency, decay, amplitude, phase, offset = parts(p)
    waves = np.exp((2j * np.pi * frequency - decay)[:, None] * T)
    return (amplitude * np.exp(1j * phase)) @ waves + offset[:, None]


def start():
    frequency, decay, amplitude, phase, offset = parts(START)
    return nhfs.Signal(amplitude, frequency + 0.05, phase, Kind.EXP, offset, decay)


def refined(values):
    return nhfs.refine(start(), nhfs.Samples(values, 1 / 48, MASK), shared=True)


def numbers(x):
    offset = [x.offset.real, x.offset.imag] if jnp.iscomplexobj(x.offset) else [x.offset] * 2
    return jnp.concatenate(
        [x.frequency[0], x.decay[0], x.amplitude.ravel(), x.phase.ravel(), *offset]
    )


@pytest.fixture
def values(rng):
    return model(START) + NOISE[:, None] * (rng.normal(size=(3, 48, 2)) @ [1, 1j])


def most_likely(values):
    def misfit(p, noise):
        return ((model(p) - values) / noise[:, None])[MASK].view(float)

    p, noise = START, NOISE
    for _ in range(12):
        p = scipy.optimize.least_squares(
            misfit, p, "3-point", args=(noise,), xtol=1e-15, ftol=None, gtol=None
        ).x
        noise = np.sqrt(np.mean(abs(model(p) - values) ** 2, axis=1, where=MASK))
    return p, scipy.optimize.least_squares(misfit, p, "3-point", args=(NOISE,), max_nfev=1).jac


def test_refine_and_its_error_bars_agree_with_scipy(values):
    fit, (expected, jacobian) = refined(values), most_likely(values)
    assert not np.any(fit.status)
    np.testing.assert_allclose(numbers(fit.signal), expected, atol=1e-7)
    assert np.ptp(np.asarray(fit.signal.frequency), axis=0).max() == 0
    errors = nhfs.standard_errors(fit.signal, nhfs.Samples(values, 1 / 48, MASK), NOISE, True)
    np.testing.assert_allclose(
        numbers(errors), np.linalg.norm(np.linalg.pinv(jacobian), axis=1), rtol=1e-4
    )


def test_derivatives_include_the_change_of_the_channels_weights(values, rng):
    def outputs(values):
        fit = refined(values)
        return jnp.append(numbers(fit.signal), fit.residual)

    direction, h = NOISE[:, None] * (rng.normal(size=(3, 48, 2)) @ [1, 1j]), 1e-4
    difference = (outputs(values + h * direction) - outputs(values - h * direction)) / (2 * h)
    forward = jax.jvp(outputs, (values,), (direction,))[1]
    np.testing.assert_allclose(forward, difference, rtol=1e-4, atol=1e-9)
    weights = rng.normal(size=forward.shape)
    reverse = np.sum(np.asarray(jax.vjp(outputs, values)[1](weights)[0]) * direction).real
    np.testing.assert_allclose(reverse, weights @ np.asarray(forward), rtol=1e-7)


def test_one_invalid_channel_spoils_its_group_alone(values):
    groups = np.stack([values, values])
    groups[0, 1, 0] = np.nan
    assert refined(groups).status.tolist() == [[Status.INVALID_INPUT] * 3, [Status.OK] * 3]


@pytest.mark.slow
def test_estimate_finds_that_optimum_beside_a_channel_of_zeros(values):
    data = nhfs.Samples(np.vstack([values, 0 * T]), 1 / 48, np.vstack([MASK, T >= 0]))
    fit, expected = nhfs.estimate(data, 2, damped=True, shared=True), most_likely(values)[0]
    assert (fit.status.tolist(), fit.num_terms.tolist()) == ([Status.OK] * 4, [2] * 4)
    np.testing.assert_allclose(
        numbers(jax.tree.map(lambda x: x[:3], fit.signal)), expected, atol=1e-7
    )
    assert not np.any(fit.signal.amplitude[3])


@pytest.mark.slow
def test_reconstruct_shares_terms_that_some_channels_lack():
    truth = nhfs.Signal([[1, 0], [0, 1e-6], [0, 0], [1e6, 2e6]], [3.3, 3.9], 1.0)
    data = nhfs.Coefficients(truth.coefficients(range(20), 1.0), range(20), 1.0)
    fit = nhfs.reconstruct(data, 2, shared=True, offset=False)
    assert not np.any(fit.status)
    assert not np.any(fit.signal.offset)
    np.testing.assert_allclose(fit.signal.frequency, truth.frequency)
    np.testing.assert_allclose(fit.signal.amplitude, truth.amplitude, atol=1e-13)


@pytest.mark.slow
@pytest.mark.optimised
def test_weak_channels_and_pure_noise(rng):
    assert damped.weak_channels(rng, 400) >= 0.95
    assert damped.false_alarms(rng, 1000, False, damped.CHANNELS) < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nhfs.estimate(nhfs.Samples(T, 1.0), shared=True), "needs channels"),
        (lambda: nhfs.estimate(nhfs.Samples([T, T], [1.0, 2.0]), shared=True), "the same step"),
        (lambda: nhfs.estimate(nhfs.Samples(T, 1.0), damped="yes"), "True or False"),
        (lambda: nhfs.refine(start(), nhfs.Samples(T, 1.0)), "needs complex Samples"),
        (lambda: nhfs.refine(nhfs.Signal([1], 1, 1), nhfs.Samples(1j * T, 1.0)), "Kind.EXP"),
        (
            lambda: nhfs.refine(nhfs.Signal([1], 1, 1, Kind.COSH, decay=1), nhfs.Samples(T, 1.0)),
            "no cosh",
        ),
    ],
)
def test_mistakes_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
