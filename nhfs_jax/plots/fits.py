"""One signal with its fit, its misfit and its spectrum."""

import math
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from nhfs_jax.model.data import Coefficients
from nhfs_jax.model.signal import Signal
from nhfs_jax.plots.axes import DATA, FIT, MISFIT, PARTS, label_time, legend
from nhfs_jax.plots.spectrum import draw_spectrum
from nhfs_jax.report.result import Result
from nhfs_jax.report.units import Units

_CLOSE_UP_CYCLES = 6
_CLOSE_UP_SAMPLES = (24, 4000)


def draw_samples(band: SubFigure, result: Result, samples: Any, units: Units) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "close"]])
    step, length, observed = float(samples.step), len(samples.values), observed_in(samples)
    t = step * np.arange(length)
    gap = complex(np.nan, np.nan) if samples.is_complex else np.nan
    data, fitted = np.where(observed, samples.values, gap), result(t)

    label_time(units, panels["misfit"], panels["close"])
    x = units.clock.reading(result.start + t)
    panels["whole"].sharex(panels["misfit"])
    parts = PARTS[: 1 + samples.is_complex]
    for part, name, line in parts:
        panels["whole"].plot(x, part(data), line, color=DATA, label=name or "data")
        panels["whole"].plot(
            x, part(fitted), line, color=FIT, alpha=0.75, label=None if name else "fit"
        )
        panels["misfit"].plot(x, part(data - fitted), line, color=MISFIT, linewidth=0.7)
    _draw_envelope(panels["whole"], result, t, x)
    label_fit(panels, result, "Data")

    near = _close_up(result, observed, step)
    fine = np.linspace(t[near][0], t[near][-1], 2000)
    for (part, _, line), marker in zip(parts, ".x", strict=False):
        panels["close"].plot(x[near], part(data[near]), marker, color=DATA, markersize=4)
        panels["close"].plot(
            units.clock.reading(result.start + fine), part(result(fine)), line, color=FIT
        )
    panels["close"].set_title("Close-up", loc="left")

    # Left in, the offset and the trend would bury the tones.
    window = _window(observed, _decays(result))
    spectra = _amplitudes(data - result.baseline(t), window), _amplitudes(data - fitted, window)
    frequency = np.fft.rfftfreq(2 * length, step)
    if samples.is_complex:
        frequency = np.fft.fftshift(np.fft.fftfreq(2 * length, step))
    heights = {tone: window @ tone.envelope(t) for tone in result.tones}
    draw_spectrum(panels["spectrum"], result, units, heights, frequency, *spectra)


def draw_coefficients(band: SubFigure, result: Result, given: Coefficients, units: Units) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "signal"]])
    order = np.argsort(given.indices)
    indices, data = given.indices[order], np.asarray(given.values)[order]
    fitted = (indices == 0) * complex(result.offset)
    if result.terms:
        names = ["amplitude", "frequency", "phase", "kind", *["decay"] * _decays(result)]
        terms: Any = {name: [getattr(term, name) for term in result.terms] for name in names}
        with jax.disable_jit():
            fitted += np.asarray(Signal(**terms).coefficients(indices, result.span))

    for part, name, marker, line in ((np.real, "real", "o", "-"), (np.imag, "imaginary", "x", ":")):
        panels["whole"].plot(indices, part(data), marker, color=DATA, markersize=4, label=name)
        panels["whole"].plot(indices, part(fitted), line, color=FIT, label="fit")
        panels["misfit"].plot(indices, part(data - fitted), marker, color=MISFIT, markersize=4)
    label_fit(panels, result, "Coefficients")
    panels["misfit"].set_xlabel("index")

    t = np.linspace(0, result.span, 4000)
    for part, _, line in PARTS[: 1 + given.is_complex]:
        panels["signal"].plot(t, part(result(t)), line, color=FIT)
    _draw_envelope(panels["signal"], result, t, t)
    panels["signal"].set_title("The recovered signal", loc="left")
    panels["signal"].set_xlabel("time")

    place, factor = (indices, 1) if given.is_complex else (np.abs(indices), 2)
    rising = np.argsort(place)
    spectra = factor * np.abs(data[rising]), factor * np.abs(data - fitted)[rising]
    heights = {tone: tone.envelope(t).mean() for tone in result.tones}
    frequency = place[rising] / result.span
    draw_spectrum(panels["spectrum"], result, units, heights, frequency, *spectra)


def label_fit(panels: dict[str, Axes], result: Result, data_name: str) -> None:
    panels["whole"].set_title(f"{data_name} and fit", loc="left")
    legend(panels["whole"])
    panels["misfit"].set_title(f"Misfit, root mean square {result.residual:.4g}", loc="left")


def observed_in(data: Any) -> np.ndarray:
    """Which values in time can be drawn."""
    return np.isfinite(data.values) & (True if data.mask is None else data.mask)


def _decays(result: Result) -> bool:
    return any(term.decay for term in result.terms)


def _draw_envelope(axes: Axes, result: Result, t: np.ndarray, x: np.ndarray) -> None:
    """The bounds that the tones keep within, about the other terms."""
    if _decays(result) and result.tones:
        middle = np.real(result(t) - sum(tone(t) for tone in result.tones))
        reach = sum(tone.envelope(t) for tone in result.tones)
        axes.plot(x, middle + reach, "--", color="black", linewidth=0.7, label="envelope")
        axes.plot(x, middle - reach, "--", color="black", linewidth=0.7)


def _close_up(result: Result, observed: np.ndarray, step: float) -> slice:
    """A few cycles of the strongest tone, from the middle on, or from the start if it decays."""
    tone = result.strongest_tone
    wanted = _CLOSE_UP_CYCLES / (abs(tone.frequency) * step) if tone else 0
    if tone and tone.decay > 0:  # it may be gone within one cycle
        wanted = min(wanted, 1 / (tone.decay * step))
    count = math.ceil(np.clip(wanted, *_CLOSE_UP_SAMPLES))
    middle = 0 if tone and tone.decay > 0 else len(observed) // 2
    first = max(0, min(middle + int(np.argmax(observed[middle:])), len(observed) - count))
    return slice(first, first + count)


def _window(observed: np.ndarray, decays: bool) -> np.ndarray:
    """Hann's, with the sum 1. A decay is strongest at the start, so it gets the falling half."""
    first, stop = np.argmax(observed), len(observed) - np.argmax(observed[::-1])
    count = int(stop - first)
    taper = np.hanning(count * (1 + decays) + 2)[-count - 1 : -1]
    window = np.pad(taper, (first, len(observed) - stop)) * observed
    return window / window.sum()


def _amplitudes(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    """A spectrum in which an undamped tone's peak is as high as its amplitude."""
    weighted = np.where(window > 0, values * window, 0)
    if np.iscomplexobj(values):
        return np.abs(np.fft.fftshift(np.fft.fft(weighted, 2 * len(values))))
    return 2 * np.abs(np.fft.rfft(weighted, 2 * len(values)))
