"""How well the remedies work: `white=False` on coloured noise, and `without_outliers` on spikes."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import flaws
from experiments.flaws import SIZE, TIME, Rng, autoregression
from experiments.report import table
from nhfs_jax.model.families import Family

MID_BAND = Family(1, 0.2 * SIZE, 0.3 * SIZE, 1)


def pink(rng: Rng, shape: tuple[int, int]) -> np.ndarray:
    """1/f noise, cut from a longer record, with the level of unit white noise in mid-band."""
    frequency = np.fft.rfftfreq(8 * shape[1])
    spectrum = np.fft.rfft(rng.normal(size=(shape[0], 8 * shape[1])))
    return np.fft.irfft(spectrum * np.sqrt(0.25 / np.maximum(frequency, frequency[1])))[:, :SIZE]


def _autoregression(*weights: float) -> Callable[[Rng, tuple[int, int]], np.ndarray]:
    return lambda rng, shape: autoregression(rng, shape, *weights)


class Colour(NamedTuple):
    noise: Callable[[Rng, tuple[int, int]], np.ndarray]
    mask: np.ndarray | None = None

    def false_terms(self, rng: Rng, count: int) -> tuple[float, float]:
        """The share of draws of noise alone that get a term, and the share that are OK."""
        data = nhfs.Samples(self.noise(rng, (count, SIZE)), 1 / SIZE, self.mask)
        fit = nhfs.estimate(data, white=False)
        return np.mean(np.asarray(fit.num_terms) > 0), np.mean(np.asarray(fit.doubts) == 0)

    def tone(self, rng: Rng, count: int) -> tuple[float, float, float]:
        """The share in which a tone is found, and those whose errors cover two of its figures."""
        truth = flaws.tone(rng, count, MID_BAND)
        values = np.asarray(truth(TIME)) + self.noise(rng, (count, SIZE))
        data = nhfs.Samples(values, 1 / SIZE, self.mask)
        signal = nhfs.estimate(data, white=False).signal
        errors = nhfs.standard_errors(signal, data, white=False)
        distance = abs(np.asarray(signal.frequency) - np.asarray(truth.frequency))
        found = np.flatnonzero(distance.min(axis=1) < 0.5)
        slot = found, distance.argmin(axis=1)[found]
        misses = distance, abs(np.asarray(signal.amplitude) - 1)
        bars = np.asarray(errors.frequency), np.asarray(errors.amplitude)
        covered = [np.mean(x[slot] < 1.96 * bar[slot]) for x, bar in zip(misses, bars, strict=True)]
        return len(found) / count, covered[0], covered[1]


RED = _autoregression(0.95)
COLOURS = {
    "white": Colour(_autoregression()),
    "AR(1) of 0.95": Colour(RED),
    "AR(1) of −0.8": Colour(_autoregression(-0.8)),
    "1/f": Colour(pink),
    "AR(2), resonant at 0.1 a sample with radius 0.95": Colour(
        _autoregression(1.9 * np.cos(0.2 * np.pi), -(0.95**2))
    ),
    "a random walk": Colour(_autoregression(1.0)),
    "AR(1) of 0.95, a gap of 20%": Colour(RED, abs(TIME - 0.45) > 0.1),
    "AR(1) of 0.95, 10% missing at random": Colour(
        RED, np.random.default_rng(0).random(SIZE) > 0.1
    ),
}


def screened(draw: flaws.Draw) -> tuple[float, float]:
    """The share of fits that are right after `without_outliers`, and that of the samples masked."""
    data = nhfs.without_outliers(draw.data)
    right = flaws.is_right(nhfs.estimate(data), draw._replace(data=data))
    return right.mean(), 1 - np.mean(np.asarray(data.mask))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, count = np.random.default_rng(options.seed), options.draws

    table(
        ["Noise", "False terms", "`OK`", "Tone found", "Frequency covered", "Amplitude covered"],
        (
            [name, *(f"{x:.1%}" for x in (*case.false_terms(rng, count), *case.tone(rng, count)))]
            for name, case in COLOURS.items()
        ),
    )
    names = [x for x in flaws.FLAWS if x.startswith(("none", "one dropout", "spikes"))]
    table(
        ["Flaw", "Right", "Samples masked"],
        (
            [name, f"{right:.1%}", f"{masked:.3%}"]
            for name in names
            for right, masked in [screened(flaws.FLAWS[name](rng, count))]
        ),
    )


if __name__ == "__main__":
    main()
