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
    offsets = batch.recording.times - batch.recording.step * np.arange(len(batch.recording.times))

    def is_bent(first: int, result: Result) -> bool:
        own = offsets[first : first + batch.length]
        slope = math.hypot(*(2 * math.pi * x.frequency * x.amplitude for x in result.terms))
        return slope * np.std(own) * math.sqrt(len(own) / 2) > result.residual

    return any(map(is_bent, batch.firsts, results))
