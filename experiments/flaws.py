"""How `estimate` fares on flawed data: the shares that are right, doubted, and wrong yet OK."""

import argparse
import collections
import re
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import scipy.signal

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import table
from nhfs_jax.model.families import SAMPLED, Family

Rng = np.random.Generator
SIZE = 768
TIME = np.arange(SIZE) / SIZE
ONE_TONE = Family(1, 20, 360, 1)


class Draw(NamedTuple):
    data: nhfs.Samples
    truth: nhfs.Signal | None  # None if no sum of a few steady tones is right
    noise: float


def autoregression(rng: Rng, shape: tuple[int, ...], *weights: float) -> np.ndarray:
    """Stationary noise whose innovations have the deviation 1."""
    innovations = rng.normal(size=(*shape[:-1], shape[-1] + 500))
    return scipy.signal.lfilter([1], [1, *(-x for x in weights)], innovations)[..., 500:]


def tone(rng: Rng, count: int, family: Family = ONE_TONE) -> nhfs.Signal:
    signal = family.draw(rng, count)
    return nhfs.Signal(1.0, signal.frequency, signal.phase)


def nothing(count: int) -> nhfs.Signal:
    return nhfs.Signal(np.zeros((count, 0)), 1.0, 0.0)


def added(truth: nhfs.Signal, noise: np.ndarray, level: float, mask: object = None) -> Draw:
    values = np.asarray(truth(TIME)) + level * noise
    return Draw(nhfs.Samples(values, 1 / SIZE, mask), truth, level)


def plain(distribution: str) -> Callable[[Rng, int], Draw]:
    def draw(rng: Rng, count: int) -> Draw:
        noise = getattr(rng, distribution)(size=(count, SIZE))
        return added(tone(rng, count), noise / noise.std(), 0.5)

    return draw


def coloured(weight: float) -> Callable[[Rng, int], Draw]:
    return lambda rng, count: added(nothing(count), autoregression(rng, (count, SIZE), weight), 1)


def dropout(rng: Rng, count: int) -> Draw:
    noise = rng.normal(size=(count, SIZE))
    noise[np.arange(count), rng.integers(SIZE, size=count)] = -1500
    return added(tone(rng, count), noise, 0.1)


def spikes(rng: Rng, count: int) -> Draw:
    struck = rng.random((count, SIZE)) < 0.02
    noise = rng.normal(size=struck.shape) + 300 * struck * rng.choice([-1, 1], struck.shape)
    return added(tone(rng, count), noise, 0.5)


def jump(rng: Rng, count: int) -> Draw:
    after = rng.uniform(0.05, 0.95, (count, 1)) < TIME
    return added(tone(rng, count), rng.normal(size=after.shape) + 4 * after, 0.5)._replace(
        truth=None
    )


def many_tones(rng: Rng, count: int) -> Draw:
    truth = tone(rng, count, Family(70, 3, 380, 2))
    return added(truth, rng.normal(size=(count, SIZE)), 0.1)._replace(truth=None)


def gap(share: float) -> Callable[[Rng, int], Draw]:
    def draw(rng: Rng, count: int) -> Draw:
        truth, mask = SAMPLED.draw(rng, count), abs(np.linspace(-1, 1, SAMPLED.length)) >= share
        return Draw(cases.samples(truth, SAMPLED.length, 0.1, rng, mask), truth, 0.1)

    return draw


def masked_where(hidden: Callable[[np.ndarray], np.ndarray]) -> Callable[[Rng, int], Draw]:
    def draw(rng: Rng, count: int) -> Draw:
        truth = tone(rng, count, Family(1, 5, 100, 1))
        mask = ~hidden(np.asarray(truth(TIME)))
        return added(truth, rng.normal(size=mask.shape), 0.02, mask)

    return draw


def chirp(sweep: float) -> Callable[[Rng, int], Draw]:
    def draw(rng: Rng, count: int) -> Draw:
        signal = tone(rng, count)
        cycles = np.asarray(signal.frequency) * TIME + sweep / 2 * TIME**2
        values = np.cos(2 * np.pi * cycles + np.asarray(signal.phase))
        return Draw(nhfs.Samples(values + rng.normal(0, 0.1, values.shape), 1 / SIZE), None, 0.1)

    return draw


def modulation(rng: Rng, count: int) -> Draw:
    """An amplitude that swings by half: a carrier and two side bands."""
    carrier, rate = tone(rng, count), rng.uniform(2, 10, (count, 1)) * [-1, 0, 1]
    truth = nhfs.Signal([0.25, 1, 0.25], np.asarray(carrier.frequency) + rate, carrier.phase)
    return added(truth, rng.normal(size=(count, SIZE)), 0.1)


def fading(rng: Rng, count: int) -> Draw:
    steady = tone(rng, count)
    truth = nhfs.Signal(1.0, steady.frequency, steady.phase, decay=1.0)
    return added(truth, rng.normal(size=(count, SIZE)), 0.1)._replace(truth=None)


def quantised(rng: Rng, count: int) -> Draw:
    data, truth, _ = added(tone(rng, count), rng.normal(size=(count, SIZE)), 0.05)
    return Draw(data.with_values(np.round(np.asarray(data.values) * 8) / 8), truth, 0.062)


def swelling(rng: Rng, count: int) -> Draw:
    louder = 1 + 3 * (rng.uniform(0.5, 0.9, (count, 1)) < TIME)
    return added(tone(rng, count), rng.normal(size=louder.shape) * louder, 0.1)


def aliased(rng: Rng, count: int) -> Draw:
    """Every other sample is missing, so a tone has a twin below the Nyquist frequency."""
    mask = np.arange(SIZE) % 2 == 0
    return added(tone(rng, count), rng.normal(size=(count, SIZE)), 0.1, mask)


FLAWS: dict[str, Callable[[Rng, int], Draw]] = {
    "none: Gaussian noise": plain("normal"),
    "none: Laplace noise": plain("laplace"),
    **{f"AR(1) noise of {x}, and no tone": coloured(x) for x in (0.5, 0.8, -0.6)},
    "one dropout": dropout,
    "spikes of 300σ on 2% of the samples": spikes,
    "a jump in level of 4σ": jump,
    "70 equal tones": many_tones,
    **{f"{x:.0%} of the window missing": gap(x) for x in (0.5, 0.7)},
    "clipped peaks, masked": masked_where(lambda x: abs(x) > 0.6),
    "the negative half masked": masked_where(lambda x: x < 0),
    **{f"a chirp over {x} cycle{'s' * (x > 1)}": chirp(x) for x in (1, 3, 10)},
    "amplitude modulation": modulation,
    "a tone that fades to a third": fading,
    "quantisation to 17 levels": quantised,
    "noise that grows fourfold": swelling,
    "aliasing by a mask of every other sample": aliased,
}


def is_right(fit: nhfs.Fit, draw: Draw) -> np.ndarray:
    """The right number of terms, each within five Cramér-Rao deviations."""
    if draw.truth is None:
        return np.zeros(fit.status.shape, bool)
    if not draw.truth.frequency.shape[-1]:
        return np.asarray(fit.num_terms) == 0
    bound = np.asarray(nhfs.standard_errors(draw.truth, draw.data, draw.noise).frequency)
    return np.all(abs(cases.frequency_errors(fit, draw.truth)) < 5 * bound, axis=-1)


def shares(fit: nhfs.Fit, draw: Draw) -> tuple[float, float, float]:
    """Right and OK, doubted, and wrong yet OK."""
    right, ok = is_right(fit, draw), np.asarray(fit.status) == nhfs.Status.OK
    return np.mean(right & ok), np.mean(~ok), np.mean(ok & ~right)


def _row(name: str, draw: Draw) -> list[str]:
    fit = nhfs.estimate(draw.data)
    counts = collections.Counter(x.name for mask in fit.doubts.tolist() for x in nhfs.Doubt(mask))
    doubted = np.count_nonzero(fit.doubts)
    usual = [f"`{x}`" for x, count in counts.most_common(3) if count > max(doubted / 4, 20)]
    return [name, *(f"{x:.1%}" for x in shares(fit, draw)), ", ".join(usual)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", metavar="PATTERN", default="")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, count = np.random.default_rng(options.seed), options.draws
    table(
        ["Flaw", "Right and `OK`", "Doubted", "Wrong yet `OK`", "Usual doubts"],
        (_row(x, draw(rng, count)) for x, draw in FLAWS.items() if re.search(options.only, x)),
    )


if __name__ == "__main__":
    main()
