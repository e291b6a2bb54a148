"""Confidence intervals at 95%, with their two ends on a new last axis."""

import statistics

import numpy as np

_Z = statistics.NormalDist().inv_cdf(0.975)


def wilson(successes: np.ndarray, trials: np.ndarray) -> np.ndarray:
    def lower_end(count: np.ndarray) -> np.ndarray:
        # Rationalised, so nothing cancels and a count of 0 gives exactly 0.
        rate = count / np.where(trials > 0, trials, np.nan)
        return count * rate / (count + _Z**2 / 2 + _Z * np.sqrt(count * (1 - rate) + _Z**2 / 4))

    return np.stack([lower_end(successes), 1 - lower_end(trials - successes)], axis=-1)


def about_mean(mean: np.ndarray, scatter: np.ndarray, count: np.ndarray) -> np.ndarray:
    """From the standard error. `scatter` is the sum of the squared distances from the mean."""
    reach = _Z * np.sqrt(scatter / np.where(count > 1, count * (count - 1.0), np.nan))
    return np.stack([mean - reach, mean + reach], axis=-1)
