"""The tones of one signal, window by window."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure

from nhfs_jax.cli.fit.batch import SampleBatch
from nhfs_jax.cli.fit.results import Result
from nhfs_jax.plots.axes import FIT, MISFIT, TimeAxis, frequency_label


def draw_tracks(band: SubFigure, batch: SampleBatch, k: int, windows: list[Result]) -> None:
    panels = band.subplot_mosaic([["all", "frequency"], ["all", "amplitude"]], sharex=True)
    axis = TimeAxis.of(batch)
    axis.label(panels["all"], panels["amplitude"])

    def middle(window: Result) -> float:
        return axis.position(window.start - batch.recording.start_time + window.span / 2)

    panels["all"].set_title("All tones, at the middle of each window", loc="left")
    panels["frequency"].set_title("The strongest tone", loc="left")
    for name in ("all", "frequency"):
        panels[name].set_ylabel(frequency_label(batch), parse_math=False)
    panels["all"].set_xlim(axis.position(0), axis.position(batch.recording.duration))
    panels["amplitude"].set_ylabel("amplitude")

    points = [(t.amplitude, t.frequency, middle(w)) for w in windows for t in w.tones]
    if not points:
        return
    amplitude, frequency, time = np.array(sorted(points)).T  # The strongest are drawn last.
    dots = panels["all"].scatter(time, frequency, 12, amplitude, cmap="viridis_r", norm=LogNorm())
    panels["all"].set_ylim(1.08 * min(frequency.min(), 0), 1.08 * max(frequency.max(), 0))
    band.colorbar(dots, ax=panels["all"], label="amplitude")

    strongest = [(middle(w), tone) for w in windows if (tone := w.strongest_tone)]
    for name, colour in (("frequency", FIT), ("amplitude", MISFIT)):
        values = [getattr(tone, name) for _, tone in strongest]
        errors = np.array([getattr(tone, f"{name}_error") for _, tone in strongest])
        times = [time for time, _ in strongest]
        axes = panels[name]
        axes.plot(times, values, ".", color=colour)
        # The usual error sets the scale, not that of one undetermined window.
        low, high = axes.get_ylim()
        usual = np.nan_to_num(np.median(errors), posinf=0)
        axes.set_ylim(low - usual, high + usual)
        axes.vlines(times, values - errors, values + errors, colour, linewidth=0.6)
