"""`monte_carlo`: the loop over batches."""

import dataclasses
import itertools
import json
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax

from ..files import InputError
from ..model.arrays import whole_number
from ..model.data import Data
from ..model.signal import Signal
from . import batches, processes
from .checkpoint import Checkpoint
from .identity import compare, identity_of
from .noise import NoiseFunction
from .plan import Plan, Solver
from .result import Parameters, Study
from .tally import Tally


def monte_carlo(
    key: jax.Array,
    signal: Signal,
    data: Data,
    noise: Any,
    trials: int,
    solver: Solver | None = None,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    noise_fn: NoiseFunction | None = None,
    progress: Callable[[Study], object] | None = None,
    shared: bool | None = None,
    offset: bool | None = None,
) -> Study:
    """Add noise to `data` many times, solve each trial, and compare the results with `signal`.

    It uses every device, and every process of `jax.distributed`; all of them make the same call
    and get the same result. A trial's noise depends only on the key, the level and the trial's
    number, so the batch size and the hardware change the result by rounding alone.

    Args:
        key: a JAX random key.
        signal: the one true signal.
        data: its clean `Coefficients`, `Samples` or `Series`.
        noise: the levels: standard deviations of each real number in the data. A series'
            `sigma` multiplies them.
        trials: the number at each level.
        solver: a function from a batch of data to its `Fit`. By default `estimate`, which finds
            the number of terms itself, and decays if `signal` carries them.
        batch_size: the trials solved at once, over all devices. It sets the memory in use.
        checkpoint: a file that is kept up to date, and from which the same call resumes.
        noise_fn: `noise_fn(key, clean, level)` gives one trial's noise, shaped like `clean`: the
            samples, or two rows for the real and imaginary parts. By default it is Gaussian.
        progress: called with the study as it stands, at the start and after each batch.
        shared: whether `signal` and `data` have one axis of channels that share their terms.
        offset: False if the offset is held at 0. Both set the default solver and the bound. By
            default they are those of a `functools.partial` solver, or else those of the verbs.

    Example:
        >>> import jax, numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([1.0], [7.3], [0.5])
        >>> data = nhfs.Samples(signal(0.01 * np.arange(128)), step=0.01)
        >>> study = nhfs.monte_carlo(jax.random.key(0), signal, data, [0.01, 0.1], trials=1000)
        >>> print((study.rmse.frequency / study.bound.frequency).round().T)
        [[1. 1.]]
    """
    plan = Plan.checked(
        key, signal, data, noise, trials, solver, noise_fn, shared=shared, offset=offset
    )
    share = _share(plan, batch_size)
    file = None if checkpoint is None else Checkpoint(checkpoint)
    study = Study(
        plan.signal,
        plan.levels,
        plan.trials,
        Parameters.unstacked(plan.bound(plan.levels)),
        Tally.empty(len(plan.levels), plan.terms, plan.channels, plan.signal.damped),
        _agreed_identity(plan, share) if file or jax.process_count() > 1 else (),
    )
    if file:
        study = file.resume(plan, study)
    plan.warn_if_unfindable()
    try:
        with processes.deferred_interrupt() as interrupted:
            for study in _advance(plan, study, share, interrupted.is_set):  # noqa: B020
                if file:
                    file.save_if_due(study)
                if progress:
                    progress(study)
    finally:
        if file:
            file.save(study)
    return study


def _share(plan: Plan, batch_size: int | None) -> int:
    """The trials that each process takes of a batch. Their defaults may differ; the first wins."""
    count = jax.process_count()
    if batch_size is None:
        batch_size = count * batches.default_share(plan.data.values.size)
    size = min(whole_number("batch_size", batch_size, 1), plan.trials)
    return -(-int(processes.gathered(size)[0]) // count)


def _agreed_identity(plan: Plan, share: int) -> tuple[tuple[str, str], ...]:
    own = json.dumps(identity_of(plan, share)).encode()
    identities = [json.loads(text) for text in processes.gathered_bytes(own)]
    for index, other in enumerate(identities):
        if changed := ", ".join(compare(plan, identities[0], other).different):
            raise InputError(
                f"every process must run the same study, but 0 and {index} differ in: {changed}"
            )
    return tuple(sorted(identities[0].items()))


def _advance(
    plan: Plan, study: Study, share: int, interrupted: Callable[[], bool]
) -> Iterator[Study]:
    """The study as it stands, and again after each batch."""
    yield study
    whole, split = itertools.tee(
        batches.remaining(study.completed, plan.trials, share * jax.process_count())
    )
    own = (batch.part(jax.process_index(), share) for batch in split)
    tally = study.tally
    for batch, found in zip(whole, batches.tallies(plan, own, share), strict=True):
        reports = processes.gathered((found, interrupted()))
        for rows, _ in reports:
            for device in range(len(rows.hits)):
                tally = tally.adding(batch.level, rows.row(device))
        yield dataclasses.replace(study, tally=tally)
        if any(stop for _, stop in reports):
            raise KeyboardInterrupt
