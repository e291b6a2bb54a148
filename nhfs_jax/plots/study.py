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


def study_figure(study: Study, ax: Any = None) -> Figure:
    names = [*Parameters._fields, *["decay"] * study.signal.damped]
    if ax is not None:
        roles = ["frequency", "hits", *(name for name in names if name != "frequency")]
        if not 1 <= len(given := np.ravel(ax)) <= len(roles):
            raise ValueError(f"ax needs 1 to {len(roles)} Axes, for {', '.join(roles)}")
        keys = _draw_study(study, dict(zip(roles, given, strict=False)), given)
        given[0].legend(handles=keys, frameon=False)
        return given[0].figure
    rows: Any = [names[:2], [names[2], "hits"]]
    if study.signal.damped:
        rows = [names[:2], names[2:], ["hits", "hits"]]
    with own_figure(10, 10 if study.signal.damped else 7.5) as figure:
        panels = figure.subplot_mosaic(rows, sharex=True)
        keys = _draw_study(study, panels, [panels[name] for name in rows[-1]])
        figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False)
        figure.suptitle(f"{study.trials:,} trials at each level")
    return figure


def _draw_study(study: Study, panels: dict[Any, Axes], labelled: Any) -> list[Line2D]:
    """It gives the keys of a legend. Only the `labelled` panels name the noise."""
    frequencies = np.atleast_2d(study.signal.frequency)[0]
    order = np.argsort(study.noise)
    for name, axes in panels.items():
        if name == "hits":
            draw_hit_rate(axes, study, color="black")
            axes.set_ylabel("hit rate (%), with its 95% interval")
            continue
        for statistic, (_, style) in _STYLES.items():
            figures = getattr(getattr(study, statistic), name)[order]
            for term, errors in enumerate(np.moveaxis(figures, -1, 0)):  # a line for each channel
                shown = np.where(np.isfinite(errors) & (errors > 0), errors, np.nan)
                axes.plot(study.noise[order], shown, color=f"C{term}", **style)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
        axes.set_ylabel(f"{name} error" + (" (rad)" if name == "phase" else ""))

    positive = study.noise[study.noise > 0]
    for axes in labelled:
        if len(positive) == len(study.noise):
            axes.set_xscale("log")
        elif len(positive):  # a level of 0 needs a linear stretch
            axes.set_xscale("symlog", linthresh=positive.min(), linscale=0.5)
            axes.set_xlim(-0.2 * positive.min(), 1.3 * positive.max())
        axes.set_xlabel("noise (standard deviation)")

    keys = [Line2D([], [], color="grey", label=label, **style) for label, style in _STYLES.values()]
    if len(frequencies) <= _COLOURS:
        keys += [
            Line2D([], [], color=f"C{term}", linewidth=5, label=f"frequency {frequency:.6g}")
            for term, frequency in enumerate(frequencies)
        ]
    return keys


def draw_hit_rate(axes: Axes, study: Study, **style: Any) -> None:
    order = np.argsort(study.noise)
    rate = 100 * study.hit_rate[order]
    reach = np.abs(100 * study.hit_rate_interval[order].T - rate)
    axes.errorbar(
        study.noise[order], rate, reach, **{"marker": "o", "ms": 4, "capsize": 2, **style}
    )
    axes.set_ylim(-3, 103)
