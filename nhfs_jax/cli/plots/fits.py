"""One signal with its fit, its misfit and its spectrum."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from nhfs_jax import Signal
from nhfs_jax.cli.batch import Batch, CoefficientBatch, SampleBatch
from nhfs_jax.cli.plots.axes import DATA, FIT, MISFIT, TimeAxis, frequency_label
from nhfs_jax.cli.results import Result

_CLOSE_UP_CYCLES = 6
_CLOSE_UP_SAMPLES = (24, 4000)
_LABELLED_TONES = 8
_DEPTH = 1e-7  # of the spectrum's axis, below its highest point


def draw_samples(band: SubFigure, batch: SampleBatch, k: int, result: Result) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "close"]])
    recording = batch.recording
    t = recording.step * np.arange(batch.length)
    observed = recording.mask[k] & np.isfinite(recording.values[k])
    data, fitted = np.where(observed, recording.values[k], np.nan), result(t)

    time = TimeAxis.of(batch)
    time.label(panels["misfit"], panels["close"])
    x = time.position(t)
    panels["whole"].sharex(panels["misfit"])
    panels["whole"].plot(x, data, color=DATA, label="data")
    panels["whole"].plot(x, fitted, color=FIT, alpha=0.75, label="fit")
    panels["whole"].set_title("Data and fit", loc="left")
    _legend(panels["whole"])
    panels["misfit"].plot(x, data - fitted, color=MISFIT, linewidth=0.7)
    panels["misfit"].set_title(f"Misfit, root mean square {result.residual:.4g}", loc="left")

    part = _close_up(result, observed, recording.step)
    fine = np.linspace(t[part][0], t[part][-1], 2000)
    panels["close"].plot(x[part], data[part], ".", color=DATA, markersize=4)
    panels["close"].plot(time.position(fine), result(fine), color=FIT)
    panels["close"].set_title("Close-up", loc="left")

    # Left in, the offset and the trend would bury the tones.
    spectra = _amplitudes(data - result.baseline(t)), _amplitudes(data - fitted)
    frequency = np.fft.rfftfreq(2 * batch.length, recording.step)
    _draw_spectrum(panels["spectrum"], batch, result, frequency, *spectra)


def draw_coefficients(band: SubFigure, batch: CoefficientBatch, k: int, result: Result) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "signal"]])
    order = np.argsort(batch.coefficients.indices)
    indices, data = batch.coefficients.indices[order], batch.coefficients.values[k, order]
    fitted = (indices == 0) * complex(result.offset)
    if result.terms:
        kind, frequency, amplitude, phase = np.array(result.terms)[:, :4].T
        signal = Signal(amplitude, frequency, phase, kind.astype(int))
        fitted += np.asarray(signal.coefficients(indices, batch.span))

    for part, name, marker, line in ((np.real, "real", "o", "-"), (np.imag, "imaginary", "x", ":")):
        panels["whole"].plot(indices, part(data), marker, color=DATA, markersize=4, label=name)
        panels["whole"].plot(indices, part(fitted), line, color=FIT, label="fit")
        panels["misfit"].plot(indices, part(data - fitted), marker, color=MISFIT, markersize=4)
    panels["whole"].set_title("Coefficients and fit", loc="left")
    _legend(panels["whole"])
    panels["misfit"].set_title(f"Misfit, root mean square {result.residual:.4g}", loc="left")
    panels["misfit"].set_xlabel("index")

    t = np.linspace(0, batch.span, 4000)
    panels["signal"].plot(t, result(t), color=FIT)
    panels["signal"].set_title("The recovered signal", loc="left")
    panels["signal"].set_xlabel("time")

    rising = np.argsort(np.abs(indices))
    spectra = 2 * np.abs(data[rising]), 2 * np.abs(data - fitted)[rising]
    frequency = np.abs(indices[rising]) / batch.span
    _draw_spectrum(panels["spectrum"], batch, result, frequency, *spectra)


def _close_up(result: Result, observed: np.ndarray, step: float) -> slice:
    """A few cycles of the strongest tone, from the first observed sample past the middle."""
    tone = result.strongest_tone
    wanted = _CLOSE_UP_CYCLES / (tone.frequency * step) if tone else 0
    count = math.ceil(np.clip(wanted, *_CLOSE_UP_SAMPLES))
    middle = len(observed) // 2
    first = max(0, min(middle + int(np.argmax(observed[middle:])), len(observed) - count))
    return slice(first, first + count)


def _amplitudes(values: np.ndarray) -> np.ndarray:
    """A spectrum, under a Hann window, in which a tone's peak is as high as its amplitude."""
    observed = np.isfinite(values)
    first, stop = np.argmax(observed), len(values) - np.argmax(observed[::-1])
    window = np.pad(np.hanning(stop - first + 2)[1:-1], (first, len(values) - stop)) * observed
    weighted = np.where(window > 0, values * window, 0)
    return 2 * np.abs(np.fft.rfft(weighted, 2 * len(values))) / window.sum()


def _draw_spectrum(
    axes: Axes,
    batch: Batch,
    result: Result,
    frequency: np.ndarray,
    data: np.ndarray,
    misfit: np.ndarray,
) -> None:
    tones = sorted(result.tones, key=lambda tone: -tone.amplitude)
    axes.plot(frequency, data, color=DATA, linewidth=0.8, label="data")
    axes.plot(frequency, misfit, color=MISFIT, linewidth=0.6, alpha=0.7, label="misfit")
    marks = [tone.frequency for tone in tones], [tone.amplitude for tone in tones]
    axes.plot(*marks, "o", color=FIT, markerfacecolor="none", label="tones")
    axes.set_title("Spectrum", loc="left")
    axes.set_xlabel(frequency_label(batch), parse_math=False)
    axes.set_ylabel("amplitude")
    _legend(axes)

    top = max([np.max(data, where=np.isfinite(data), initial=0), *marks[1]])
    if top > 0:
        floor = np.nanmedian(data) / 30
        axes.set_ylim(min([max(floor, top * _DEPTH), *(a / 3 for a in marks[1])]), top * 5)
        axes.set_yscale("log")
    # Tones far below the highest frequency would crowd into the left edge.
    width = max([frequency[-1], *marks[0]])
    if tones and 3 * max(marks[0]) < width:
        width = max(3 * max(marks[0]), min(width, 10 / batch.span))
        axes.set_xlim(-0.02 * width, width)
    labelled: list[float] = []
    for tone in tones[:_LABELLED_TONES]:
        if all(abs(tone.frequency - other) > width / 10 for other in labelled):
            labelled.append(tone.frequency)
            place = tone.frequency, tone.amplitude
            axes.annotate(f"{place[0]:.5g}", place, (5, 3), textcoords="offset points", color=FIT)


def _legend(axes: Axes) -> None:
    """Put it above the panel, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
