"""What the pictures share: their style, colours, legends, and the axes of time and frequency."""

import contextlib
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nhfs_jax.plots.style import own_style
from nhfs_jax.report.units import LONGEST_NAME, Units

DATA, FIT, MISFIT = "#555555", "#d55e00", "#0072b2"
PARTS = (np.real, "", "-"), (np.imag, "imaginary", ":")


@contextlib.contextmanager
def own_figure(width: float, height: float) -> Iterator[Figure]:
    """One that is drawn on in our style. The sizes are in inches."""
    with own_style():
        figure = Figure((width, height), layout="constrained")
        yield figure
        for axes in figure.axes:  # Ticks are made only when it is saved, in the style of then.
            axes.tick_params(which="both", labelsize=axes.xaxis.label.get_fontsize())


def label_time(units: Units, *panels: Axes) -> None:
    for axes in panels:
        axes.set_xlabel(units.clock.title, parse_math=False)
        axes.locator_params(axis="x", nbins=7)


def frequency_label(units: Units) -> str:
    return f"frequency ({units.frequency[:LONGEST_NAME]})"


def legend(axes: Axes) -> None:
    """Put it above the panel, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
