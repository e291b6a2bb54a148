"""A batch whose samples are fitted at their own times, or with their own errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.batch import SampleBatch, refuse_long_window
from nhfs_jax.files import InputError, Recording, limits
from nhfs_jax.files.errors import counted


@dataclass(frozen=True, eq=False)
class UnevenBatch(SampleBatch):
    """A window is a stretch of time, so `length` is only the most samples that one holds."""

    width: float = field(kw_only=True)
    starts: np.ndarray = field(kw_only=True)
    """The time of each fit's start, from the first sample."""

    @classmethod
    def whole(cls, recording: Recording) -> "UnevenBatch":
        count, length = recording.values.shape
        fields = recording, np.arange(count), np.zeros(count, int), length, recording.notes
        return cls(*fields, width=recording.duration, starts=np.zeros(count))

    @classmethod
    def windows(
        cls, recording: Recording, window: float, hop: float, shared: bool
    ) -> "UnevenBatch":
        count, times = len(recording.names), recording.elapsed
        if (spare := recording.duration + recording.step / 2 - window) < 0:
            refuse_long_window(window, recording)
        number = int(min(spare // hop, 1e18)) + 1
        limits.check_windows(count * number, 1)
        starts = hop * np.arange(number)
        firsts, stops = (_samples_before(recording, x) for x in (starts, starts + window))
        if (length := int(np.max(stops - firsts))) < 2:
            raise InputError(f"no --window of {window:g} holds two samples; it is a length of time")
        limits.check_windows(count * number, length)
        notes = recording.notes
        if left := len(times) - stops[-1]:
            notes += (f"left out {counted(left, 'sample')} after the last whole window",)
        signals, firsts = np.repeat(np.arange(count), number), np.tile(firsts, count)
        starts = np.tile(starts, count)
        batch = cls(recording, signals, firsts, length, notes, hop, width=window, starts=starts)
        return batch._without_gaps(shared)

    def _keeping(self, kept: np.ndarray) -> "UnevenBatch":
        fields = {name: getattr(self, name)[kept] for name in ("signals", "firsts", "starts")}
        return replace(self, **fields)

    @cached_property
    def counts(self) -> np.ndarray:
        return _samples_before(self.recording, self.starts + self.width) - self.firsts

    @property
    def span(self) -> float:
        return self.width

    def start(self, k: int) -> float:
        return self.recording.start_time + float(self.starts[k])

    def _time(self, sample: int) -> float:
        return self.recording.start_time + float(self._elapsed[sample])

    @cached_property
    def _elapsed(self) -> np.ndarray:
        return self.recording.elapsed

    def _from_first(self) -> np.ndarray:
        return self.starts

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
        return nhfs.Series(values, times, mask, sigma, self.starts[fits], self.width)

    def default_band(self) -> tuple[float, float]:
        """That of the whole recording, so that every fit has the same."""
        low, high = nhfs.Series(self.recording.values[0], self.recording.elapsed).default_band
        return float(low), float(high)


def _samples_before(recording: Recording, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(recording.elapsed, times - 1e-6 * recording.step)
