"""One signal with its fit, its misfit and its spectrum."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from nhfs_jax import Signal
from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch, SampleBatch
from nhfs_jax.cli.fit.results import Result, Term
from nhfs_jax.plots.axes import DATA, FIT, MISFIT, TimeAxis, frequency_label

_CLOSE_UP_CYCLES = 6
_CLOSE_UP_SAMPLES = (24, 4000)
_LABELLED_TONES = 8
PARTS = (np.real, "", "-"), (np.imag, "imaginary", ":")
_DEPTH = 1e-7  # of the spectrum's axis, below its highest point


def draw_samples(band: SubFigure, batch: SampleBatch, k: int, result: Result) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "close"]])
    recording = batch.recording
    t = recording.step * np.arange(batch.length)
    observed = batch.fitted(k) & np.isfinite(recording.values[k])
    data, fitted = np.where(observed, recording.values[k], np.nan), result(t)

    time = TimeAxis.of(batch)
    time.label(panels["misfit"], panels["close"])
    x = time.position(t)
    panels["whole"].sharex(panels["misfit"])
    parts = PARTS[: 1 + batch.is_complex]
    for part, name, line in parts:
        panels["whole"].plot(x, part(data), line, color=DATA, label=name or "data")
        panels["whole"].plot(
            x, part(fitted), line, color=FIT, alpha=0.75, label=None if name else "fit"
        )
        panels["misfit"].plot(x, part(data - fitted), line, color=MISFIT, linewidth=0.7)
    _draw_envelope(panels["whole"], result, t, x)
    panels["whole"].set_title("Data and fit", loc="left")
    legend(panels["whole"])
    panels["misfit"].set_title(f"Misfit, root mean square {result.residual:.4g}", loc="left")

    near = _close_up(result, observed, recording.step)
    fine = np.linspace(t[near][0], t[near][-1], 2000)
    for (part, _, line), marker in zip(parts, ".x", strict=False):
        panels["close"].plot(x[near], part(data[near]), marker, color=DATA, markersize=4)
        panels["close"].plot(time.position(fine), part(result(fine)), line, color=FIT)
    panels["close"].set_title("Close-up", loc="left")

    # Left in, the offset and the trend would bury the tones.
    window = _window(observed, _decays(result))
    spectra = _amplitudes(data - result.baseline(t), window), _amplitudes(data - fitted, window)
    frequency = np.fft.rfftfreq(2 * batch.length, recording.step)
    if batch.is_complex:
        frequency = np.fft.fftshift(np.fft.fftfreq(2 * batch.length, recording.step))
    heights = {tone: window @ tone.envelope(t) for tone in result.tones}
    draw_spectrum(panels["spectrum"], batch, heights, frequency, *spectra)


def draw_coefficients(band: SubFigure, batch: CoefficientBatch, k: int, result: Result) -> None:
    panels = band.subplot_mosaic([["whole", "spectrum"], ["misfit", "signal"]])
    order = np.argsort(batch.coefficients.indices)
    indices, data = batch.coefficients.indices[order], batch.coefficients.values[k, order]
    fitted = (indices == 0) * complex(result.offset)
    if result.terms:
        terms = Term(*map(np.array, zip(*result.terms, strict=True)))  # type: ignore[arg-type]
        decay = terms.decay if _decays(result) else None
        signal = Signal(terms.amplitude, terms.frequency, terms.phase, terms.kind, decay=decay)
        fitted += np.asarray(signal.coefficients(indices, batch.span))

    for part, name, marker, line in ((np.real, "real", "o", "-"), (np.imag, "imaginary", "x", ":")):
        panels["whole"].plot(indices, part(data), marker, color=DATA, markersize=4, label=name)
        panels["whole"].plot(indices, part(fitted), line, color=FIT, label="fit")
        panels["misfit"].plot(indices, part(data - fitted), marker, color=MISFIT, markersize=4)
    panels["whole"].set_title("Coefficients and fit", loc="left")
    legend(panels["whole"])
    panels["misfit"].set_title(f"Misfit, root mean square {result.residual:.4g}", loc="left")
    panels["misfit"].set_xlabel("index")

    t = np.linspace(0, batch.span, 4000)
    for part, _, line in PARTS[: 1 + batch.is_complex]:
        panels["signal"].plot(t, part(result(t)), line, color=FIT)
    _draw_envelope(panels["signal"], result, t, t)
    panels["signal"].set_title("The recovered signal", loc="left")
    panels["signal"].set_xlabel("time")

    place, factor = (indices, 1) if batch.is_complex else (np.abs(indices), 2)
    rising = np.argsort(place)
    spectra = factor * np.abs(data[rising]), factor * np.abs(data - fitted)[rising]
    heights = {tone: tone.envelope(t).mean() for tone in result.tones}
    draw_spectrum(panels["spectrum"], batch, heights, place[rising] / batch.span, *spectra)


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


def draw_spectrum(
    axes: Axes,
    batch: Batch,
    heights: dict[Term, float],
    frequency: np.ndarray,
    data: np.ndarray,
    misfit: np.ndarray,
) -> None:
    tones = sorted(heights, key=lambda tone: -heights[tone])
    axes.plot(frequency, data, color=DATA, linewidth=0.8, label="data")
    axes.plot(frequency, misfit, color=MISFIT, linewidth=0.6, alpha=0.7, label="misfit")
    marks = [tone.frequency for tone in tones], [heights[tone] for tone in tones]
    axes.plot(*marks, "o", color=FIT, markerfacecolor="none", label="tones")
    axes.set_title("Spectrum", loc="left")
    axes.set_xlabel(frequency_label(batch), parse_math=False)
    axes.set_ylabel("amplitude")
    legend(axes)

    top = max([np.max(data, where=np.isfinite(data), initial=0), *marks[1]])
    if top > 0:
        floor = np.nanmedian(data) / 30
        axes.set_ylim(min([max(floor, top * _DEPTH), *(a / 3 for a in marks[1])]), top * 5)
        axes.set_yscale("log")
    # Tones far below the highest frequency would crowd into the left edge.
    highest = max(map(abs, marks[0]), default=0)
    width = max(np.abs(frequency).max(), highest)
    if tones and 3 * highest < width:
        width = max(3 * highest, min(width, 10 / batch.span))
        axes.set_xlim(-width if batch.is_complex else -0.02 * width, width)
    labelled: list[float] = []
    for tone in tones[:_LABELLED_TONES]:
        if all(abs(tone.frequency - other) > width / 10 for other in labelled):
            labelled.append(tone.frequency)
            place = tone.frequency, heights[tone]
            axes.annotate(f"{place[0]:.5g}", place, (5, 3), textcoords="offset points", color=FIT)


def legend(axes: Axes) -> None:
    """Put it above the panel, where it hides nothing."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
