"""What a device is given, and how its answers are judged. Every process draws the same data."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import cases, models, uneven
from nhfs_jax.model import families

JUDGED = 4096  # the first signals of a batch
_MOST_DRAWN = 2**16  # a larger batch repeats them


class Answers(NamedTuple):
    errors: np.ndarray  # (signals, numbers), in units of what is allowed
    ok: np.ndarray  # by the status


class Task(NamedTuple):
    function: Callable[[Any], Any]
    argument: Any
    judge: Callable[[Any], Answers]


class Work(NamedTuple):
    task: Callable[[np.random.Generator, int, type], Task]
    floor: float  # the share that must be right, and that must agree with the CPU
    ceiling: float  # of the share that is wrong and yet OK


def _first(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x[:JUDGED]), tree)


def _repeated(data: Any, count: int) -> Any:
    values = np.asarray(data.values)
    return data.with_values(np.resize(values, (count, values.shape[-1])))


def _by_frequency(truth: nhfs.Signal, allowed: Any) -> Callable[[nhfs.Fit], Answers]:
    def judge(fit: nhfs.Fit) -> Answers:
        fit = _first(fit)
        return Answers(cases.frequency_errors(fit, _first(truth)) / allowed, fit.status == 0)

    return judge


def _exactly(dtype: type) -> float:
    return 1e-7 if dtype is np.float64 else 1e-3


def exact(rng: np.random.Generator, count: int, dtype: type) -> Task:
    truth = families.EXACT_SPREAD.draw(rng, min(count, _MOST_DRAWN), dtype)
    data = _repeated(cases.coefficients(truth, families.EXACT_SPREAD.indices), count)
    return Task(nhfs.reconstruct, data, _by_frequency(truth, _exactly(dtype)))


def refined(rng: np.random.Generator, count: int, dtype: type) -> Task:
    truth = families.SAMPLED.draw(rng, count, dtype)
    start = nhfs.Signal(truth.amplitude, truth.frequency + 0.05, truth.phase)
    refine, data = functools.partial(nhfs.refine, start), cases.samples(truth, 128)
    return Task(refine, data, _by_frequency(truth, _exactly(dtype)))


def _within_bound(truth: nhfs.Signal, data: Any, noise: float) -> Callable[[nhfs.Fit], Answers]:
    bound = nhfs.standard_errors(_first(truth), _first(data), noise).frequency
    return _by_frequency(truth, 5 * np.asarray(bound))


def noisy(
    family: families.Family, noise: float, rng: np.random.Generator, count: int, dtype: type
) -> Task:
    truth = family.draw(rng, min(count, _MOST_DRAWN), dtype)
    data = cases.samples(truth, family.length, noise, rng)
    verb = functools.partial(nhfs.estimate, damped=True) if truth.damped else nhfs.estimate
    return Task(verb, _repeated(data, count), _within_bound(truth, data, noise))


def series(rng: np.random.Generator, count: int, dtype: type) -> Task:
    truth = families.UNEVEN.draw(rng, count, dtype)
    data = uneven.series(truth, uneven.at_random(rng, count).astype(dtype), rng)
    data = data.with_values(np.asarray(data.values, dtype))
    estimate = functools.partial(nhfs.estimate, band=uneven.BAND)
    return Task(estimate, data, _within_bound(truth, data, 1.0))


def gradient(rng: np.random.Generator, count: int, dtype: type) -> Task:
    """Each frequency that is found moves exactly as the true one does."""
    truth, times = families.NOISY_SPREAD.draw(rng, count, dtype), np.arange(96, dtype=dtype) / 96

    def total(frequency: jax.Array) -> tuple[jax.Array, jax.Array]:
        values = nhfs.Signal(truth.amplitude, frequency, truth.phase)(times)
        fit = nhfs.reconstruct(nhfs.Samples(values, 1 / 96))
        return fit.signal.frequency.sum(), fit.status

    def judge(found: tuple[jax.Array, jax.Array]) -> Answers:
        slope, status = _first(found)
        return Answers((slope - 1) / (10 * _exactly(dtype)), status == 0)

    return Task(jax.jit(jax.grad(total, has_aux=True)), truth.frequency, judge)


def _by_params(truth: dict[str, Any]) -> Callable[[nhfs.ModelFit], Answers]:
    """Within five of their own errors, which must be small."""

    def judge(result: nhfs.ModelFit) -> Answers:
        found = _first(result)
        off = [(found.params[x] - truth[x]) / np.minimum(5 * found.errors[x], 1) for x in truth]
        return Answers(np.column_stack(off), found.status == 0)

    return judge


def own_model(rng: np.random.Generator, count: int, dtype: type) -> Task:
    case = models.MODELS["a Gaussian chirp"]
    refine = functools.partial(nhfs.refine_model, case.model, case.start)
    return Task(refine, case.samples(rng, count, dtype), _by_params(case.truth))


def harmonics(rng: np.random.Generator, count: int, dtype: type) -> Task:
    truth = models.harmonic(rng, count, dtype)
    judge = _by_params({"frequency": _first(truth).frequency[:, 0]})
    return Task(
        functools.partial(nhfs.harmonics, count=5), cases.samples(truth, 256, 0.3, rng), judge
    )


def covariance(rng: np.random.Generator, count: int, dtype: type) -> Task:
    """A lone tone's frequency has the error √6 σ / (π amplitude √N) cycles, to a few percent."""
    truth = families.Family(1, 20, 44, 1).draw(rng, count, dtype)
    bound = 6**0.5 * 0.1 / (np.pi * _first(truth).amplitude * 128**0.5)

    def run(data: nhfs.Samples) -> jax.Array:
        return nhfs.covariance(truth, data, 0.1).error(lambda x: x.frequency)

    def judge(found: jax.Array) -> Answers:
        return Answers((_first(found) / bound - 1) / 0.05, np.ones(len(bound), bool))

    return Task(run, cases.samples(truth, 128), judge)


def study(rng: np.random.Generator, count: int, dtype: type) -> Task:
    """At each level, 98% of the trials are hits, and their RMSE is the bound to a tenth."""
    truth = nhfs.Signal(*np.array([[1.0, 0.5], [7.3, 19.1], [0.4, 2.0]], dtype))

    def run(data: nhfs.Samples) -> nhfs.Study:
        return nhfs.monte_carlo(jax.random.key(0), truth, data, [0.01, 0.1], count)

    def judge(found: nhfs.Study) -> Answers:
        excess = (found.rmse.frequency / found.bound.frequency - 1) / 0.1
        errors = np.column_stack([excess, (1 - found.hit_rate) / 0.02])
        return Answers(errors, np.ones(len(errors), bool))

    return Task(run, cases.samples(truth, 128), judge)


def sweep(rng: np.random.Generator, count: int, dtype: type) -> Task:
    """In each cell, 98% of the trials are hits, and their squared error is the bound to a fifth."""

    def truth(key: jax.Array, gap: jax.Array) -> nhfs.Signal:
        return nhfs.Signal(1.0, [20.3, 20.3 + gap], jax.random.uniform(key, (2,), maxval=2 * np.pi))

    def run(data: nhfs.Samples) -> dict[str, np.ndarray]:
        grid = {"gap": [1.5, 9.0], "snr": [20, 40]}
        return nhfs.sweep(jax.random.key(0), truth, data, grid, count // 4).mean

    def judge(found: dict[str, np.ndarray]) -> Answers:
        mean = {name: x.ravel() for name, x in found.items()}
        excess = (mean["squared_error"] / mean["bound"] - 1) / 0.2
        return Answers(np.column_stack([excess, (1 - mean["hit"]) / 0.02]), np.ones(4, bool))

    return Task(run, nhfs.Samples(np.zeros(128, dtype), 1 / 128), judge)


def paper(rng: np.random.Generator, count: int, dtype: type) -> Task:
    """Those of its settings that have 40 coefficients, as one batch."""
    settings = [x for x in nhfs.reference.SETTINGS if len(x.indices) == 40]
    amplitude, frequency, phase, period = (
        np.array([getattr(x, name) for x in settings], dtype)
        for name in ("amplitude", "frequency", "phase", "period")
    )
    truth, n = nhfs.Signal(amplitude, frequency, phase), settings[0].indices
    data = nhfs.Coefficients(truth.coefficients(n, period), n, period)
    return Task(nhfs.reconstruct, data, _by_frequency(truth, _exactly(dtype)))


WORKS = {
    "reconstruct": Work(exact, 0.99, 0.001),
    "estimate, spread": Work(functools.partial(noisy, families.SAMPLED, 0.1), 0.98, 0.02),
    "estimate, cluster": Work(functools.partial(noisy, families.SAMPLED_CLUSTER, 0.01), 0.95, 0.03),
    "estimate, damped": Work(functools.partial(noisy, families.DAMPED_COMPLEX, 0.1), 0.96, 0.03),
    "estimate, a series": Work(series, 0.96, 0.03),
    "refine": Work(refined, 0.99, 0.001),
    "refine_model": Work(own_model, 0.99, 0.001),
    "harmonics": Work(harmonics, 0.98, 0.01),
    "covariance": Work(covariance, 1, 0),
    "a gradient": Work(gradient, 0.99, 0.001),
    "a study": Work(study, 1, 0),
    "a sweep": Work(sweep, 1, 0),
    "the paper's examples": Work(paper, 1, 0),
}
