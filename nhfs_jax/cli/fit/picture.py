"""The picture of --plot."""

import sys
from itertools import islice
from typing import Any

import numpy as np

from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.fit.units import shown_units
from nhfs_jax.plots.bands import MOST_SIGNALS, fits_figure, tracks_figure
from nhfs_jax.plots.library import signal_of
from nhfs_jax.plots.style import as_bytes, own_style


def picture(results: Results, file_format: str) -> bytes:
    batch, units = results.batch, shown_units(results.batch)
    signals, total = list(islice(results.by_signal(), MOST_SIGNALS)), batch.signal_count
    if total > MOST_SIGNALS:
        print(
            f"note: the plot shows the first {MOST_SIGNALS} signals; choose others with --column",
            file=sys.stderr,
        )
    if isinstance(batch, SampleBatch) and batch.hop:
        first = batch.recording.start_time
        extent = first, first + batch.recording.duration
        figure = tracks_figure(signals, total, batch.hop, extent, units)
    else:
        fits = [(result, _fitted_data(batch, k)) for k, (result,) in enumerate(signals)]
        figure = fits_figure(fits, total, units)
    with own_style():
        return as_bytes(figure, file_format, dpi=110)


def _fitted_data(batch: Batch, k: int) -> Any:
    data: Any = batch.data(np.array([k]))
    if isinstance(batch, SampleBatch):
        data = data.with_mask(batch.fitted(k))
    return signal_of(data, 0)
