"""The plot of a study: error against noise with the bound, and the hit rate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nhfs_jax.plots.axes import own_figure
from nhfs_jax.study.result import Parameters, Study

_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "rmse": ("RMSE over the hits", {"marker": "o", "markersize": 4, "linestyle": "none"}),
    "rmse_all": ("RMSE over all trials", {"linestyle": ":", "marker": "x", "markersize": 4}),
    "bound": ("Cramér-Rao bound", {"linewidth": 1, "marker": "_"}),
}
_COLOURS = 10  # in matplotlib's cycle; beyond them a legend could not tell the terms apart


def study_figure(study: Study) -> Figure:
    with own_figure(10, 10 if study.signal.damped else 7.5) as figure:
        _draw_study(figure, study)
    return figure


def _draw_study(figure: Figure, study: Study) -> None:
    names = [*Parameters._fields, *["decay"] * study.signal.damped]
    frequencies = np.atleast_2d(study.signal.frequency)[0]
    rows = (
        [names[:2], names[2:], ["hits", "hits"]]
        if study.signal.damped
        else [names[:2], [names[2], "hits"]]
    )
    panels = figure.subplot_mosaic(rows, sharex=True)  # type: ignore[arg-type]
    rate_axes = panels.pop("hits")
    order = np.argsort(study.noise)
    for name, axes in panels.items():
        for statistic, (_, style) in _STYLES.items():
            figures = getattr(getattr(study, statistic), name)[order]
            for term, errors in enumerate(np.moveaxis(figures, -1, 0)):  # a line for each channel
                shown = np.where(np.isfinite(errors) & (errors > 0), errors, np.nan)
                axes.plot(study.noise[order], shown, color=f"C{term}", **style)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
        axes.set_ylabel(f"{name} error" + (" (rad)" if name == "phase" else ""))
    draw_hit_rate(rate_axes, study, color="black")
    rate_axes.set_ylabel("hit rate (%), with its 95% interval")

    positive = study.noise[study.noise > 0]
    if len(positive) == len(study.noise):
        rate_axes.set_xscale("log")
    elif len(positive):  # a level of 0 needs a linear stretch
        rate_axes.set_xscale("symlog", linthresh=positive.min(), linscale=0.5)
        rate_axes.set_xlim(-0.2 * positive.min(), 1.3 * positive.max())
    for axes in figure.axes[-1 if study.signal.damped else 2 :]:
        axes.set_xlabel("noise (standard deviation)")

    keys = [Line2D([], [], color="grey", label=label, **style) for label, style in _STYLES.values()]
    if len(frequencies) <= _COLOURS:
        keys += [
            Line2D([], [], color=f"C{term}", linewidth=5, label=f"frequency {frequency:.6g}")
            for term, frequency in enumerate(frequencies)
        ]
    figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(f"{study.trials:,} trials at each level")


def draw_hit_rate(axes: Axes, study: Study, **style: Any) -> None:
    order = np.argsort(study.noise)
    rate = 100 * study.hit_rate[order]
    reach = np.abs(100 * study.hit_rate_interval[order].T - rate)
    axes.errorbar(
        study.noise[order], rate, reach, **{"marker": "o", "ms": 4, "capsize": 2, **style}
    )
    axes.set_ylim(-3, 103)
