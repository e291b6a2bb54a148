"""The units of a batch. All their names are printable."""

from dataclasses import replace

from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch, SampleBatch
from nhfs_jax.files import printable
from nhfs_jax.report.units import LONGEST_NAME, Clock, Units, readable_unit


def stored_units(batch: Batch) -> Units:
    """Those of the fit itself, the options, JSON and CSV."""
    if isinstance(batch, CoefficientBatch):
        return Units()
    return Units(_time_unit(batch), in_seconds=batch.recording.in_hertz)


def shown_units(batch: Batch) -> Units:
    """Those of the table and the plot. Numbers stay as the file has them; dates get their own."""
    units = stored_units(batch)
    if isinstance(batch, CoefficientBatch):
        return units
    recording, name, size = batch.recording, units.time[:LONGEST_NAME], 1.0
    if not recording.is_dated:
        return replace(units, clock=Clock(f"time ({name})"))
    if units.in_seconds:
        name, size = readable_unit(recording.duration)
    clock = Clock(f"time from {recording.origin} ({name})", recording.start_time, size)
    if units.in_seconds:
        return Units.for_dates(recording.step, batch.span, clock)
    return replace(units, clock=clock)


def _time_unit(batch: SampleBatch) -> str:
    recording = batch.recording
    if recording.time_unit:
        return printable(recording.time_unit)
    if recording.time_column and not batch.step_is_given:
        return f"unit of '{printable(recording.time_column)}'"
    return "sample" if recording.step == 1 else "unit of the step"
