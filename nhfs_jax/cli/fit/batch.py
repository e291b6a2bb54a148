"""What one run fits: whole recordings, their windows, or sets of coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import nhfs_jax as nhfs
from nhfs_jax.files import CoefficientSet, InputError, Recording, limits, printable
from nhfs_jax.files.errors import counted

_SHORTEST_WINDOW = 5  # samples: an offset, one tone, and one to spare
_LISTED = 10  # signals with outliers, and times of each, in the notes


@dataclass(frozen=True, eq=False)
class SampleBatch:
    """Fit k covers `length` samples of the signal `signals[k]`, from the sample `firsts[k]`."""

    recording: Recording
    signals: np.ndarray
    firsts: np.ndarray
    length: int
    notes: tuple[str, ...]
    hop: float | None = None
    """The time from one window to the next; None if the signals are fitted whole."""
    step_is_given: bool = False
    outliers: np.ndarray | None = None
    """The samples of each fit that --robust has masked."""

    @classmethod
    def whole(cls, recording: Recording) -> "SampleBatch":
        count, length = recording.values.shape
        return cls(recording, np.arange(count), np.zeros(count, int), length, recording.notes)

    @classmethod
    def windows(
        cls, recording: Recording, window: float, hop: float, shared: bool
    ) -> "SampleBatch":
        count, total = recording.values.shape
        length = _in_samples("--window", window, recording, _SHORTEST_WINDOW)
        stride = _in_samples("--hop", hop, recording, 1)
        if length > total:
            refuse_long_window(window, recording)
        firsts = range(0, total - length + 1, stride)
        limits.check_windows(count * len(firsts), length)
        signals = np.repeat(np.arange(count), len(firsts))
        hop = stride * recording.step
        batch = cls(recording, signals, np.tile(firsts, count), length, recording.notes, hop)
        if left := total - firsts[-1] - length:
            note = f"left out {counted(left, 'sample')} after the last whole window"
            batch = replace(batch, notes=(*batch.notes, note))
        return batch._without_gaps(shared)

    def _without_gaps(self, shared: bool) -> Self:
        """A window inside a gap is no failure; a signal with nothing but gaps is."""
        kept = self.missing < self.counts
        kept |= ~np.isin(self.signals, self.signals[kept])
        if shared:  # a window needs every signal
            whole = ~np.isin(self._from_first(), self._from_first()[~kept])
            kept = whole | ~whole.any()
        if kept.all():
            return self
        note = f"left out {counted(int(np.sum(~kept)), 'window')} with no observed sample"
        return replace(self._keeping(kept), notes=(*self.notes, note))

    def _keeping(self, kept: np.ndarray) -> Any:
        return replace(self, signals=self.signals[kept], firsts=self.firsts[kept])

    def screened(self, kept: np.ndarray) -> "SampleBatch":
        """With the observed samples that are not `kept` as outliers, and a note of them."""
        outliers = self._cut(self.recording.mask, np.arange(len(self))) & ~kept
        fits, places = np.nonzero(outliers)
        signals, samples = self.signals[fits], self.firsts[fits] + places
        struck = np.unique(signals)
        notes = [self._outlier_note(k, np.unique(samples[signals == k])) for k in struck[:_LISTED]]
        if len(struck) > _LISTED:
            notes.append(
                f"--robust masked outliers in {counted(len(struck) - _LISTED, 'more signal')}"
            )
        notes = notes or ["--robust found no outlier"]
        return replace(self, outliers=outliers, notes=(*self.notes, *notes))

    def _outlier_note(self, signal: int, samples: np.ndarray) -> str:
        times = ", ".join(f"{self._time(k):.13g}" for k in samples[:_LISTED])
        return (
            f"--robust masked {counted(len(samples), 'sample')} of "
            f"'{printable(self.recording.names[signal])}', at t = {times}"
            + (", ...; --json lists all" if len(samples) > _LISTED else "")
        )

    def outlier_times(self, k: int) -> list[float]:
        places = [] if self.outliers is None else np.flatnonzero(self.outliers[k]).tolist()
        return [self._time(self.firsts[k] + place) for place in places]

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def counts(self) -> Any:
        """The samples in each fit, missing ones included."""
        return self.length

    @property
    def span(self) -> float:
        """The time that one fit covers."""
        return self.length * self.recording.step

    @property
    def time_unit(self) -> str | None:
        return self.recording.time_unit

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.recording.values)

    @property
    def signal_count(self) -> int:
        return len(self.recording.names)

    @cached_property
    def missing(self) -> np.ndarray:
        """The number of missing samples in each fit."""
        total = self.recording.mask.shape[1]
        gaps, firsts = np.flatnonzero(~self.recording.mask), self.signals * total + self.firsts
        return np.searchsorted(gaps, firsts + self.counts) - np.searchsorted(gaps, firsts)

    def name(self, k: int) -> str:
        return self.recording.names[self.signals[k]]

    def start(self, k: int) -> float:
        """The time that the phases of fit k refer to, on the scale of --start."""
        return self._time(self.firsts[k])

    def _time(self, sample: int) -> float:
        return self.recording.start_time + int(sample) * self.recording.step

    def _from_first(self) -> np.ndarray:
        """The time from the first sample to each fit's start."""
        return self.firsts * self.recording.step

    def _cut(self, array: np.ndarray, fits: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(array, self.length, axis=1)
        return windows[self.signals[fits], self.firsts[fits]]

    def fitted(self, k: int) -> np.ndarray:
        """Which samples of fit k have a part in it."""
        observed = self._cut(self.recording.mask, np.array(k))
        return observed if self.outliers is None else observed & ~self.outliers[k]

    def data(self, fits: np.ndarray) -> "nhfs.Samples | nhfs.Series":
        # No mask is faster, but it is another program, so all pieces must agree.
        mask = self._cut(self.recording.mask, fits) if self.missing.any() else None
        return nhfs.Samples(self._cut(self.recording.values, fits), self.recording.step, mask)


@dataclass(frozen=True, eq=False)
class CoefficientBatch:
    """Fit k covers the coefficients of signal k over the time from 0 to `span`."""

    coefficients: CoefficientSet
    span: float
    notes: tuple[str, ...]
    is_complex: bool = False
    hop = None
    time_unit = None

    def __len__(self) -> int:
        return len(self.coefficients.names)

    @property
    def signal_count(self) -> int:
        return len(self)

    @property
    def length(self) -> int:
        return len(self.coefficients.indices)

    @cached_property
    def missing(self) -> np.ndarray:
        return np.isnan(self.coefficients.values).sum(axis=1)

    def name(self, k: int) -> str:
        return self.coefficients.names[k]

    def start(self, k: int) -> float:
        return 0.0

    def outlier_times(self, k: int) -> list[float]:
        return []

    def data(self, fits: np.ndarray) -> "nhfs.Coefficients":
        values, indices = self.coefficients.values, self.coefficients.indices
        return nhfs.Coefficients(values[fits], indices, self.span, not self.is_complex)


Batch = SampleBatch | CoefficientBatch


def with_unit(time: float, unit: str | None) -> str:
    return f"{time:.9g} {unit or ''}".rstrip()


def refuse_long_window(window: float, recording: Recording) -> NoReturn:
    raise InputError(
        f"--window {window:g} is longer than the recording, which lasts "
        f"{with_unit(recording.duration, recording.time_unit)}"
    )


def _in_samples(option: str, time: float, recording: Recording, least: int) -> int:
    samples = round(min(time / recording.step, limits.MAX_SAMPLES + 1))
    if samples < least:
        step = with_unit(recording.step, recording.time_unit)
        raise InputError(
            f"{option} {time:g} is shorter than {counted(least, 'sample')}; it is a length of "
            f"time, and the step is {step}"
        )
    return samples
