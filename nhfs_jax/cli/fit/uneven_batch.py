"""A batch whose samples are fitted at their own times, or with their own errors."""

from functools import cached_property

import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.batch import SampleBatch, Windows, refuse_long_window
from nhfs_jax.files import InputError, Recording, limits


class UnevenBatch(SampleBatch):
    """A window is a stretch of time, with however many samples lie in it."""

    @staticmethod
    def _windows_of(recording: Recording, window: float, hop: float) -> Windows:
        if (spare := recording.duration + recording.step / 2 - window) < 0:
            refuse_long_window(window, recording)
        count, number = len(recording.names), int(min(spare // hop, 1e18)) + 1
        limits.check_windows(count * number, 1)
        starts = hop * np.arange(number)
        firsts, stops = (_samples_before(recording, x) for x in (starts, starts + window))
        if (length := int(np.max(stops - firsts))) < 2:
            raise InputError(f"no --window of {window:g} holds two samples; it is a length of time")
        limits.check_windows(count * number, length)
        return Windows(firsts, stops - firsts, starts, window, hop)

    def _from_first(self, sample: int) -> float:
        return float(self._elapsed[sample])

    @cached_property
    def _elapsed(self) -> np.ndarray:
        return self.recording.elapsed

    def _cut(self, array: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """With zeros beyond each fit's own samples."""
        places, signals = np.arange(self.length), self.signals[fits][..., None] % len(array)
        samples = np.minimum(self.firsts[fits][..., None] + places, array.shape[1] - 1)
        own = places < self.counts[fits][..., None]
        return np.where(own, array[signals, samples], array.dtype.type(0))

    def data(self, fits: np.ndarray) -> "nhfs.Series":
        recording = self.recording
        values, mask, times = (
            self._cut(x, fits) for x in (recording.values, recording.mask, recording.elapsed[None])
        )
        sigma = None if recording.sigma is None else self._cut(recording.sigma, fits)
        return nhfs.Series(values, times, mask, sigma, self.starts[fits], self.span)

    def default_band(self) -> tuple[float, float]:
        """That of the whole recording, so that every fit has the same."""
        low, high = nhfs.Series(self.recording.values[0], self.recording.elapsed).default_band
        return float(low), float(high)


def _samples_before(recording: Recording, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(recording.elapsed, times - 1e-6 * recording.step)
