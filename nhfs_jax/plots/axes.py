"""What the pictures share: colours, legends, and the axes of time and frequency."""

import numpy as np
from matplotlib.axes import Axes

from nhfs_jax.report.units import LONGEST_NAME, Units

DATA, FIT, MISFIT = "#555555", "#d55e00", "#0072b2"
PARTS = (np.real, "", "-"), (np.imag, "imaginary", ":")


def label_time(units: Units, *panels: Axes) -> None:
    for axes in panels:
        axes.set_xlabel(units.clock.title, parse_math=False)
        axes.locator_params(axis="x", nbins=7)


def frequency_label(units: Units) -> str:
    return f"frequency ({units.frequency[:LONGEST_NAME]})"


def legend(axes: Axes) -> None:
    """Put it above the panel, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
