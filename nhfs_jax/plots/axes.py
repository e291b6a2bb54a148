"""What the pictures share: colours, and the axes of time and frequency."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.units import frequency_unit, readable_unit, time_unit

DATA, FIT, MISFIT = "#555555", "#d55e00", "#0072b2"
_LONGEST_UNIT = 60  # characters; it may hold a column's name


@dataclass(frozen=True)
class TimeAxis:
    """Numbers are shown as the file has them, and dates as the time from the origin."""

    title: str
    origin: float = 0
    unit: float = 1

    @classmethod
    def of(cls, batch: SampleBatch) -> "TimeAxis":
        recording, name, size = batch.recording, time_unit(batch)[:_LONGEST_UNIT], 1.0
        if not recording.is_dated:
            return cls(f"time ({name})", recording.start_time)
        if recording.in_hertz:
            name, size = readable_unit(recording.duration)
        return cls(f"time from {recording.origin} ({name})", 0, size)

    def position(self, from_origin: Any) -> Any:
        return self.origin + from_origin / self.unit

    def label(self, *panels: Axes) -> None:
        for axes in panels:
            axes.set_xlabel(self.title, parse_math=False)
            axes.locator_params(axis="x", nbins=7)


def frequency_label(batch: Batch) -> str:
    return f"frequency ({frequency_unit(batch)[:_LONGEST_UNIT]})"
