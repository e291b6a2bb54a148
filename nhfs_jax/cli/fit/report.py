"""The table that people read."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from nhfs_jax import Kind, Status
from nhfs_jax.cli.fit.advice import advice
from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch, SampleBatch, with_unit
from nhfs_jax.cli.fit.fading import dies_away
from nhfs_jax.cli.fit.results import Result, Results, Term
from nhfs_jax.cli.fit.uneven_batch import UnevenBatch
from nhfs_jax.cli.fit.units import frequency_unit, readable_unit, time_unit
from nhfs_jax.cli.typeset import aligned, with_error
from nhfs_jax.files import printable
from nhfs_jax.files.errors import counted

_TERM_HEADINGS = (
    "frequency",
    "period",
    "amplitude",
    "phase",
    "decay",
    "Q",
    "time constant",
    "kind",
)
_BLANKS = ("",) * (len(_TERM_HEADINGS) - 1)


def report(results: Results) -> Iterator[str]:
    batch = results.batch
    yield from _describe(batch, results.damped)
    if results.band:
        low, high = results.band
        other = "; --band sets another range" if isinstance(batch, UnevenBatch) else ""
        yield f"The band searched is {low:.6g} to {high:.6g} {frequency_unit(batch)}{other}."
    if batch.hop:
        for _, windows in groupby(results, key=lambda result: result.name):
            yield from ("", *_track(list(windows), results))
    else:
        for k, result in enumerate(results):
            yield from ("", *_signal(result, results))
            if not results.damped and dies_away(batch, k, result):
                yield "  The signal dies away: try --damped."
    if remedies := list(advice(results)):
        yield from ("", *remedies)


def _describe(batch: Batch, damped: bool) -> Iterator[str]:
    if isinstance(batch, CoefficientBatch):
        indices = batch.coefficients.indices
        yield (
            f"{counted(batch.length, 'coefficient')} with indices from {indices.min()} to "
            f"{indices.max()}, period {batch.span:.15g}"
        )
        origin = "0"
    else:
        recording, unit = batch.recording, batch.time_unit and printable(batch.time_unit)
        column = recording.time_column
        yield (
            f"{counted(recording.values.shape[1], 'sample')}"
            f"{', step' if recording.is_even else ' at uneven times, median interval'} "
            f"{with_unit(recording.step, unit)}{' as given' if batch.step_is_given else ''}, "
            f"time origin {recording.origin}, "
            + (f"time column '{printable(column)}'" if column else "no time column")
        )
        origin = "the time origin"
        if batch.hop:
            yield (
                f"Windows of {with_unit(batch.span, unit)} "
                f"({'' if recording.is_even else 'up to '}{batch.length:,} samples), every "
                f"{with_unit(batch.hop, unit)}"
                + ("; their starts count from the file's first time" if recording.is_dated else "")
            )
            origin = "the window's start"
    wave = "exp(i (2π frequency t + phase))" if batch.is_complex else "cos(2π frequency t + phase)"
    envelope = "amplitude · exp(-decay t)" if damped else "amplitude"
    yield f"A term is {envelope} · {wave}, with t counted from {origin}."
    yield f"Frequencies are in {frequency_unit(batch)}, phases in radians; ± is one standard error."
    if damped:
        yield f"Decays are per {time_unit(batch)}, and Q is π |frequency| / decay."


def _signal(result: Result, results: Results) -> Iterator[str]:
    batch, fits_offset, facts = results.batch, results.fits_offset, [result.status.name]
    if result.status is not Status.INVALID_INPUT:
        facts += [counted(len(result.terms), "term"), f"residual {result.residual:.4g}"]
    if isinstance(batch, SampleBatch):
        facts.append(f"{counted(result.missing, 'sample')} missing")
    if result.outliers:
        facts.append(f"{counted(len(result.outliers), 'outlier')} masked")
    yield f"{printable(result.name)}: {', '.join(facts)}"
    if result.status is Status.INVALID_INPUT:
        return
    if result.doubts:
        yield f"  doubts: {', '.join(str(doubt.name) for doubt in result.doubts)}"
    if rows := [_cells(term, results) for term in result.terms if not term.is_trend(result.span)]:
        yield from aligned([_TERM_HEADINGS, *rows])
    if result.trends:
        middle = result.baseline(result.span / 2)
        yield f"  trend: {_slope(result, batch)} and level {middle:.6g} halfway through"
    elif fits_offset and (isinstance(batch, SampleBatch) or 0 in batch.coefficients.indices):
        real, imag = (
            with_error(x, result.offset_error) for x in (result.offset.real, result.offset.imag)
        )
        yield f"  offset ({real}) + ({imag}) i" if batch.is_complex else f"  offset {real}"


def _track(windows: list[Result], results: Results) -> Iterator[str]:
    batch = results.batch
    yield f"{printable(windows[0].name)}:"
    rows: list[tuple[str, ...]] = [("start", "status", "missing", *_TERM_HEADINGS)]
    for window in windows:
        terms = [_cells(term, results) for term in window.terms if not term.is_trend(window.span)]
        if window.trends:
            terms.append((*_BLANKS, f"trend: {_slope(window, batch)}"))
        first, *rest = terms or [("none", *_BLANKS)]
        missing = f"{window.missing or ''}"
        rows.append((f"{window.start:.13g}", window.status.name, missing, *first))
        rows += [("", "", "", *cells) for cells in rest]
    yield from aligned(rows)

    statuses = Counter(window.status.name for window in windows)
    tally = ", ".join(f"{count:,} {name}" for name, count in statuses.most_common())
    yield f"  {counted(len(windows), 'window')}: {tally}"
    if doubts := Counter(doubt.name for window in windows for doubt in window.doubts):
        yield f"  doubts: {', '.join(f'{name} in {n:,}' for name, n in doubts.most_common())}"
    if strongest := [tone.frequency for window in windows if (tone := window.strongest_tone)]:
        low, high = min(strongest), max(strongest)
        yield f"  The strongest tone lies from {low:.6g} to {high:.6g} {frequency_unit(batch)}."


def _cells(term: Term, results: Results) -> tuple[str, ...]:
    batch = results.batch
    at_nyquist = type(batch) is SampleBatch and math.isclose(
        term.frequency * batch.recording.step, 0.5, rel_tol=1e-12
    )
    labels = {Kind.COS: "at Nyquist" if at_nyquist else "", Kind.EXP: ""}
    is_pure_decay = term.kind is Kind.COS and not term.frequency
    if term.frequency in results.known:
        labels[term.kind] = "known"
    return (
        "0" if is_pure_decay else with_error(term.frequency, term.frequency_error),
        _time(abs(term.frequency), term.frequency_error, batch) if term.oscillates else "",
        with_error(term.amplitude, term.amplitude_error),
        ("π" if term.phase else "0") if is_pure_decay else with_error(term.phase, term.phase_error),
        *_damping(term, batch),
        "pure decay" if is_pure_decay else labels.get(term.kind, term.kind.name.lower()),
    )


def _damping(term: Term, batch: Batch) -> tuple[str, str, str]:
    """The decay. If it is clearly above 0, also Q, or the time constant if it barely rings."""
    if not (term.decay or term.decay_error):
        return "", "", ""
    decay = with_error(term.decay, term.decay_error)
    if term.decay <= 2 * term.decay_error < math.inf or term.decay <= 0:
        return decay, "", ""
    if term.quality is None or term.quality < 1:
        return decay, "", _time(term.decay, term.decay_error, batch)
    relative = math.hypot(term.decay_error / term.decay, term.frequency_error / term.frequency)
    return decay, with_error(term.quality, term.quality * relative), ""


def _time(rate: float, rate_error: float, batch: Batch) -> str:
    period = 1 / rate
    error = period * (rate_error / rate)
    if batch.time_unit != "s":
        return with_error(period, error)
    unit, seconds = readable_unit(period)
    return f"{with_error(period / seconds, error / seconds)} {unit}"


def _slope(result: Result, batch: Batch) -> str:
    slope = sum(term.slope(result.span / 2) for term in result.trends)
    first, middle, last = (result.baseline(share * result.span) for share in (0, 0.5, 1))
    is_curved = abs(first + last - 2 * middle) > 1e-3 * abs(last - first)
    return f"{'curved, ' if is_curved else ''}slope {slope:.4g} per {time_unit(batch)}"
