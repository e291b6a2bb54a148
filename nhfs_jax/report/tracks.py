"""Join the tones of successive windows into tracks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from nhfs_jax.report.result import Result, Term

_REACH = 2.0  # cycles in a window: how far a tone may lie from where its track leads
_RETURN = 0.5  # the same, after a long absence
_DEVIATIONS = 3  # by which the errors widen both
_PATIENCE = 4  # windows, beyond which an absence is long
_MEMORY = 8  # the tones that set a track's course
_MOST_NOTABLE = 20
_LASTING = 5  # windows in the mean run of a track, or in all of a steady one
_LOUD = 0.1  # of its window's strongest tone; so loud a tone is notable however brief it is


class Point(NamedTuple):
    window: Result
    tone: Term

    @property
    def is_loud(self) -> bool:
        tone, strongest = self.tone, self.window.strongest_tone
        return bool(
            strongest and tone.is_determined and tone.amplitude >= _LOUD * strongest.amplitude
        )


@dataclass(eq=False)
class Track:
    """One tone, in the windows that hold it."""

    points: list[Point] = field(default_factory=list)

    @property
    def windows(self) -> list[Result]:
        return [point.window for point in self.points]

    def values(self, name: str) -> list[float]:
        return [getattr(point.tone, name) for point in self.points]

    def usual(self, name: str) -> float:
        return median(self.values(name))

    @property
    def weight(self) -> float:
        """The root of its energy over all windows."""
        return math.hypot(*self.values("amplitude"))

    def course(self) -> tuple[float, ...]:
        """Its last time, its frequency then, and its slope, error, amplitude and length.

        They are medians, since the fits are poor for a few windows where two tones cross.
        """
        recent = self.points[-_MEMORY:]
        path = [(x.window.start - recent[-1].window.start, x.tone.frequency) for x in recent]
        pairs = zip(path, path[(len(path) + 1) // 2 :], strict=False)
        slope = median([(f1 - f0) / (t1 - t0) for (t0, f0), (t1, f1) in pairs] or [0.0])
        return (
            recent[-1].window.start,
            median(f - slope * t for t, f in path),
            slope,
            median(x.tone.frequency_error for x in recent),
            median(x.tone.amplitude for x in recent),
            len(recent),
        )


def tracks_of(windows: Sequence[Result], hop: float) -> list[Track]:
    """The tracks of one signal, strongest first. Each has at most one tone of a window."""
    if windows[0].is_harmonic:  # each multiple is one track, however far the fundamental moves
        points = ([Point(window, x) for x in window.terms] for window in windows if window.terms)
        return sorted(map(Track, map(list, zip(*points, strict=True))), key=lambda x: -x.weight)
    tracks: list[Track] = []
    courses = np.empty((0, 6))
    for window in windows:
        tones = window.tones
        owners = _cheapest_pairs(_costs(courses, tones, window, hop))
        for k, tone in enumerate(tones):
            if k not in owners and tone.is_determined:
                owners[k] = len(tracks)
                tracks.append(Track())
        courses = np.concatenate([courses, np.empty((len(tracks) - len(courses), 6))])
        for k, owner in owners.items():
            tracks[owner].points.append(Point(window, tones[k]))
            courses[owner] = tracks[owner].course()
    return sorted(tracks, key=lambda track: -track.weight)


def runs_of(windows: Sequence[Result], hop: float) -> list[list[Result]]:
    """Split where a window is lacking."""
    runs = [[windows[0]]]
    for earlier, window in pairwise(windows):
        if window.start - earlier.start > 1.5 * hop:
            runs.append([])
        runs[-1].append(window)
    return runs


def notable(tracks: list[Track], windows: Sequence[Result], hop: float) -> list[Track]:
    """The strongest of those that are loud, unbroken or steady; the rest flicker and wander."""
    overlap = max(1, windows[0].span / hop)

    def is_notable(track: Track) -> bool:
        count = len(track.points)
        run = count / len(runs_of(track.windows, hop))
        is_steady = np.std(track.values("frequency")) <= 2 * track.usual("frequency_error")
        return (
            any(point.is_loud for point in track.points)
            or run >= min(_LASTING * overlap, len(windows) / 2)
            or (count >= _LASTING * overlap and bool(is_steady))
        )

    return list(islice(filter(is_notable, tracks), _MOST_NOTABLE))


def _costs(courses: np.ndarray, tones: list[Term], window: Result, hop: float) -> np.ndarray:
    """How badly each tone (a column) continues each track (a row); infinite if out of reach."""
    last, frequency, slope, error, amplitude, length = courses.T[:, :, None]
    found, found_error, found_amplitude = (
        np.array([[getattr(tone, name) for tone in tones]])
        for name in ("frequency", "frequency_error", "amplitude")
    )
    stride, absence = max(hop, window.span), window.start - last
    is_recent = absence <= (_PATIENCE + 1.5) * stride
    # Windows that lie apart leave a tone more time to drift.
    reach = np.where(is_recent, _REACH * stride / window.span, _RETURN) / window.span
    blur = np.fmin(_DEVIATIONS * np.hypot(error, found_error), 1 / window.span)
    distance = np.abs(found - frequency - np.where(is_recent, slope * absence, 0))
    with np.errstate(all="ignore"):
        unlike = np.fmin(np.abs(np.log(found_amplitude / amplitude)), 8)
    # Among tracks that are about as near, a tone goes to one of its own size that has lasted.
    lapse = np.minimum(absence / stride, _PATIENCE) / _PATIENCE + 1 / length
    cost = distance * window.span**2 / stride + 0.5 * unlike + 0.3 * lapse
    # A tone that is not determined may fill a gap, but only in a track of its own size.
    is_fit = np.array([[tone.is_determined for tone in tones]], bool) | (unlike < math.log(2))
    return np.where(is_fit & (distance <= reach + blur), cost, np.inf)


def _cheapest_pairs(costs: np.ndarray) -> dict[int, int]:
    """A row for each column that gets one. Greedy, so that no good pair yields to two poor ones."""
    pairs: dict[int, int] = {}
    rows, columns = np.nonzero(np.isfinite(costs))
    for k in np.argsort(costs[rows, columns], kind="stable"):
        if columns[k] not in pairs and rows[k] not in pairs.values():
            pairs[int(columns[k])] = int(rows[k])
    return pairs
