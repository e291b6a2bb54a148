"""Whether a signal that was fitted without decays looks as if it has them."""

import numpy as np

from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.report.result import Result

_PARTS = 3
_LEAST_FALL = 1.5  # in variance, from the first part to the last
_POINTS = 3000


def dies_away(batch: Batch, k: int, result: Result) -> bool:
    """Whether its variance falls from each part to the next, by more than noise would make it."""
    if not result.terms:
        return False
    with np.errstate(all="ignore"):
        if isinstance(batch, SampleBatch):
            values, observed = batch.recording.values[k], batch.fitted(k)
            times = batch.recording.elapsed[observed]
            values = values[observed] - result.baseline(times)
        else:
            values = result(times := np.linspace(0, batch.span, _POINTS))
        if len(values) < 2 * _PARTS:
            return False
        variances = _by_part(values)
        # In a few cycles, the parts of a steady tone differ too.
        strongest = max(result.terms, key=lambda term: abs(term.amplitude))
        if strongest.oscillates and abs(strongest.frequency) * batch.span >= 1:
            steady = _by_part(strongest(times))
            variances *= steady.mean() / steady
        chance = 8 * result.residual * np.sqrt(variances[0] * _PARTS / len(values))
        least = max(_LEAST_FALL * variances[-1], variances[-1] + chance)
    return bool(np.all(np.diff(variances) < chance) and variances[0] > least)


def _by_part(values: np.ndarray) -> np.ndarray:
    return np.array([np.var(part) for part in np.array_split(values, _PARTS)])
