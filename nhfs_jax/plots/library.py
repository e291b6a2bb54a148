"""The figures that the library offers. Only a call of these loads matplotlib."""

import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from nhfs_jax.model.data import Data
from nhfs_jax.model.fit import Fit
from nhfs_jax.plots.style import require_matplotlib

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nhfs_jax.study.result import Study
    from nhfs_jax.sweeps.result import Sweep


def plot(fit: Fit, data: Data, index: Any = ...) -> "Figure":
    """The figure of `nhfs-jax fit --plot`: the data with the fit, the misfit and the spectrum.

    Each signal of a batch gets a band of panels, up to the first 8. The figure is not one of
    `pyplot`'s, so it opens no window: call its `savefig`.

    Args:
        fit: a verb's result.
        data: the `Samples`, `Coefficients` or `Series` that were fitted.
        index: the signals to draw, as in `fit[index]`.

    Raises:
        ImportError: if matplotlib is not installed.
        ValueError: if the fit is not one of such data.
    """
    if not (isinstance(fit, Fit) and isinstance(data, Data)):
        raise TypeError(
            "plot takes a Fit, then its Samples, Coefficients or Series, not "
            f"{type(fit).__name__} and {type(data).__name__}"
        )
    require_matplotlib()
    from nhfs_jax.plots.bands import MOST_SIGNALS, fits_figure
    from nhfs_jax.report.printing import index_name
    from nhfs_jax.report.result import Result, on_host
    from nhfs_jax.report.units import Units

    host = on_host(fit)
    batch, owners = host.batch_shape, _owners(host, data)
    chosen = np.arange(math.prod(batch)).reshape(batch)[index].ravel()
    if not chosen.size:
        raise ValueError("there is no signal to plot")
    signals = []
    for k in chosen[:MOST_SIGNALS]:
        place = np.unravel_index(k, batch)
        own = np.unravel_index(owners[place], data.batch_shape)
        one = signal_of(data, own)
        origin = np.broadcast_to(getattr(data, "origin", 0), data.batch_shape)[own]
        facts = {"name": index_name(place), "start": float(origin), "span": float(one.window)}
        signals.append((Result.of(host, None, place, **facts), one))
    return fits_figure(signals, chosen.size, Units())


def plot_study(study: "Study", ax: Any) -> "Figure":
    require_matplotlib()
    from nhfs_jax.plots.study import study_figure

    return study_figure(study, ax)


def plot_sweep(sweep: "Sweep", names: list[str], x: str, ax: Any) -> "Figure":
    require_matplotlib()
    from nhfs_jax.plots.sweep import sweep_figure

    return sweep_figure(sweep, names, x, ax)


def signal_of(data: Data, index: Any) -> Any:
    """The data of one signal, in NumPy arrays."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], data)


def _owners(fit: Fit, data: Data) -> np.ndarray:
    """For each fit, the number of its signal. Several fits may share one, as in `refine`."""
    if fit.signal.is_complex != data.is_complex:
        kinds = ("complex", "real") if data.is_complex else ("real", "complex")
        raise ValueError("the data are of {} signals, but the fit is of {} ones".format(*kinds))
    numbers = np.arange(math.prod(data.batch_shape)).reshape(data.batch_shape)
    try:
        return np.broadcast_to(numbers, fit.batch_shape)
    except ValueError:
        raise ValueError(
            f"the fit has the batch shape {fit.batch_shape}, but the data have {data.batch_shape}: "
            "pass both whole, and choose signals with plot(fit, data, index)"
        ) from None
