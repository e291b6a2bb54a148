"""The programs that must compile for every accelerator: each a function and its arguments.

They are made for a precision and a number of signals.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments.models import MODELS
from nhfs_jax.study import noise, scoring

Program = tuple[Callable[..., Any], tuple[Any, ...]]


def coefficients(precision: str, batch: tuple[int, ...]) -> nhfs.Coefficients:
    values = np.zeros((*batch, 40), np.result_type(precision, np.complex64))
    return nhfs.Coefficients(values, range(40), 1.0)


def samples(precision: str, batch: tuple[int, ...], mask: Any = None) -> nhfs.Samples:
    return nhfs.Samples(np.zeros((*batch, 128), precision), 1.0, mask)


def complex_channels(precision: str, batch: tuple[int, ...]) -> nhfs.Samples:
    return samples(np.result_type(precision, np.complex64).name, (batch[0] // 2, 2), mask=True)


def series(precision: str, batch: tuple[int, ...]) -> nhfs.Series:
    times = np.geomspace(1, 2, 128, dtype=precision) - 1
    return nhfs.Series(np.zeros((*batch, 128), precision), times, sigma=1)


def tones(precision: str, batch: tuple[int, ...]) -> nhfs.Signal:
    return nhfs.Signal(*np.ones((3, *batch, 4), precision))


def verb(
    function: Callable[..., Any], kind: Callable[..., Any], precision: str, count: int
) -> Program:
    return function, (kind(precision, (count,)),)


def from_signal(
    function: Callable[..., Any], kind: Callable[..., Any], precision: str, count: int
) -> Program:
    return function, (tones(precision, (count,)), kind(precision, (count,)))


def gradient(work: Callable[..., Program], *which: Any) -> Program:
    """That of the frequencies which a verb gives, in its data."""
    function, arguments = work(*which)

    def total(*arguments: Any) -> jax.Array:
        found = function(*arguments)
        return getattr(found, "signal", found).frequency.sum()

    return jax.grad(total, argnums=len(arguments) - 1), arguments


def study_step(kind: Callable[..., Any], precision: str, count: int) -> Program:
    """Draw, solve and score one batch."""
    clean = kind(precision, ())

    def step(values: Any, level: Any, first: Any, trials: Any, target: Any) -> Any:
        noisy = noise.noisy_values(noise.gaussian, values, level, first, trials)
        fit = nhfs.refine(target.signal, clean.with_values(noisy))
        return scoring.score(target, fit, trials >= 0)

    target = scoring.Target(tones(precision, ()), np.ones(4, precision), np.ones((3, 4), precision))
    where = np.ones((), precision), np.zeros(6, np.uint32), np.zeros(count, np.int32)
    return step, (clean.values, *where, target)


def own_model(data: Any) -> nhfs.ModelFit:
    case = MODELS["a Gaussian chirp"]
    bounds = dict.fromkeys(case.start, 0), dict.fromkeys(case.start, np.inf)
    return nhfs.refine_model(case.model, case.start, data, bounds)


def model_gradient(precision: str, count: int) -> Program:
    def total(data: Any) -> jax.Array:
        return own_model(data).params["frequency"].sum()

    return jax.grad(total), (samples(precision, (count,)),)


def bound_gradient(precision: str, count: int) -> Program:
    def total(signal: nhfs.Signal, data: Any) -> jax.Array:
        return nhfs.covariance(signal, data, 0.1).error(lambda x: x.frequency[1]).sum()

    return jax.grad(total), (tones(precision, (count,)), samples(precision, (count,)))


_WORK = {
    "reconstruct": functools.partial(verb, nhfs.reconstruct),
    "estimate": functools.partial(verb, nhfs.estimate),
    "refine": functools.partial(from_signal, nhfs.refine),
    "standard_errors": functools.partial(from_signal, nhfs.standard_errors),
}
_WORK |= {f"the gradient of {x}": functools.partial(gradient, work) for x, work in _WORK.items()}
_WORK["a study's step"] = study_step
PROGRAMS: dict[str, Callable[[str, int], Program]] = {
    f"{name}, {kind.__name__}": functools.partial(work, kind)
    for name, work in _WORK.items()
    for kind in (coefficients, samples)
}
# A size at which a TPU's compiler has crashed.
PROGRAMS["the gradient of reconstruct, samples"] = lambda precision, count: gradient(
    lambda: (nhfs.reconstruct, (nhfs.Samples(np.zeros((8192, 96), precision), 1.0),))
)
PROGRAMS["estimate, masked samples"] = functools.partial(
    verb, nhfs.estimate, functools.partial(samples, mask=True)
)
PROGRAMS["without_outliers, coloured noise"] = functools.partial(
    verb, functools.partial(nhfs.without_outliers, white=False), samples
)
PROGRAMS["estimate, damped complex channels"] = functools.partial(
    verb, functools.partial(nhfs.estimate, damped=True, shared=True), complex_channels
)
PROGRAMS["estimate, a series with a known tone and a band"] = functools.partial(
    verb, functools.partial(nhfs.estimate, known=[3.0], band=(1, 400)), series
)
PROGRAMS["reconstruct, damped coefficients"] = functools.partial(
    verb, functools.partial(nhfs.reconstruct, damped=True), coefficients
)
PROGRAMS["the gradient of refine_model, samples"] = model_gradient
PROGRAMS["the gradient of covariance, samples"] = bound_gradient
PROGRAMS["harmonics, samples"] = functools.partial(
    verb, functools.partial(nhfs.harmonics, count=3), samples
)
