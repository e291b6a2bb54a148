"""What the pictures share: colours, and the labels of time and frequency."""

from matplotlib.axes import Axes

from nhfs_jax.cli.batch import Batch, SampleBatch
from nhfs_jax.cli.report import frequency_unit, time_unit
from nhfs_jax.files import printable

DATA, FIT, MISFIT = "#555555", "#d55e00", "#0072b2"
_LONG_UNITS = (("days", 86400), ("hours", 3600))


def label_time(axes: Axes, batch: SampleBatch) -> float:
    """Label the horizontal axis as the time from the origin, and return the size of its unit."""
    recording = batch.recording
    unit, size = f"units of {recording.step:.6g} a sample", 1
    if batch.time_unit or recording.step == 1:
        unit = time_unit(batch) if batch.time_unit else "samples"
    elif recording.time_column:
        unit = f"units of {printable(recording.time_column)[:40]}"
    if batch.time_unit == "s":
        duration = recording.step * recording.values.shape[1]
        unit, size = next((long for long in _LONG_UNITS if duration >= 3 * long[1]), ("s", 1))
    axes.set_xlabel(f"time from {recording.origin} ({unit})", parse_math=False)
    return size


def frequency_label(batch: Batch) -> str:
    return f"frequency ({frequency_unit(batch)})"
