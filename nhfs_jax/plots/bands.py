"""A figure with a band of panels for each signal."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from nhfs_jax.files import printable
from nhfs_jax.model.data import Coefficients, Data
from nhfs_jax.model.series import Series
from nhfs_jax.plots.axes import own_figure
from nhfs_jax.plots.fits import draw_coefficients, draw_samples
from nhfs_jax.plots.tracks import draw_tracks
from nhfs_jax.plots.uneven import draw_uneven
from nhfs_jax.report.result import Result
from nhfs_jax.report.units import Units

MOST_SIGNALS = 8
_SIZE = (12, 5.5)  # inches for each signal


def fits_figure(signals: Sequence[tuple[Result, Data]], total: int, units: Units) -> Figure:
    """For the first of `total` signals, each with its own data."""

    def draw(band: SubFigure, k: int) -> None:
        result, data = signals[k]
        if isinstance(data, Coefficients):
            draw_coefficients(band, result, data, units)
        else:
            (draw_uneven if isinstance(data, Series) else draw_samples)(band, result, data, units)

    return _figure([[result] for result, _ in signals], total, draw)


def tracks_figure(
    signals: Sequence[list[Result]],
    total: int,
    hop: float,
    extent: tuple[float, float],
    units: Units,
) -> Figure:
    """Likewise for the windows of each signal, within the times of `extent`."""
    return _figure(
        signals, total, lambda band, k: draw_tracks(band, signals[k], hop, extent, units)
    )


def _figure(signals: Sequence[list[Result]], total: int, draw: Callable[..., Any]) -> Figure:
    # A failed signal is drawn too, infinities and all.
    with own_figure(_SIZE[0], _SIZE[1] * len(signals)) as figure, np.errstate(all="ignore"):
        if total > len(signals):
            figure.suptitle(f"The first {len(signals)} of {total:,} signals")
        bands = figure.subfigures(len(signals), squeeze=False)[:, 0]
        for k, (band, fits) in enumerate(zip(bands, signals, strict=True)):
            name = printable(fits[0].name)[:80]
            statuses = ", ".join(dict.fromkeys(fit.status.name for fit in fits))
            title = f"{name}: {statuses}" if name else statuses
            band.suptitle(title, parse_math=False, fontweight="bold")
            draw(band, k)
    return figure
