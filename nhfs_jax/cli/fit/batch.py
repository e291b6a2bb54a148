"""What one run fits: whole recordings, their windows, or sets of coefficients."""

import abc
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn, Self

import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.files import CoefficientSet, InputError, Recording, printable
from nhfs_jax.files.errors import counted

_LISTED = 10  # signals with outliers, and times of each, in the notes


class Windows(NamedTuple):
    """Those of one signal, with fields as in `SampleBatch`."""

    firsts: np.ndarray
    counts: np.ndarray
    starts: np.ndarray
    span: float
    hop: float


@dataclass(frozen=True, eq=False)
class SampleBatch(abc.ABC):
    """Fit k covers `counts[k]` samples of the signal `signals[k]`, from the sample `firsts[k]`."""

    recording: Recording
    signals: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray
    """Missing samples included."""
    starts: np.ndarray
    """The time of each fit's start, from the first sample."""
    length: int
    """The most samples in one fit."""
    span: float
    """The time that one fit covers."""
    notes: tuple[str, ...]
    hop: float | None = None
    """The time from one window to the next; None if the signals are fitted whole."""
    step_is_given: bool = False
    outliers: np.ndarray | None = None
    """The samples of each fit that --robust has masked."""

    @classmethod
    def whole(cls, recording: Recording) -> Self:
        count, length = recording.values.shape
        places = np.arange(count), np.zeros(count, int), np.full(count, length), np.zeros(count)
        return cls(recording, *places, length, recording.duration, recording.notes)

    @classmethod
    def windows(cls, recording: Recording, window: float, hop: float, shared: bool) -> Self:
        (count, total), cuts = recording.values.shape, cls._windows_of(recording, window, hop)
        notes = recording.notes
        if left := int(total - cuts.firsts[-1] - cuts.counts[-1]):
            notes += (f"left out {counted(left, 'sample')} after the last whole window",)
        signals = np.repeat(np.arange(count), len(cuts.firsts))
        firsts, counts, starts = (np.tile(x, count) for x in cuts[:3])
        sizes = int(counts.max()), cuts.span
        batch = cls(recording, signals, firsts, counts, starts, *sizes, notes, cuts.hop)
        return batch._without_gaps(shared)

    @staticmethod
    @abc.abstractmethod
    def _windows_of(recording: Recording, window: float, hop: float) -> Windows: ...

    @abc.abstractmethod
    def _from_first(self, sample: int) -> float:
        """The time of a sample, from the first."""

    @abc.abstractmethod
    def _cut(self, array: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """The part of an array over (signals, samples) that each of these fits covers."""

    @abc.abstractmethod
    def data(self, fits: np.ndarray) -> "nhfs.Samples | nhfs.Series": ...

    def _without_gaps(self, shared: bool) -> Self:
        """A window inside a gap is no failure; a signal with nothing but gaps is."""
        kept = self.missing < self.counts
        kept |= ~np.isin(self.signals, self.signals[kept])
        if shared:  # a window needs every signal
            whole = ~np.isin(self.starts, self.starts[~kept])
            kept = whole | ~whole.any()
        if kept.all():
            return self
        note = f"left out {counted(int(np.sum(~kept)), 'window')} with no observed sample"
        names = "signals", "firsts", "counts", "starts"
        places = {name: getattr(self, name)[kept] for name in names}
        return replace(self, **places, notes=(*self.notes, note))

    def screened(self, kept: np.ndarray) -> Self:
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
        return self.recording.start_time + float(self.starts[k])

    def _time(self, sample: int) -> float:
        return self.recording.start_time + self._from_first(sample)

    def fitted(self, k: int) -> np.ndarray:
        """Which samples of fit k have a part in it."""
        observed = self._cut(self.recording.mask, np.array(k))
        return observed if self.outliers is None else observed & ~self.outliers[k]


@dataclass(frozen=True, eq=False)
class CoefficientBatch:
    """Fit k covers the coefficients of signal k over the time from 0 to `span`."""

    coefficients: CoefficientSet
    span: float
    notes: tuple[str, ...]
    is_complex: bool = False
    hop = None

    def __len__(self) -> int:
        return len(self.coefficients.names)

    @property
    def signal_count(self) -> int:
        return len(self)

    @property
    def signals(self) -> np.ndarray:
        return np.arange(len(self))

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
