"""Whether times that stray a little from their grid have bent a fit on that grid."""

import math

import numpy as np

from nhfs_jax.cli.fit.even_batch import EvenBatch
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.report.result import Result


def offsets_matter(results: Results) -> bool:
    """Whether they move some fit by more than one deviation of its noise, over all its samples."""
    batch = results.batch
    if not isinstance(batch, EvenBatch) or batch.recording.times is None:
        return False
    grid = batch.recording.step * np.arange(batch.length)
    times, parts = batch.recording.times, 1 + batch.is_complex

    def is_bent(k: int, result: Result) -> bool:
        offsets = times[batch.firsts[k] :][: batch.length] - grid
        offsets -= offsets.mean()  # The phases take up a common shift.
        with np.errstate(all="ignore"):
            moves = (result(grid + offsets) - result(grid))[batch.fitted(k)]
            return bool(np.linalg.norm(moves) > result.residual / math.sqrt(parts))

    return any(is_bent(k, result) for k, result in enumerate(results))
