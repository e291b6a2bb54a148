"""Each kind of program, compiled and in NumPy. Most other tests of behaviour take only NumPy."""

import functools

import jax
import numpy as np
import optax
import pytest

import nhfs_jax as nhfs
from experiments import cases
from experiments.models import MODELS, harmonic
from nhfs_jax.backend import tiling
from nhfs_jax.model.families import DAMPED, DAMPED_COMPLEX, Family

pytestmark = pytest.mark.compiled

TONES, INDICES = Family(3, 1, 12, 0.6), range(40)


def samples(rng, count, noise=0.02, family=TONES, mask=None, dtype=np.float64):
    data = cases.samples(family.draw(rng, count, dtype), 128, noise, rng, mask)
    values = np.array(data.values)
    values[4:5], values[5:6] = np.nan, 0
    return data.with_values(values)


def with_errors(data, **options):
    fit = nhfs.estimate(data, **options)
    options.pop("damped", None)
    return fit, nhfs.standard_errors(fit.signal, data, **options)


def channels(rng):
    truth = DAMPED_COMPLEX.draw(rng, 1)
    truth = nhfs.Signal(
        rng.uniform(1, 2, (1, 2, 4)), truth.frequency, 1.0, truth.kind, 0, truth.decay
    )
    data = cases.samples(truth, 128, 0.02, rng)
    return functools.partial(with_errors, data, damped=True, shared=True)


def series(rng):
    times, sigma = np.sort(rng.uniform(0, 1, 60)), rng.uniform(0.01, 0.05, 60)
    values = nhfs.Signal([1, 1], [3.0, 17.3], 1.0)(times) + rng.normal(0, sigma)
    data = nhfs.Series(values, times, sigma=sigma)
    return functools.partial(with_errors, data, known=[3.0], band=(1, 40))


def outliers(rng):
    data = samples(rng, 1, mask=abs(np.arange(128) - 60) > 20)
    data = data.with_values(data.values.at[0, 9].set(50))
    return lambda: (kept := nhfs.without_outliers(data), nhfs.estimate(kept))


def refining(rng, optimizer):
    truth = TONES.draw(rng, 6)
    start = nhfs.Signal(1.0, truth.frequency + 0.05, 0.0)
    data = cases.coefficients(truth, INDICES, 0.01, rng)
    return functools.partial(nhfs.refine, start, data, optimizer, 20)


def exact(rng, **options):
    data = cases.coefficients((DAMPED if options else TONES).draw(rng, 6), range(64))
    return functools.partial(nhfs.reconstruct, data, **options)


def own_model(rng):
    case = MODELS["a Gaussian chirp"]
    return functools.partial(nhfs.refine_model, case.model, case.start, case.samples(rng, 60))


def with_covariance(rng):
    data = cases.samples(harmonic(rng, 1), 256, 0.3, rng)
    return lambda: (found := nhfs.harmonics(data, 5), nhfs.covariance(found.signal, data))


KINDS = {
    "reconstruct": exact,
    "reconstruct, damped": functools.partial(exact, damped=True),
    "reconstruct, float32 samples": lambda rng: functools.partial(
        nhfs.reconstruct, samples(rng, 1, 0, Family(3, 2, 50, 3), dtype=np.float32)
    ),
    "estimate, a batch of samples": lambda rng: functools.partial(with_errors, samples(rng, 40)),
    "estimate, coloured coefficients": lambda rng: functools.partial(
        with_errors, cases.coefficients(TONES.draw(rng, 2), INDICES, 0.01, rng), white=False
    ),
    "estimate, a band": lambda rng: functools.partial(with_errors, samples(rng, 2), band=(5, 30)),
    "estimate, damped complex channels": channels,
    "estimate, a series": series,
    "without_outliers, under a mask": outliers,
    "refine_model": own_model,
    "harmonics and covariance": with_covariance,
    "refine": functools.partial(refining, optimizer=None),
    "refine, by optax": functools.partial(refining, optimizer=optax.adam(0.01)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_numpy_gives_what_the_compiled_program_does(kind, rng, monkeypatch):
    call = KINDS[kind](rng)
    expected = jax.tree.leaves(call())
    monkeypatch.setattr(tiling, "_run", pytest.fail)
    with jax.disable_jit():
        found = jax.tree.leaves(call())
    within = 1e-3 if "float32" in kind else 1e-7
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=within, atol=within, strict=True)
