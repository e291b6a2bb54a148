"""The table that people read."""

import math
from collections.abc import Iterator

from nhfs_jax.cli.fit.advice import advice
from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch, SampleBatch, with_unit
from nhfs_jax.cli.fit.even_batch import EvenBatch
from nhfs_jax.cli.fit.fading import dies_away
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.fit.track_summary import track_summary
from nhfs_jax.cli.fit.uneven_batch import UnevenBatch
from nhfs_jax.cli.fit.units import shown_units
from nhfs_jax.files import printable
from nhfs_jax.files.errors import counted
from nhfs_jax.report.result import Result
from nhfs_jax.report.term_table import TermTable, verdict
from nhfs_jax.report.units import Units, readable_unit


def report(results: Results) -> Iterator[str]:
    batch, table = results.batch, _table_for(results)
    yield from _source(batch, table.units)
    yield from _conventions(results, table.units)
    if batch.hop:
        for windows in results.by_signal():
            yield from ("", *track_summary(windows, batch.hop, table))
    else:
        for k, result in enumerate(results):
            yield from ("", _heading(result, batch), *table.lines(result))
            if not (results.method.damped or result.is_harmonic) and dies_away(batch, k, result):
                yield "  The signal dies away: try --damped."
    if remedies := list(advice(results)):
        yield from ("", *remedies)


def _table_for(results: Results) -> TermTable:
    batch = results.batch
    sees_offset = isinstance(batch, SampleBatch) or 0 in batch.coefficients.indices
    return TermTable(
        shown_units(batch),
        has_errors=True,
        has_offset=results.method.offset and sees_offset,
        known=results.method.known or (),
        nyquist=0.5 / batch.recording.step if isinstance(batch, EvenBatch) else math.nan,
    )


def _source(batch: Batch, units: Units) -> Iterator[str]:
    if isinstance(batch, CoefficientBatch):
        indices = batch.coefficients.indices
        yield (
            f"{counted(batch.length, 'coefficient')} with indices from {indices.min()} to "
            f"{indices.max()}, period {batch.span:.15g}"
        )
        return
    recording, column = batch.recording, batch.recording.time_column

    def lasting(time: float) -> str:
        stored = with_unit(time, recording.time_unit and printable(recording.time_unit))
        name, size = readable_unit(2 * time)  # so that one day is not 24 h
        return f"{time / size:.6g} {name} = {stored}" if units.size > 1 < size else stored

    yield (
        f"{counted(recording.values.shape[1], 'sample')}"
        f"{', step' if recording.is_even else ' at uneven times, median interval'} "
        f"{lasting(recording.step)}{' as given' if batch.step_is_given else ''}, "
        f"time origin {recording.origin}, "
        + (f"time column '{printable(column)}'" if column else "no time column")
    )
    if batch.hop:
        yield (
            f"Windows of {lasting(batch.span)} "
            f"({'' if recording.is_even else 'up to '}{batch.length:,} samples), every "
            f"{lasting(batch.hop)}; --out or --json gives each one"
        )


def _conventions(results: Results, units: Units) -> Iterator[str]:
    batch = results.batch
    if batch.hop:
        yield "A track is one tone across windows: its medians, ± the standard error in one window."
        yield f"Frequencies are in {units.frequency}; 'present' gives the {units.clock.title}."
    else:
        angle = "(2π frequency t + phase)"
        wave = f"exp(i {angle})" if batch.is_complex else f"cos{angle}"
        envelope = "amplitude · exp(-decay t)" if results.method.damped else "amplitude"
        origin = "the time origin" if isinstance(batch, SampleBatch) else "0"
        yield f"A term is {envelope} · {wave}, with t counted from {origin}."
        yield f"Frequencies are in {units.frequency}, phases in radians; ± is one standard error."
    if results.method.damped:
        quality = "" if batch.hop else ", and Q is π |frequency| / decay"
        yield f"Decays are per {units.time}{quality}."
    if units.size != 1:
        yield (
            f"--known, --band, --window, JSON and CSV use Hz and seconds: 1 cycle per {units.time} "
            f"is {1 / units.size:.10g} Hz."
        )
    if results.method.band:
        low, high = results.method.band
        band = f"{low * units.size:.6g} to {high * units.size:.6g} {units.frequency}"
        stored = f" ({low:.6g} to {high:.6g} Hz)" if units.size != 1 else ""
        other = "; --band sets another range" if isinstance(batch, UnevenBatch) else ""
        sought = " for the fundamental" if results.method.harmonics else ""
        yield f"The band searched{sought} is {band}{stored}{other}."


def _heading(result: Result, batch: Batch) -> str:
    facts = [verdict(result)]
    if isinstance(batch, SampleBatch):
        facts.append(f"{counted(result.missing, 'sample')} missing")
    if result.outliers:
        facts.append(f"{counted(len(result.outliers), 'outlier')} masked")
    return f"{printable(result.name)}: {', '.join(facts)}"
