"""What to call the units of time and frequency. All of it is printable."""

from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch
from nhfs_jax.files import printable

# Each unit with its length in seconds, and the least time that is told in it.
_UNITS = (("d", 86400, 2 * 86400), ("h", 3600, 2 * 3600), ("s", 1, 0.1), ("ms", 1e-3, 1e-4))
_SHORTEST_UNIT = ("us", 1e-6)


def time_unit(batch: Batch) -> str:
    if isinstance(batch, CoefficientBatch):
        return "unit of time"
    recording = batch.recording
    if recording.time_unit:
        return printable(recording.time_unit)
    if recording.time_column and not batch.step_is_given:
        return f"unit of '{printable(recording.time_column)}'"
    return "sample" if recording.step == 1 else "unit of the step"


def frequency_unit(batch: Batch) -> str:
    return "Hz" if batch.time_unit == "s" else f"cycles per {time_unit(batch)}"


def readable_unit(seconds: float) -> tuple[str, float]:
    """The name and the length of the unit that suits this many seconds."""
    return next(((name, size) for name, size, least in _UNITS if seconds >= least), _SHORTEST_UNIT)
