"""One signal at uneven times with its fit, its misfit and its spectrum."""

from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from nhfs_jax.backend.in_numpy.calls import jit
from nhfs_jax.domains.in_time import bucket
from nhfs_jax.numerics.pairs import Complex
from nhfs_jax.numerics.uneven_fft import uneven_fft
from nhfs_jax.plots.axes import DATA, FIT, MISFIT, PARTS, label_time
from nhfs_jax.plots.fits import label_fit, observed_in
from nhfs_jax.plots.spectrum import draw_spectrum
from nhfs_jax.report.result import Result
from nhfs_jax.report.units import Units

_POINTS_A_CYCLE = 3
_MOST_LINE_POINTS = 4000


def draw_uneven(band: SubFigure, result: Result, series: Any, units: Units) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "folded"]])
    observed = observed_in(series) & np.isfinite(series.elapsed)
    t, data = series.elapsed[observed].astype(float), series.values[observed]
    x, misfit = units.clock.reading(result.start + t), data - result(t)

    label_time(units, panels["misfit"])
    panels["whole"].sharex(panels["misfit"])
    for (part, name, _), marker in zip(PARTS[: 1 + series.is_complex], ".x", strict=False):
        panels["whole"].plot(x, part(data), marker, color=DATA, markersize=4, label=name or "data")
        panels["whole"].plot(
            x, part(result(t)), marker, color=FIT, markersize=2, label=None if name else "fit"
        )
        panels["misfit"].plot(x, part(misfit), marker, color=MISFIT, markersize=3)
    label_fit(panels, result, "Data")
    _draw_folded(panels["folded"], result, t, misfit)
    if not len(t) or not 0 < result.span < np.inf:
        return

    weights = np.ones_like(t) if series.sigma is None else 1 / series.sigma[observed]
    weights = (weights / weights.max()) ** 2
    weights /= weights.sum()
    low, high = result.band or _band_around(result, series)
    if result.tones:  # no more than will be shown
        reach = max(3 * max(abs(tone.frequency) for tone in result.tones), 10 / result.span)
        low, high = max(low, -reach), max(min(high, reach), low + 10 / result.span)
    both = np.stack([data - result.baseline(t), misfit], axis=1) * weights[:, None]
    frequency, spectra = _amplitudes(both * (2 - series.is_complex), t, low, high, result.span)
    heights = {tone: weights @ tone.envelope(t) for tone in result.tones}
    draw_spectrum(panels["spectrum"], result, units, heights, frequency, *spectra.T)


def _band_around(result: Result, series: Any) -> tuple[float, float]:
    """The default band, widened to hold every tone."""
    ends = [*map(float, series.default_band), *(1.1 * tone.frequency for tone in result.tones)]
    return min(ends), max(ends)


def _draw_folded(axes: Axes, result: Result, t: np.ndarray, misfit: np.ndarray) -> None:
    """The data less all other terms, against the phase of the strongest tone."""
    axes.set_title("Folded on the strongest tone", loc="left")
    axes.set_xlabel("phase, in cycles")
    if tone := result.strongest_tone:
        phase, values = tone.frequency * t % 1, np.real(tone(t))
        axes.plot(phase, values + np.real(misfit), ".", color=DATA, markersize=4)
        axes.plot(phase, values, ".", color=FIT, markersize=2)


@jit
def _fourier_sums(values: Complex, turns: Any, *, count: int) -> Complex:
    return uneven_fft(values, turns, count)


def _amplitudes(
    values: np.ndarray, t: np.ndarray, low: float, high: float, span: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the Fourier sums of each column: the highest of each run of frequencies."""
    step = 1 / (_POINTS_A_CYCLE * span)
    wanted = int((high - low) / step) + 1
    count, size = bucket(wanted), np.abs(values).max() or 1.0
    turned = values / size * np.exp(-2j * np.pi * (low + step * (count // 2)) * t)[:, None]
    turns = np.broadcast_to(step * t[:, None], values.shape)
    with jax.enable_x64(True), jax.disable_jit():  # over many cycles, the turns need every digit
        sums = size * np.hypot(
            *_fourier_sums(Complex(turned.real, turned.imag), turns, count=count)
        )
    run = 1 + count // _MOST_LINE_POINTS
    firsts = np.arange(0, wanted - run + 1, run)
    return low + step * firsts, np.maximum.reduceat(sums[:wanted], firsts)
