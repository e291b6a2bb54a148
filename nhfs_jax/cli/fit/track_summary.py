"""What the windows of one signal hold, in a few lines."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from nhfs_jax import Status
from nhfs_jax.files import printable
from nhfs_jax.files.errors import counted
from nhfs_jax.report.result import Result, Term
from nhfs_jax.report.split_tones import with_whole_tones
from nhfs_jax.report.term_table import TermTable, distortion
from nhfs_jax.report.tracks import Track, notable, runs_of, tracks_of
from nhfs_jax.report.typeset import aligned, own_stretch, plain, with_error
from nhfs_jax.report.units import Clock

_HEADINGS = (
    *("frequency", "range", "period", "amplitude", "range", "decay"),
    *("windows", "not OK", "present", "kind"),
)
_MOST_STRETCHES = 3


def track_summary(windows: list[Result], hop: float, table: TermTable) -> Iterator[str]:
    clock, statuses = table.units.clock, Counter(window.status for window in windows)
    tally = ", ".join(f"{count:,} {status.name}" for status, count in sorted(statuses.items()))
    yield f"{printable(windows[0].name)}: {counted(len(windows), 'window')}, {tally}"
    if doubts := Counter(str(doubt.name) for window in windows for doubt in window.doubts):
        yield f"  doubts: {_in_windows(doubts)}"
    for status in sorted(statuses.keys() - {Status.OK}) if len(statuses) > 1 else ():
        troubled = [window for window in windows if window.status is status]
        yield f"  {status.name} at {_stretches(troubled, hop, clock)}"
    windows = list(map(with_whole_tones, windows))
    tracks = tracks_of(windows, hop)
    yield from _track_lines(tracks, windows, hop, table)
    if others := _untracked(windows, tracks, table):
        yield f"  in no track: {_in_windows(others)}"
    if figures := [window.distortion for window in windows if window.is_harmonic and window.terms]:
        yield f"  median {distortion(*map(median, zip(*figures, strict=True)))}"
    if gaps := sum(window.missing > 0 for window in windows):
        yield f"  Samples are missing in {counted(gaps, 'window')}."
    if strongest := [tone for window in windows if (tone := window.strongest_tone)]:
        low, high = _ends(strongest, table)
        yield f"  The strongest tone lies from {low} to {high} {table.units.frequency}."


def _track_lines(
    tracks: list[Track], windows: list[Result], hop: float, table: TermTable
) -> Iterator[str]:
    listed = notable(tracks, windows, hop)
    listed.sort(key=lambda track: track.usual("frequency"))
    frequencies = [track.usual("frequency") for track in listed]
    if not tracks:
        yield "  no tones"
    if listed:
        yield from aligned([_HEADINGS, *(_cells(x, frequencies, hop, table) for x in listed)])
    if rest := [track for track in tracks if track not in listed]:
        loudest = max((x.tone for track in rest for x in track.points), key=lambda x: x.amplitude)
        yield (
            f"  not listed: {counted(len(rest), 'weak or brief track')}, with amplitudes up to "
            f"{loudest.amplitude:.3g} (at {loudest.frequency * table.units.size:.6g} "
            f"{table.units.frequency})"
        )


def _cells(track: Track, others: list[float], hop: float, table: TermTable) -> tuple[str, ...]:
    frequency = track.usual("frequency"), track.usual("frequency_error"), others
    decay = track.usual("decay"), track.usual("decay_error")
    windows, amplitudes = track.windows, track.values("amplitude")
    ends = min(amplitudes), max(amplitudes)
    labels = {table.label(point.tone) for point in track.points}
    return (
        table.rate(*frequency),
        _range(track, table),
        _bare(table.duration(*frequency)) if frequency[0] else "",
        with_error(track.usual("amplitude"), track.usual("amplitude_error")),
        " to ".join(plain(x, own_stretch(x, ends), 3) for x in ends) if ends[0] < ends[1] else "",
        table.rate(*decay) if any(decay) else "",
        f"{len(windows):,}",
        f"{sum(window.status is not Status.OK for window in windows) or ''}",
        _stretches(windows, hop, table.units.clock),
        labels.pop() if len(labels) == 1 else "",
    )


def _range(track: Track, table: TermTable) -> str:
    """From the lowest frequency to the highest, with the direction if it moves mostly one way."""
    found = track.values("frequency")
    if not (width := max(found) - min(found)):
        return ""
    low, high = _ends([point.tone for point in track.points], table)
    change = found[-1] - found[0]
    if abs(change) < max(0.8 * width, 8 * track.usual("frequency_error")):
        return f"{low} to {high}"
    return f"{low} up to {high}" if change > 0 else f"{high} down to {low}"


def _ends(tones: Sequence[Term], table: TermTable) -> tuple[str, str]:
    """The lowest and the highest frequency, each to the digits that the usual error warrants."""
    found, error = [x.frequency for x in tones], median(x.frequency_error for x in tones)
    ends = min(found), max(found)
    return _bare(table.rate(ends[0], error, ends)), _bare(table.rate(ends[1], error, ends))


def _bare(cell: str) -> str:
    """Without the error that has set its digits."""
    return re.sub(r" ± \S+", "", cell)


def _stretches(windows: Sequence[Result], hop: float, clock: Clock) -> str:
    """The times that runs of these windows cover."""
    runs = [(run[0].start, run[-1].start + run[-1].span) for run in runs_of(windows, hop)]

    def time(instant: float) -> str:
        reading, slack = clock.reading(instant), min(hop, windows[0].span) / clock.size / 20
        return plain(reading, (reading - slack, reading + slack), 6)

    if len(runs) > _MOST_STRETCHES:
        return f"{time(runs[0][0])} to {time(runs[-1][1])} in {len(runs):,} stretches"
    return ", ".join(f"{time(first)} to {time(last)}" for first, last in runs)


def _untracked(windows: list[Result], tracks: list[Track], table: TermTable) -> Counter[str]:
    """For each kind of term that belongs to no track, the windows that hold one."""

    def kind(term: Term, window: Result) -> str:
        if term.is_trend(window.span):
            return "trend"
        return "undetermined tone" if term.oscillates else table.label(term)

    tracked = {id(point.tone) for track in tracks for point in track.points}
    kinds = ({kind(x, window) for x in window.terms if id(x) not in tracked} for window in windows)
    return Counter(name for own in kinds for name in sorted(own))


def _in_windows(counts: Counter[str]) -> str:
    return ", ".join(f"{name} in {count:,}" for name, count in counts.most_common())
