"""`monte_carlo`: one signal and one solver, at several levels of noise."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax

from ..model.data import Data
from ..model.signal import Signal
from . import batches, loop
from .batches import Batch
from .identity import Comparison, Identity, compare, identity_of, may_be_old_fingerprint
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

    Examples:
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
    share = loop.share_of(batch_size, plan.data.values.size, plan.trials)
    plan.warn_if_unfindable()
    return loop.run(_Levels(plan), share, checkpoint, progress)


@dataclasses.dataclass(frozen=True)
class _Levels:
    """A study's `Trials`."""

    plan: Plan

    def blank(self, identity: tuple[tuple[str, str], ...]) -> Study:
        plan, signal = self.plan, self.plan.signal
        bound = Parameters.unstacked(plan.bound(plan.levels))
        tally = Tally.empty(len(plan.levels), plan.terms, plan.channels, signal.damped)
        return Study(signal, plan.levels, plan.trials, bound, tally, identity)

    def identity(self, share: int) -> Identity:
        return identity_of(self.plan, share)

    def compare(self, ours: Identity, theirs: Identity) -> Comparison:
        may_be_old = functools.partial(may_be_old_fingerprint, self.plan)
        return compare(ours, theirs, self.plan.dtype, may_be_old)

    def remaining(self, result: Study, size: int) -> Iterator[Batch]:
        return batches.remaining(result.completed, self.plan.trials, size)

    def tallies(self, parts: Iterable[Batch], share: int) -> Iterator[Tally]:
        return batches.tallies(self.plan, parts, share)

    def adding(self, result: Study, part: Batch, found: Tally) -> Study:
        tally = result.tally
        for device in range(len(found.hits)):
            tally = tally.adding(part.level, found.row(device))
        return dataclasses.replace(result, tally=tally)
