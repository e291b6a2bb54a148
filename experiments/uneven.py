"""Accuracy at uneven times, with known frequencies, and within a band."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.cases import Rng
from experiments.report import table
from nhfs_jax.model.families import UNEVEN, Family

BAND = (0, 410)
SIZE, INSIDE = 128, (20, 40)
TIME = np.arange(SIZE) / SIZE


def at_random(rng: Rng, count: int) -> np.ndarray:
    return np.sort(rng.uniform(0, 1, (count, UNEVEN.length)))


def fewer(values: int) -> Callable[[Rng, int], np.ndarray]:
    """The other times are NaN."""

    def times(rng: Rng, count: int) -> np.ndarray:
        shape = count, UNEVEN.length
        return np.sort(np.where(np.arange(shape[1]) < values, rng.uniform(0, 1, shape), np.nan))

    return times


def nightly(hours: float, months: float = 12, years: int = 1) -> Callable[[Rng, int], np.ndarray]:
    """Within so many hours of each night, and months of each year. The window holds 200 nights."""

    def times(rng: Rng, count: int) -> np.ndarray:
        shape, year = (count, UNEVEN.length), 200 / (years - 1 + months / 12)
        nights = year * (rng.integers(0, years, shape) + rng.uniform(0, months / 12, shape))
        return np.sort(np.floor(nights) + rng.uniform(0, hours / 24, shape)) / 200

    return times


def series(truth: nhfs.Signal, times: np.ndarray, rng: Rng, scatter: float = 0.0) -> nhfs.Series:
    """With errors uniform in 0.05 to 0.5, which leave out the `scatter`."""
    sigma = rng.uniform(0.05, 0.5, times.shape)
    noise = np.hypot(sigma, scatter) * rng.normal(size=times.shape)
    values = np.asarray(truth.at_own_times(times)) + noise
    return nhfs.Series(values, times, np.isfinite(times), sigma)


class Score(NamedTuple):
    hits: float
    ratio: float  # of the error to the bound
    rivals: float
    wrong_yet_ok: float
    false_alarms: float  # on noise alone

    def cells(self) -> list[str]:
        return [f"{x:.2f}" if k == 1 else f"{x:.1%}" for k, x in enumerate(self)]


def score(fit: nhfs.Fit, truth: nhfs.Signal, bound: Any, of_noise: nhfs.Fit, known: int) -> Score:
    errors, bound = cases.frequency_errors(fit, truth)[:, known:], np.asarray(bound)[:, known:]
    wrong = ~np.all(abs(errors) < 5 * bound, axis=-1)
    return Score(
        *cases.hits_and_ratio(errors, bound),
        np.mean(np.asarray(fit.doubts) & int(nhfs.Doubt.RIVAL) != 0),
        np.mean(wrong & (np.asarray(fit.status) == 0)),
        np.mean(np.asarray(of_noise.num_terms) > known),
    )


def at_times(
    draw: Callable[[Rng, int], np.ndarray], rng: Rng, count: int, scatter: float = 0.0
) -> Score:
    truth, times = UNEVEN.draw(rng, count), draw(rng, count)
    data = series(truth, times, rng, scatter)
    sigma = np.hypot(data.sigma, scatter)
    noise = data.with_values(sigma * rng.normal(size=times.shape))
    fit, of_noise = (nhfs.estimate(x, band=BAND) for x in (data, noise))
    if scatter:  # only those count that are not doubted
        of_noise = dataclasses.replace(
            of_noise, num_terms=np.where(of_noise.status, 0, of_noise.num_terms)
        )
    bound = nhfs.standard_errors(truth, nhfs.Series(data.values, times, data.mask, sigma), 1.0)
    return score(fit, truth, bound.frequency, of_noise, 0)


def beside_known(rng: Rng, count: int) -> Score:
    """Two known tones 0.3 cycles apart, and a third at least 1.5 cycles above them."""
    drawn = Family(3, 1, 60, 1.5).draw(rng, count)
    frequency = np.array(drawn.frequency)
    frequency[:, 0] = frequency[:, 1] - 0.3
    truth, known = nhfs.Signal(drawn.amplitude, frequency, drawn.phase), frequency[:, :2]
    data = cases.samples(truth, SIZE, 0.1, rng)
    noise = data.with_values(rng.normal(size=data.values.shape))
    fit, of_noise = (nhfs.estimate(x, known=known) for x in (data, noise))
    bound = nhfs.standard_errors(truth, data, 0.1, fixed=[True, True, False]).frequency
    return score(fit, truth, bound, of_noise, 2)


def tones_outside(number: int, size: float) -> Callable[[Rng, int], np.ndarray]:
    def values(rng: Rng, count: int) -> np.ndarray:
        sides = Family(number // 2, 1, 18.5, 1), Family(number // 2, 41.5, 62, 1)
        return size * sum(np.asarray(side.draw(rng, count)(TIME)) for side in sides)

    return values


def chirp_and_trend(rng: Rng, count: int) -> np.ndarray:
    start, phase = rng.uniform(2, 8, (count, 1)), rng.uniform(0, 2 * np.pi, (count, 1))
    return 20 * np.cos(2 * np.pi * (start + 2 * TIME) * TIME + phase) + 50 * TIME


def within_band(outside: Callable[[Rng, int], Any], rng: Rng, count: int) -> tuple[Score, float]:
    """Two tones in the band. Also the median error bar, over that with nothing outside."""
    truth, others = Family(2, 21, 39, 1.5).draw(rng, count), outside(rng, count)
    alone = cases.samples(truth, SIZE, 0.1, rng)
    data, noise = (
        alone.with_values(others + x) for x in (alone.values, rng.normal(0, 0.1, (count, SIZE)))
    )
    fit, of_noise = (nhfs.estimate(x, band=INSIDE) for x in (data, noise))
    bound = np.asarray(nhfs.standard_errors(truth, alone, 0.1).frequency)
    bars = np.asarray(nhfs.standard_errors(fit.signal, data, band=INSIDE).frequency)[:, :2]
    return score(fit, truth, bound, of_noise, 0), float(np.median(bars / bound))


def crowded(
    rng: Rng, count: int, band: tuple[float, float], lines: int, is_complex: bool = True
) -> tuple[nhfs.Signal, nhfs.Samples]:
    """Three decaying lines in a band of 4,096 samples, and so many ten times as strong outside."""
    size, (low, high) = 4096, band
    truth = Family(3, low + 2, high - 2, 3, fastest=8, is_complex=is_complex).draw(rng, count)
    lowest, width = -size / 2 * is_complex, high - low + 8
    others = Family(lines, lowest, size / 2 - width, 0, fastest=8, is_complex=is_complex)
    drawn = others.draw(rng, count)
    frequency = np.asarray(drawn.frequency)
    frequency = frequency + width * (frequency > low - 4)
    phase, amplitude = np.asarray(drawn.phase), 10 * np.asarray(drawn.amplitude)
    rate, values = (
        2j * np.pi * frequency - np.asarray(drawn.decay),
        np.zeros((count, size), complex),
    )
    for k in range(lines):
        values += amplitude[:, k, None] * np.exp(
            rate[:, k, None] * np.arange(size) / size + 1j * phase[:, k, None]
        )
    data = cases.samples(truth, size, 0.1, rng)
    return truth, data.with_values(
        np.asarray(data.values) + (values if is_complex else values.real)
    )


def among_lines(lines: int, rng: Rng, count: int) -> list[str]:
    band = 700, 750
    truth, data = crowded(rng, count, band, lines)
    fit = nhfs.estimate(data, damped=True, band=band)
    errors, bound = cases.frequency_errors(fit, truth), nhfs.standard_errors(truth, data, 0.1)
    hits, ratio = cases.hits_and_ratio(errors, bound.frequency)
    bars = np.asarray(nhfs.standard_errors(fit.signal, data, band=band).frequency)[:, :3]
    covered = np.mean((abs(errors) < 1.96 * bars)[np.isfinite(errors)])
    return [
        f"{hits:.1%}",
        f"{ratio:.2f}",
        f"{np.mean(np.asarray(fit.status) == 0):.1%}",
        f"{covered:.1%}",
    ]


TIMES = {
    "uniformly random": at_random,
    "8 hours of each night": nightly(8),
    "1 hour of each night": nightly(1),
    "3 minutes of each night": nightly(0.05),
    "8 hours of each night, 2 months of each of 4 years": nightly(8, 2, 4),
    **{f"only {values}, uniformly random": fewer(values) for values in (60, 40, 30)},
}
OUTSIDE = {
    "nothing": lambda rng, count: 0.0,
    "2 tones 1,000 times as strong": tones_outside(2, 1000),
    "12 tones 30 times as strong": tones_outside(12, 30),
    "a chirp and a trend 20 times as strong": chirp_and_trend,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    count, rng = parser.parse_args().draws, np.random.default_rng(0)
    jax.config.update("jax_enable_x64", True)
    heading = ["Hits", "Error / bound", "`RIVAL`", "Wrong yet `OK`", "False alarms"]
    table(["Times", *heading], ([x, *at_times(TIMES[x], rng, count).cells()] for x in TIMES))
    scattered = ([f"{x}", *at_times(at_random, rng, count, x).cells()] for x in (0.1, 0.3))
    table(["Scatter that the errors omit", *heading[:-1], "False alarms yet `OK`"], scattered)
    table(["Known", *heading], [["two of three", *beside_known(rng, count).cells()]])
    rows = ((name, *within_band(draw, rng, count // 2)) for name, draw in OUTSIDE.items())
    table(
        ["Outside the band", *heading, "Error bar / bound"],
        ([name, *found.cells(), f"{bars:.2f}"] for name, found, bars in rows),
    )
    table(
        ["Lines outside", "Hits", "Error / bound", "`OK`", "Frequency covered"],
        ([f"{x}", *among_lines(x, rng, count // 10)] for x in (10, 150, 600)),
    )


if __name__ == "__main__":
    main()
