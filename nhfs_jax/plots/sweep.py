"""The plot of a sweep: scores against one axis, with a panel for each value of the others."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nhfs_jax.plots.axes import own_figure
from nhfs_jax.sweeps.result import Sweep

_MOST_PANELS, _PANELS_IN_ROW = 36, 4
_TITLES = {
    "snr": "SNR (dB)",
    "rmse": "RMSE of the frequency",
    "squared_error": "mean squared error of the frequency",
    "resolved": "probability of resolution",
    "hit": "hit rate",
}


def sweep_figure(sweep: Sweep, names: list[str], x: str, ax: Any) -> Figure:
    others = {name: values for name, values in sweep.grid.items() if name != x}
    places = range(_panel_count(others))
    count = len(places) * len(names)
    if ax is not None:
        if len(panels := np.ravel(ax)) != count:
            raise ValueError(
                f"ax needs {count} Axes, one for each value of {' and '.join(others)}, "
                f"not {len(panels)}"
            )
        _draw(sweep, names, x, others, panels)
        return panels[0].figure
    columns = min(len(places), _PANELS_IN_ROW)
    rows = -(-len(places) // columns)
    with own_figure(1.2 + 3 * columns, 0.3 + 2.7 * rows * len(names)) as figure:
        grid = figure.subplots(rows * len(names), columns, sharex=True, sharey="row", squeeze=False)
        by_score = grid.reshape(len(names), -1)
        for spare in by_score[:, len(places) :].flat:
            spare.remove()
        _draw(sweep, names, x, others, by_score[:, : len(places)].ravel())
    return figure


def _panel_count(others: dict[str, np.ndarray]) -> int:
    if (count := math.prod(map(len, others.values()))) > _MOST_PANELS:
        raise ValueError(
            f"{' and '.join(others)} would take {count:,} panels, but a plot has at most "
            f"{_MOST_PANELS}: draw from table(), or against another axis"
        )
    return count


def _draw(
    sweep: Sweep, names: list[str], x: str, others: dict[str, np.ndarray], panels: Any
) -> None:
    along, axes = 1 + list(sweep.grid).index(x), iter(panels)
    order = np.argsort(sweep.grid[x], kind="stable")
    for name in names:
        figures = [np.moveaxis(y, along, 1)[:, order] for y in _figures(sweep, name)]
        for k, place in enumerate(np.ndindex(*map(len, others.values()))):
            panel, own = next(axes), [y[:, :, *place] for y in figures]
            _draw_panel(panel, sweep.solvers, sweep.grid[x][order].astype(float), *own)
            if name in ("rmse", "squared_error", "bound") and np.any(own[0] > 0):
                panel.set_yscale("log")
            if x == "noise" and sweep.grid[x].min() > 0:
                panel.set_xscale("log")
            values = zip(others.items(), place, strict=True)
            if others:
                panel.set_title(
                    ", ".join(f"{y} = {z[j]:g}" for (y, z), j in values), parse_math=False
                )
            panel.set_xlabel(_TITLES.get(x, x), parse_math=False)
            if k % _PANELS_IN_ROW == 0:
                panel.set_ylabel(_TITLES.get(name, name), parse_math=False)
            if k == 0:
                panel.legend(frameon=False)


def _figures(sweep: Sweep, name: str) -> list[np.ndarray]:
    """The mean, the ends of its interval, and the bound if it applies."""
    is_root = name not in sweep.is_boolean
    score = "squared_error" if is_root else name
    figures = [sweep.mean[score], *np.moveaxis(sweep.interval[score], -1, 0)]
    if score == "squared_error":
        figures[1] = np.maximum(figures[1], figures[0] / 100)  # a log axis has no room for 0
        figures.append(sweep.mean["bound"])
    return [np.sqrt(x) for x in figures] if is_root else figures


def _draw_panel(panel: Axes, solvers: tuple[str, ...], x: np.ndarray, *figures: np.ndarray) -> None:
    for k, (solver, mean, low, high) in enumerate(zip(solvers, *figures[:3], strict=True)):
        panel.plot(x, mean, "o-", markersize=3, color=f"C{k}", label=solver)
        panel.fill_between(x, low, high, color=f"C{k}", alpha=0.2, linewidth=0)
    for bounds in figures[3:]:
        is_common = all(np.allclose(y, bounds[0], 0.02, 0, equal_nan=True) for y in bounds)
        for k, bound in enumerate(bounds[:1] if is_common else bounds):
            label = None if k else "Cramér-Rao bound"
            panel.plot(x, bound, "--", color="black" if is_common else f"C{k}", label=label)
