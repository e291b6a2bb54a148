"""The test signals and their scoring, shared by the experiments and the tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.model import families
from nhfs_jax.model.families import Family

Rng = np.random.Generator


def coefficients(
    signal: nhfs.Signal, indices: Any, noise: float = 0.0, rng: Rng | None = None
) -> nhfs.Coefficients:
    """The coefficients over a period of 1."""
    values = np.asarray(signal.coefficients(indices, 1.0))
    if rng is not None:
        real, imaginary = rng.normal(0, noise, (2, *values.shape))
        values = (values + real + 1j * imaginary).astype(values.dtype)
    return nhfs.Coefficients(values, indices, 1.0, not signal.is_complex)


def samples(
    signal: nhfs.Signal, size: int, noise: float = 0.0, rng: Rng | None = None, mask: Any = None
) -> nhfs.Samples:
    """The samples of a window of length 1."""
    values = np.asarray(signal(np.arange(size) / size))
    if rng is not None:
        noisy = values + rng.normal(0, noise, values.shape)
        if signal.is_complex:
            noisy += 1j * rng.normal(0, noise, values.shape)
        values = noisy.astype(values.dtype)
    return nhfs.Samples(values, 1 / size, mask)


def correctly_rounded(setting: Any) -> nhfs.Coefficients:
    """The coefficients of one of the paper's settings, from 50 digits."""
    import mpmath  # `experiments.device` must run without it

    def coefficient(n: int) -> complex:
        total = mpmath.mpc(0)
        for terms in zip(setting.amplitude, setting.frequency, setting.phase, strict=True):
            amplitude, frequency, phase = map(mpmath.mpf, terms)
            for sign in (1, -1):
                gap = sign * frequency * setting.period - n
                total += (
                    amplitude / 2 * mpmath.expj(sign * phase + mpmath.pi * gap) * mpmath.sincpi(gap)
                )
        return complex(total)

    with mpmath.workdps(50):
        values = [coefficient(int(n)) for n in setting.indices]
    return nhfs.Coefficients(np.array(values), setting.indices, setting.period)


def parameter_errors(fit: nhfs.Fit, setting: Any) -> tuple[float, float, float]:
    """The largest error in frequency, phase and amplitude."""
    frequency, phase, amplitude = (
        np.asarray(getattr(fit.signal, name))[: len(setting.phase)] - getattr(setting, name)
        for name in ("frequency", "phase", "amplitude")
    )
    return abs(frequency).max(), abs(np.angle(np.exp(1j * phase))).max(), abs(amplitude).max()


def _near_periodic(rng: Rng, count: int, distance: float) -> nhfs.Signal:
    signal = families.EXACT_SPREAD.draw(rng, count)
    frequency, shape = np.array(signal.frequency), (count, 3)
    away = distance * rng.choice([-1, 1], shape) * 10 ** rng.uniform(-13, 0, shape)
    frequency[:, ::2] = np.round(frequency[:, ::2]) + away
    return nhfs.Signal(signal.amplitude, frequency, signal.phase)


def _wide_range(rng: Rng, count: int) -> nhfs.Signal:
    signal = families.EXACT_SPREAD.draw(rng, count)
    amplitude = rng.permuted(np.tile(np.logspace(0, -5, 6), (count, 1)), axis=1)
    return nhfs.Signal(amplitude, signal.frequency, signal.phase)


class ExactCase(NamedTuple):
    name: str
    draw: Callable[[Rng, int], nhfs.Signal]
    floor: float  # the share that must be right
    length: int = 40
    max_terms: int = 8
    within: float = 1e-7

    def score(self, rng: Rng, count: int) -> tuple[float, float]:
        """The share that is right, and the share wrong by more than 1e-3 and yet OK."""
        truth = self.draw(rng, count)
        fit = nhfs.reconstruct(coefficients(truth, range(1, self.length + 1)), self.max_terms)
        error = abs(frequency_errors(fit, truth)).max(axis=-1)
        return np.mean(error <= self.within), np.mean(
            (error > 1e-3) & (np.asarray(fit.status) == 0)
        )


EXACT_CASES = (
    ExactCase("spread", families.EXACT_SPREAD.draw, 0.999),
    ExactCase("spread, half periodic", lambda rng, count: _near_periodic(rng, count, 0), 0.999),
    ExactCase(
        "spread, half 1e-15 to 1e-2 from periodic",
        lambda rng, count: _near_periodic(rng, count, 1e-2),
        0.995,
    ),
    ExactCase("cluster", families.EXACT_CLUSTER.draw, 0.98),
    ExactCase("spread, amplitudes 1 to 1e-5", _wide_range, 0.99),
    ExactCase("4 terms from 10 coefficients", Family(4, 0.5, 10, 1).draw, 0.995, 10, 4),
    ExactCase("large, 24 terms", families.EXACT_LARGE.draw, 0.98, 128, 28),
    ExactCase(
        "4 spread terms in float32, within 1e-3",
        lambda rng, count: families.NOISY_SPREAD.draw(rng, count, np.float32),
        0.99,
        within=1e-3,
    ),
)


def frequency_errors(fit: nhfs.Fit, truth: nhfs.Signal) -> np.ndarray:
    """Found less true frequencies; infinite where the number of terms is wrong."""
    terms = truth.frequency.shape[-1]
    error = np.asarray(fit.signal.frequency)[..., :terms] - np.sort(truth.frequency)
    return np.where(np.asarray(fit.num_terms)[..., None] == terms, error, np.inf)


def hits_and_ratio(errors: np.ndarray, bound: Any) -> tuple[float, float]:
    """The share with every error within five deviations, and their RMS error in deviations."""
    deviations = errors / np.asarray(bound)
    hit = np.all(abs(deviations) < 5, axis=-1)
    return hit.mean(), np.sqrt(np.mean(deviations[hit] ** 2)) if hit.any() else np.nan


class NoisyCase(NamedTuple):
    name: str
    family: Family
    noise: float
    num_terms: int | None
    floor: float  # of the hits
    ceiling: float  # of the error over the bound

    def score(self, rng: Rng, count: int) -> tuple[float, float]:
        truth = self.family.draw(rng, count)
        data = coefficients(truth, self.family.indices, self.noise, rng)
        errors = frequency_errors(nhfs.estimate(data, num_terms=self.num_terms), truth)
        return hits_and_ratio(errors, nhfs.standard_errors(truth, data, self.noise).frequency)


NOISY_CASES = (
    NoisyCase("spread", families.NOISY_SPREAD, 0.001, None, 0.98, 1.05),
    NoisyCase("spread", families.NOISY_SPREAD, 0.03, None, 0.97, 1.05),
    NoisyCase("cluster", families.NOISY_CLUSTER, 0.001, None, 0.97, 1.2),
    NoisyCase("cluster", families.NOISY_CLUSTER, 0.01, 4, 0.93, 1.2),
    NoisyCase("cluster", families.NOISY_CLUSTER, 0.03, 4, 0.78, 1.2),
)
