"""The spectra of the data and the misfit, with the tones marked."""

import numpy as np
from matplotlib.axes import Axes

from nhfs_jax.plots.axes import DATA, FIT, MISFIT, frequency_label, legend
from nhfs_jax.report.result import Result, Term
from nhfs_jax.report.units import Units

_LABELLED_TONES = 8
_DEPTH = 1e-7  # of the spectrum's axis, below its highest point


def draw_spectrum(
    axes: Axes,
    result: Result,
    units: Units,
    heights: dict[Term, float],
    frequency: np.ndarray,
    data: np.ndarray,
    misfit: np.ndarray,
) -> None:
    tones = sorted(heights, key=lambda tone: -heights[tone])
    frequency = frequency * units.size
    axes.plot(frequency, data, color=DATA, linewidth=0.8, label="data")
    axes.plot(frequency, misfit, color=MISFIT, linewidth=0.6, alpha=0.7, label="misfit")
    marks = [tone.frequency * units.size for tone in tones], [heights[tone] for tone in tones]
    axes.plot(*marks, "o", color=FIT, markerfacecolor="none", label="tones")
    axes.set_title("Spectrum", loc="left")
    axes.set_xlabel(frequency_label(units), parse_math=False)
    axes.set_ylabel("amplitude")
    legend(axes)

    top = max([np.max(data, where=np.isfinite(data), initial=0), *marks[1]])
    if top > 0:
        floor = np.nanmedian(data) / 30
        axes.set_ylim(min([max(floor, top * _DEPTH), *(a / 3 for a in marks[1])]), top * 5)
        axes.set_yscale("log")
    # Tones far below the highest frequency would crowd into the left edge.
    highest = max(map(abs, marks[0]), default=0)
    width = max(np.abs(frequency).max(), highest)
    if tones and 3 * highest < width:
        width = max(3 * highest, min(width, 10 * units.size / result.span))
        axes.set_xlim(-width if isinstance(result.offset, complex) else -0.02 * width, width)
    labelled: list[float] = []
    for place in list(zip(*marks, strict=True))[:_LABELLED_TONES]:
        if all(abs(place[0] - other) > width / 10 for other in labelled):
            labelled.append(place[0])
            axes.annotate(f"{place[0]:.5g}", place, (5, 3), textcoords="offset points", color=FIT)
