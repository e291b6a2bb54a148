"""`sweep`: its batches on the loop of a study."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from ..model.data import Data
from ..model.signal import Signal
from ..study import loop
from ..study.identity import Comparison, Identity, compare
from ..study.noise import NoiseFunction
from ..study.plan import Solver
from . import batches
from .batches import Batch, Found
from .identity import identity_of
from .moments import Moments
from .plan import Plan
from .result import Sweep
from .scores import Scores


def sweep(
    key: jax.Array,
    truth: Callable[..., Signal],
    data: Data,
    grid: Mapping[str, Any],
    trials: int,
    solvers: Mapping[str, Solver] | None = None,
    scores: Scores | None = None,
    keep: int = 0,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    noise_fn: NoiseFunction | None = None,
    progress: Callable[[Sweep], object] | None = None,
) -> Sweep:
    """Draw random trials in each cell of a grid, and score several solvers on the same ones.

    It uses every device and process, as `monte_carlo` does. A trial depends only on the key, its
    cell's values and its number.

    Args:
        key: a JAX random key.
        truth: `truth(key, **axes)` returns one trial's `Signal`, and must be traceable. With one
            batch axis, that holds channels which share their terms.
        data: gives the times or indices, the mask, `sigma` and the precision, but not the values.
        grid: named lists of numbers, in order. One is `noise`, as in `monte_carlo`, or `snr` in dB:
            the trial's mean of |clean - offset|² over the expected |noise|². The others go to
            `truth`.
        trials: the number in each cell.
        solvers: named functions from a batch of data to its `Fit`. By default `estimate`.
        scores: `scores(fit, truth)` returns a dict of further numbers for one trial, and must be
            traceable. `hit`, `resolved`, `squared_error` and `bound` are always there.
        keep: the scores, fits and truths of so many first trials of each cell are kept.
        batch_size: as for `monte_carlo`, like the last three arguments.

    Examples:
        >>> import jax, numpy as np, nhfs_jax as nhfs
        >>> def truth(key, gap):
        ...     phase = jax.random.uniform(key, (2,), maxval=2 * np.pi)
        ...     return nhfs.Signal(1.0, [20.0, 20.0 + gap], phase)
        >>> data, grid = nhfs.Samples(np.zeros(128), 1 / 128), {"gap": [0.01, 2.0], "snr": [20]}
        >>> result = nhfs.sweep(jax.random.key(0), truth, data, grid, trials=20)
        >>> print(result.mean["resolved"][0, :, 0])
        [0. 1.]
    """
    plan = Plan.checked(key, truth, data, grid, trials, solvers, scores, keep, noise_fn)
    share = loop.share_of(batch_size, plan.data.values.size, plan.total)
    # Equal batches leave the last one few spare trials, which are solved too.
    each = -(-plan.total // jax.process_count())
    return loop.run(_Cells(plan), -(-each // -(-each // share)), checkpoint, progress)


@dataclasses.dataclass(frozen=True)
class _Cells:
    """A sweep's `Trials`."""

    plan: Plan

    def blank(self, identity: tuple[tuple[str, str], ...]) -> Sweep:
        plan = self.plan
        sums = Moments.empty(len(plan.kinds), len(plan.solvers), plan.grid.cells)
        names = tuple(plan.solvers), plan.kinds
        return Sweep(plan.grid.axes, *names, plan.trials, plan.keep, 0, sums, None, identity)

    def identity(self, share: int) -> Identity:
        return identity_of(self.plan, share)

    def compare(self, ours: Identity, theirs: Identity) -> Comparison:
        return compare(ours, theirs, self.plan.dtype)

    def remaining(self, result: Sweep, size: int) -> Iterator[Batch]:
        total, kept = self.plan.total, self.plan.keep * self.plan.grid.cells
        return (Batch(x, min(size, total - x), x < kept) for x in range(result.done, total, size))

    def tallies(self, parts: Iterable[Batch], share: int) -> Iterator[Found]:
        return batches.tallies(self.plan, parts, share)

    def adding(self, result: Sweep, part: Batch, found: Found) -> Sweep:
        cells, sums = self.plan.grid.cells, Moments(*map(np.copy, result.sums))
        for device, own in enumerate(zip(*found.sums, strict=True)):
            first = (part.first + device * int(found.lanes)) % cells
            sums.merge((first + np.arange(own[0].shape[-1])) % cells, Moments(*own))
        records, room = result.records, self.plan.keep * cells
        if (count := min(part.size, room - part.first)) > 0:
            records = records or jax.tree.map(lambda x: _blank(x, room), found.kept)
            for whole, own in zip(*map(jax.tree.leaves, (records, found.kept)), strict=True):
                whole[part.first : part.first + count] = own[:count]  # copies would take too long
        return dataclasses.replace(result, done=part.first + part.size, sums=sums, records=records)


def _blank(like: np.ndarray, rows: int) -> np.ndarray:
    return np.full((rows, *like.shape[1:]), np.nan if like.dtype.kind in "fc" else 0, like.dtype)
