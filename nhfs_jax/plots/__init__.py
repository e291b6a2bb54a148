"""Pictures of fits and tracks. Only this package imports matplotlib."""

import io
import sys
import warnings
from collections.abc import Callable
from itertools import groupby, islice
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from nhfs_jax.cli.fit.batch import CoefficientBatch
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.fit.uneven_batch import UnevenBatch
from nhfs_jax.files import printable
from nhfs_jax.plots.fits import draw_coefficients, draw_samples
from nhfs_jax.plots.tracks import draw_tracks
from nhfs_jax.plots.uneven import draw_uneven

_MOST_SIGNALS = 8
_SIZE = (12, 5.5)  # inches for each signal
_STYLE = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.useoffset": False,
    "agg.path.chunksize": 10_000,
}


def picture(results: Results, file_format: str) -> bytes:
    """One band of panels for each signal."""
    batch = results.batch
    by_signal = (list(fits) for _, fits in groupby(results, key=lambda result: result.name))
    signals = list(islice(by_signal, _MOST_SIGNALS))
    if next(by_signal, None):
        print(
            f"note: the plot shows the first {_MOST_SIGNALS} signals; choose others with --column",
            file=sys.stderr,
        )
    draw: Callable[[Any, Any, int, Any], None] = draw_tracks if batch.hop else draw_samples
    if isinstance(batch, CoefficientBatch):
        draw = draw_coefficients
    elif isinstance(batch, UnevenBatch) and not batch.hop:
        draw = draw_uneven

    content = io.BytesIO()
    # The user's own style may send names through TeX.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((_SIZE[0], _SIZE[1] * len(signals)), layout="constrained")
        bands = figure.subfigures(len(signals), squeeze=False)[:, 0]
        for k, (band, fits) in enumerate(zip(bands, signals, strict=True)):
            statuses = ", ".join(dict.fromkeys(fit.status.name for fit in fits))
            title = f"{printable(fits[0].name)[:80]}: {statuses}"
            band.suptitle(title, parse_math=False, fontweight="bold")
            with np.errstate(all="ignore"):  # A failed signal is drawn too, infinities and all.
                draw(band, batch, k, fits if batch.hop else fits[0])
        figure.savefig(content, format=file_format, dpi=110)
    return content.getvalue()
