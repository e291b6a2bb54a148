"""The tones of one signal, window by window."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure

from nhfs_jax.plots.axes import DATA, FIT, MISFIT, frequency_label, label_time
from nhfs_jax.report.result import Result
from nhfs_jax.report.split_tones import with_whole_tones
from nhfs_jax.report.tracks import notable, runs_of, tracks_of
from nhfs_jax.report.units import Units


def draw_tracks(
    band: SubFigure, windows: list[Result], hop: float, extent: tuple[float, float], units: Units
) -> None:
    panels = band.subplot_mosaic([["all", "frequency"], ["all", "amplitude"]], sharex=True)
    label_time(units, panels["all"], panels["amplitude"])

    def middle(window: Result) -> float:
        return units.clock.reading(window.start + window.span / 2)

    panels["all"].set_title("All tones, at the middle of each window", loc="left")
    panels["frequency"].set_title("The strongest tone", loc="left")
    for name in ("all", "frequency"):
        panels[name].set_ylabel(frequency_label(units), parse_math=False)
    panels["all"].set_xlim(*map(units.clock.reading, extent))
    panels["amplitude"].set_ylabel("amplitude")

    points = [(t.amplitude, t.frequency * units.size, middle(w)) for w in windows for t in w.tones]
    points = [point for point in points if point[0] > 0]  # The colours are logarithmic.
    if not points:
        return
    amplitude, frequency, time = np.array(sorted(points)).T  # The strongest are drawn last.
    dots = panels["all"].scatter(time, frequency, 12, amplitude, cmap="viridis_r", norm=LogNorm())
    panels["all"].set_ylim(1.08 * min(frequency.min(), 0), 1.08 * max(frequency.max(), 0))
    band.colorbar(dots, ax=panels["all"], label="amplitude")
    windows = list(map(with_whole_tones, windows))
    for track in notable(tracks_of(windows, hop), windows, hop):
        path = [(middle(x.window), x.tone.frequency * units.size) for x in track.points]
        gaps = np.cumsum([len(run) for run in runs_of(track.windows, hop)])
        panels["all"].plot(*np.insert(path, gaps, np.nan, 0).T, color=DATA, lw=0.5, zorder=0.9)

    strongest = [(middle(w), tone) for w in windows if (tone := w.strongest_tone)]
    if not strongest:
        return
    for name, colour, size in (("frequency", FIT, units.size), ("amplitude", MISFIT, 1)):
        values = size * np.array([getattr(tone, name) for _, tone in strongest])
        errors = size * np.array([getattr(tone, f"{name}_error") for _, tone in strongest])
        times = [time for time, _ in strongest]
        axes = panels[name]
        axes.plot(times, values, ".", color=colour)
        # The usual error sets the scale, not that of one undetermined window.
        low, high = axes.get_ylim()
        usual = np.nan_to_num(np.median(errors), posinf=0)
        axes.set_ylim(low - usual, high + usual)
        axes.vlines(times, values - errors, values + errors, colour, linewidth=0.6)
