"""A batch whose samples are fitted on their grid."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.batch import SampleBatch, Windows, refuse_long_window, with_unit
from nhfs_jax.files import InputError, Recording, limits
from nhfs_jax.files.errors import counted

_SHORTEST_WINDOW = 5  # samples: an offset, one tone, and one to spare


class EvenBatch(SampleBatch):
    """Every window holds the same number of samples."""

    @staticmethod
    def _windows_of(recording: Recording, window: float, hop: float) -> Windows:
        (count, total), step = recording.values.shape, recording.step
        length = _in_samples("--window", window, recording, _SHORTEST_WINDOW)
        stride = _in_samples("--hop", hop, recording, 1)
        if length > total:
            refuse_long_window(window, recording)
        limits.check_windows(count * ((total - length) // stride + 1), length)
        firsts = np.arange(0, total - length + 1, stride)
        counts = np.full(len(firsts), length)
        return Windows(firsts, counts, firsts * step, length * step, stride * step)

    def _from_first(self, sample: int) -> float:
        return int(sample) * self.recording.step

    def _cut(self, array: np.ndarray, fits: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(array, self.length, axis=1)
        return windows[self.signals[fits], self.firsts[fits]]

    def data(self, fits: np.ndarray) -> "nhfs.Samples":
        # No mask is faster, but it is another program, so all pieces must agree.
        mask = self._cut(self.recording.mask, fits) if self.missing.any() else None
        return nhfs.Samples(self._cut(self.recording.values, fits), self.recording.step, mask)


def _in_samples(option: str, time: float, recording: Recording, least: int) -> int:
    samples = round(min(time / recording.step, limits.MAX_SAMPLES + 1))
    if samples < least:
        step = with_unit(recording.step, recording.time_unit)
        raise InputError(
            f"{option} {time:g} is shorter than {counted(least, 'sample')}; it is a length of "
            f"time, and the step is {step}"
        )
    return samples
