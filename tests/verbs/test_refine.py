import mpmath
import numpy as np
import optax
import pytest
import scipy.optimize

import nhfs_jax as nhfs
from experiments import cases
from nhfs_jax import Kind, Status
from nhfs_jax.model.families import NOISY_SPREAD

N = np.arange(0, 41)


def start_near(truth, rng, distance=0.05):
    frequency = np.asarray(truth.frequency) + rng.normal(0, distance, truth.frequency.shape)
    return nhfs.Signal(1.1 * truth.amplitude, frequency, truth.phase + 0.1)


def cosine_coefficients(p):
    amplitude, frequency, phase = p[:-1].reshape(3, -1, 1)
    halves = (
        np.exp(1j * (s * phase + np.pi * (s * frequency - N))) * np.sinc(s * frequency - N)
        for s in (1, -1)
    )
    return np.sum(amplitude / 2 * sum(halves), axis=0) + p[-1] * (N == 0)


def flat(signal, i):
    return np.append([signal.amplitude[i], signal.frequency[i], signal.phase[i]], signal.offset[i])


def test_lands_where_scipy_does_with_the_same_error_bars(rng):
    truth = NOISY_SPREAD.draw(rng, 8)
    data, start = cases.coefficients(truth, N, 0.02, rng), start_near(truth, rng)
    fit = nhfs.refine(start, data)
    errors = nhfs.standard_errors(fit.signal, data, 0.02)
    assert not np.any(fit.status)
    for i, values in enumerate(np.asarray(data.values)):
        peer = scipy.optimize.least_squares(
            lambda p, values=values: (cosine_coefficients(p) - values).view(float),
            flat(start, i),
            "3-point",
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
        )
        np.testing.assert_allclose(np.exp(1j * flat(fit.signal, i)), np.exp(1j * peer.x), atol=1e-7)
        expected = 0.02 * np.sqrt(np.linalg.inv(peer.jac.T @ peer.jac).diagonal())
        np.testing.assert_allclose(flat(errors, i), expected, rtol=1e-5)


def test_one_rough_unsorted_guess_serves_a_batch_and_passes_through_periodic(rng):
    frequency = np.array([3.1, 9.0]) + rng.uniform(0, 0.1, (8, 2)) * [1, 0]
    data = cases.coefficients(nhfs.Signal(1.0, frequency, 2.0, offset=5.0), N)
    kinds = [Kind.COS, Kind.EMPTY, Kind.COS, Kind.EMPTY]
    fit = nhfs.refine(nhfs.Signal([-1, 7, 1, 0], [9.3, 7, 2.8, 0], 0.0, kinds), data)
    np.testing.assert_allclose(
        fit.signal.frequency, np.pad(frequency, ((0, 0), (0, 2))), atol=1e-13
    )
    np.testing.assert_allclose(fit.signal.amplitude, [[1, 1, 0, 0]] * 8)
    np.testing.assert_allclose(fit.signal.offset, 5)
    assert fit.signal.kind[0].tolist() == [Kind.COS] * 2 + [Kind.EMPTY] * 2


def test_never_worse_than_any_start(rng):
    truth = NOISY_SPREAD.draw(rng, 300)
    data = cases.coefficients(truth, N)
    wild = nhfs.Signal(1.0, rng.choice([0, 1e-5, 3, 3, -8.2, 20.5, 90], (300, 4)), 1.0)
    for start in (truth, wild, start_near(truth, rng, 2)):
        before = np.sqrt(np.mean(abs(start.coefficients(N, 1.0) - data.values) ** 2, axis=1))
        assert np.all(nhfs.refine(start, data).residual <= before * (1 + 1e-12) + 1e-15)


def test_statuses_are_honest(rng):
    truth = NOISY_SPREAD.draw(rng, 8)
    data, start = cases.coefficients(truth, N), start_near(truth, rng, 0.2)
    assert np.all(np.asarray(nhfs.refine(start, data, max_steps=1).status) == Status.NOT_CONVERGED)
    frequency = np.array(truth.frequency)
    frequency[0, 0], frequency[1, 1] = np.nan, frequency[1, 0]
    fit = nhfs.refine(nhfs.Signal(1.0, frequency, 0.0), data)
    assert fit.status[:3].tolist() == [Status.INVALID_INPUT, Status.NOT_CONVERGED, Status.OK]
    assert fit.num_terms[0] == 0


@pytest.mark.parametrize(
    ("optimizer", "steps", "within"),
    [
        pytest.param(optax.lbfgs(), 100, 1e-6, marks=pytest.mark.slow),
        (optax.chain(optax.clip(1.0), optax.adam(3e-3)), 600, 1e-5),
        pytest.param(
            optax.chain(optax.identity(), nhfs.levenberg_marquardt(1e-3)),
            30,
            1e-8,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["lbfgs", "chain", "levenberg_marquardt"],
)
def test_other_optimizers_reach_the_same_optimum(optimizer, steps, within, rng):
    truth = NOISY_SPREAD.draw(rng, 8)
    data, start = cases.coefficients(truth, N, 0.01, rng), start_near(truth, rng)
    fit, expected = nhfs.refine(start, data, optimizer, steps), nhfs.refine(start, data)
    np.testing.assert_allclose(fit.signal.frequency, expected.signal.frequency, atol=within, rtol=0)


@pytest.mark.slow
def test_error_bars_cover_the_truth(rng):
    truth = NOISY_SPREAD.draw(rng, 10_000)
    data = cases.coefficients(truth, N, 0.01, rng)
    signal = nhfs.refine(truth, data).signal
    errors = nhfs.standard_errors(signal, data)
    for name in ("amplitude", "frequency", "phase", "offset"):
        miss = np.angle(np.exp(1j * np.asarray(getattr(signal, name) - getattr(truth, name))))
        assert 0.93 < np.mean(abs(miss) < 1.96 * np.asarray(getattr(errors, name))) < 0.97


def test_undetermined_parameters_get_infinite_errors():
    # Twins; no amplitude; periodic beyond every index; and an empty slot. Slot 0 is ordinary.
    frequency = [[5.3, 9.1, 9.1, 20], [5.3, 9.1, 14, 20], [5.3, 9.1, 14, 50], [5.3, 9.1, 14, 0]] * 2
    amplitude, kind = np.ones((8, 4)), np.full((8, 4), Kind.COS)
    amplitude[1, 1], kind[3, 3] = 0, Kind.EMPTY
    signal = nhfs.Signal(amplitude, frequency, 1.0, kind)
    errors = nhfs.standard_errors(signal, cases.coefficients(signal, N), 0.01)
    assert np.all(errors.frequency[:, 0] < 0.02)
    assert np.isinf([errors.amplitude[0, 1:3], errors.frequency[0, 1:3]]).all()
    assert np.isinf([errors.frequency[1, 1], errors.phase[1, 1], errors.amplitude[2, 3]]).all()
    assert errors.frequency[3, 3] == 0


def bound_by_mpmath(frequency, phase, times):
    """For unit amplitudes and noise: of each term's three parameters, and then of the offset."""

    def slopes(f, p, t):
        cos, sin = mpmath.cos_sin(2 * mpmath.pi * f * t + p)
        return cos, -2 * mpmath.pi * t * sin, -sin

    with mpmath.workdps(80):
        terms = list(zip(frequency.tolist(), phase.tolist(), strict=True))
        rows = mpmath.matrix([[*(x for y in terms for x in slopes(*y, t)), 1] for t in times])
        inverse = (rows.T * rows) ** -1
        return np.array([float(inverse[k, k]) for k in range(rows.cols)]) ** 0.5


@pytest.mark.parametrize(("dtype", "least"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_rounding_never_shrinks_an_error_bar(dtype, least):
    """Beside 0, another tone and the Nyquist frequency, it is right or else infinite."""
    t, gaps = np.arange(32) / 32, np.geomspace(0.3, least, 12)
    slow = [[gap, 9] for gap in gaps if gap > 3 * np.finfo(dtype).eps ** 0.4]  # else it is a line
    pairs = [*slow, *([3.3, 3.3 + gap] for gap in gaps), *([3.3, 16 - gap] for gap in gaps)]
    frequency = np.repeat(np.array(pairs, dtype), 3, axis=0)
    phase = np.resize([0, 1, np.pi / 2], len(frequency))[:, None] - np.pi * frequency * t[-1]
    signal = nhfs.Signal(1, frequency, phase.astype(dtype))
    found = nhfs.standard_errors(signal, nhfs.Samples(signal(t), t[1]), noise=1)
    terms = np.stack([found.amplitude, found.frequency, found.phase], -1).reshape(-1, 6)
    bound = [bound_by_mpmath(*x, t) for x in zip(frequency, signal.phase, strict=True)]
    ratio = np.column_stack([terms, found.offset]) / bound
    assert np.all(np.isinf(ratio) | (np.abs(ratio - 1) < 0.15))
    assert np.isfinite(ratio[np.max(bound, axis=1) < 0.03 * np.finfo(dtype).eps ** -0.5]).all()
    assert np.isfinite(ratio[: 3 * len(slow), 3:6]).all()


@pytest.mark.parametrize("length", [168, 1900])
def test_rounding_never_shrinks_the_error_bar_of_a_bend_in_a_longer_record(length):
    """As a cosine slows to a parabola, its frequency's error rises with the cube of its period."""
    t, cycles = np.arange(length) / length, np.geomspace(5e-4, 0.02, 200)
    frequency = np.column_stack([cycles, np.full_like(cycles, 9)])
    signal = nhfs.Signal(1, frequency, -0.6 * np.pi * frequency)
    found = nhfs.standard_errors(signal, nhfs.Samples(signal(t), t[1]), noise=1).frequency[:, 0]
    fastest = bound_by_mpmath(frequency[-1], signal.phase[-1], t)[1]
    ratio = found / (fastest * (cycles[-1] / cycles) ** 3)
    assert np.all(np.isinf(ratio) | (np.abs(ratio - 1) < 0.15))
    assert np.isfinite(ratio[cycles > 0.01]).all()
