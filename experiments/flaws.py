"""How `estimate` fares on flawed data: the shares that are right, doubted, and wrong yet OK."""

import argparse
import collections
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.signal

import nhfs_jax as nhfs
from experiments import cases, uneven
from experiments.report import table
from nhfs_jax.model.families import SAMPLED, UNEVEN, Family

Rng = np.random.Generator
SIZE = 768
TIME = np.arange(SIZE) / SIZE
ONE_TONE = Family(1, 20, 360, 1)
SHORT = np.arange(128) / 128  # the times of the cases that try an option
THREE_TONES = Family(3, 5, 50, 3)


class Draw(NamedTuple):
    data: nhfs.Samples | nhfs.Series
    truth: nhfs.Signal | None  # None if no sum of a few steady tones is right
    noise: float | None  # None judges a fit by its own errors
    options: tuple[tuple[str, Any], ...] = ()

    def asking(self, **options: Any) -> "Draw":
        return self._replace(options=(*self.options, *options.items()))

    def fit(self) -> nhfs.Fit:
        return nhfs.estimate(self.data, **dict(self.options))


Case = Callable[[Rng, int], Draw]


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


def plain(distribution: str) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        noise = getattr(rng, distribution)(size=(count, SIZE))
        return added(tone(rng, count), noise / noise.std(), 0.5)

    return draw


def coloured(weight: float) -> Case:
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


def unequal_tones(rng: Rng, count: int) -> Draw:
    truth = Family(70, 3, 380, 2).draw(rng, count)
    return added(truth, rng.normal(size=(count, SIZE)), 0.1)._replace(truth=None)


def gap(share: float) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        truth, mask = SAMPLED.draw(rng, count), abs(np.linspace(-1, 1, SAMPLED.length)) >= share
        return Draw(cases.samples(truth, SAMPLED.length, 0.1, rng, mask), truth, 0.1)

    return draw


def masked_where(hidden: Callable[[np.ndarray], np.ndarray]) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        truth = tone(rng, count, Family(1, 5, 100, 1))
        mask = ~hidden(np.asarray(truth(TIME)))
        return added(truth, rng.normal(size=mask.shape), 0.02, mask)

    return draw


def chirp(sweep: float) -> Case:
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
    data, truth, *_ = added(tone(rng, count), rng.normal(size=(count, SIZE)), 0.05)
    return Draw(data.with_values(np.round(np.asarray(data.values) * 8) / 8), truth, 0.062)


def swelling(rng: Rng, count: int) -> Draw:
    louder = 1 + 3 * (rng.uniform(0.5, 0.9, (count, 1)) < TIME)
    return added(tone(rng, count), rng.normal(size=louder.shape) * louder, 0.1)


def aliased(rng: Rng, count: int) -> Draw:
    """Every other sample is missing, so a tone has a twin below the Nyquist frequency."""
    mask = np.arange(SIZE) % 2 == 0
    return added(tone(rng, count), rng.normal(size=(count, SIZE)), 0.1, mask)


FLAWS: dict[str, Case] = {
    "none: Gaussian noise": plain("normal"),
    "none: Laplace noise": plain("laplace"),
    **{f"AR(1) noise of {x}, and no tone": coloured(x) for x in (0.5, 0.8, -0.6)},
    "one dropout": dropout,
    "spikes of 300σ on 2% of the samples": spikes,
    "a jump in level of 4σ": jump,
    "70 equal tones": many_tones,
    "70 tones of amplitudes 0.5 to 2": unequal_tones,
    "clipped peaks, masked": masked_where(lambda x: abs(x) > 0.6),
    "the negative half masked": masked_where(lambda x: x < 0),
    **{f"a chirp over {x} cycle{'s' * (x > 1)}": chirp(x) for x in (1, 3, 10)},
    "amplitude modulation": modulation,
    "a tone that fades to a third": fading,
    "quantisation to 17 levels": quantised,
    "noise that grows fourfold": swelling,
    "aliasing by a mask of every other sample": aliased,
}


def asking(case: Case, **options: Any) -> Case:
    return lambda rng, count: case(rng, count).asking(**options)


def at_times(times: Callable[[Rng, tuple[int, int]], np.ndarray]) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        truth, t = THREE_TONES.draw(rng, count), np.sort(times(rng, (count, len(SHORT))))
        values = np.asarray(truth.at_own_times(t)) + rng.normal(0, 0.05, t.shape)
        return Draw(nhfs.Series(values, t), truth, 0.05).asking(band=(0, 60))

    return draw


def long_gap(rng: Rng, count: int) -> Draw:
    truth = THREE_TONES.draw(rng, count)
    return Draw(cases.samples(truth, len(SHORT), 0.05, rng, abs(SHORT - 0.5) > 0.3), truth, 0.05)


GAPPY: dict[str, Case] = {
    "two runs of a tenth of the record": at_times(
        lambda rng, shape: rng.uniform(0, 0.1, shape) + 0.9 * (SHORT[None] < 0.5)
    ),
    "log-uniform times": at_times(lambda rng, shape: 1e-3 ** rng.random(shape)),
    "32 times, each repeated": at_times(lambda rng, shape: rng.random(shape)[:, :32].repeat(4, 1)),
    "one stray time": at_times(lambda rng, shape: rng.random(shape) + 20 * (SHORT[None] == 0)),
    "a gap of 60%": long_gap,
}


def unsteady(envelope: Callable[[np.ndarray], np.ndarray], glide: float = 0.0) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        cycles, phase = rng.uniform([10, 0], [50, 2 * np.pi], (count, 2)).T[..., None]
        values = envelope(SHORT) * np.cos(2 * np.pi * (cycles + glide / 2 * SHORT) * SHORT + phase)
        values += rng.normal(0, 0.02, values.shape)
        return Draw(nhfs.Samples(values, SHORT[1]), None, 0.02).asking(damped=True)

    return draw


UNSTEADY: dict[str, Case] = {
    **{f"a glide of {x} cycles": unsteady(np.ones_like, x) for x in (0.3, 1.5, 3)},
    "a glide that fades": unsteady(lambda t: np.exp(-2 * t), 1),
    "a Gaussian decay": unsteady(lambda t: np.exp(-((t / 0.5) ** 2))),
    "a Gaussian pulse": unsteady(lambda t: np.exp(-(((t - 0.5) / 0.25) ** 2))),
    "a decay as 1/t": unsteady(lambda t: 1 / (1 + 5 * t)),
    "a smooth rise": unsteady(lambda t: np.tanh(0.2 + 4 * t)),
}


def modes(places: Callable[[Rng, int], np.ndarray], noise: float) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        shape = (frequency := places(rng, count)).shape
        amplitude, phase = rng.uniform(0.5, 2, shape), rng.uniform(0, 2 * np.pi, shape)
        truth = nhfs.Signal(amplitude, frequency, phase, decay=rng.uniform(0, 4, shape))
        return Draw(cases.samples(truth, len(SHORT), noise, rng), truth, None).asking(damped=True)

    return draw


def pair(apart: float, noise: float) -> Case:
    return modes(lambda rng, count: rng.uniform(10, 50, (count, 1)) + np.array([0, apart]), noise)


def by_edge(edge: float, noise: float) -> Case:
    return modes(lambda rng, count: abs(edge - rng.uniform(0.02, 0.2, (count, 1))), noise)


def channels(correlation: float, number: int = 8) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        shape = count, number, THREE_TONES.terms
        frequency = np.asarray(THREE_TONES.draw(rng, count).frequency)[:, None]
        truth = nhfs.Signal(rng.uniform(0.5, 2, shape), frequency, rng.uniform(0, 2 * np.pi, shape))
        own, common = (rng.normal(0, 0.1, (count, x, len(SHORT))) for x in (number, 1))
        values = np.asarray(truth(SHORT)) + (1 - correlation) ** 0.5 * own
        data = nhfs.Samples(values + correlation**0.5 * common, SHORT[1])
        return Draw(data, truth, None).asking(shared=True)

    return draw


def few_values(has_sigma: bool) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        truth, times = UNEVEN.draw(rng, count), np.sort(rng.random((count, 30)))
        if has_sigma:
            return Draw(uneven.series(truth, times, rng), truth, 1.0).asking(band=uneven.BAND)
        values = np.asarray(truth.at_own_times(times)) + rng.normal(0, 0.1, times.shape)
        return Draw(nhfs.Series(values, times), truth, 0.1).asking(band=uneven.BAND)

    return draw


def counts(rng: Rng, count: int) -> Draw:
    amplitude, decay = rng.uniform(500, 5000, (count, 1)), rng.uniform(3, 12, (count, 1))
    truth = nhfs.Signal(amplitude, 0.0, 0.0, decay=decay, offset=np.full(count, 10.0))
    values = rng.poisson(np.asarray(truth(SHORT))).astype(float)
    return Draw(nhfs.Samples(values, SHORT[1]), truth, None).asking(damped=True)


def rounded(rounding: Callable[[np.ndarray], np.ndarray]) -> Case:
    def draw(rng: Rng, count: int) -> Draw:
        truth = Family(2, 5, 50, 3, fastest=12).draw(rng, count)
        values = rounding(np.asarray(truth(SHORT))).astype(float)
        return Draw(nhfs.Samples(values, SHORT[1]), truth, None).asking(damped=True)

    return draw


FOLLOWING: dict[str, Case] = {
    "Poisson counts": counts,
    "rounding to six digits": rounded(lambda x: np.char.mod("%.6g", x)),
    "rounding to float32": rounded(np.float32),
}
WITH_OPTIONS: dict[str, Case] = {
    **{f"`white=False`: {x}": asking(case, white=False) for x, case in GAPPY.items()},
    **{f"`damped`: {x}": case for x, case in (UNSTEADY | FOLLOWING).items()},
    "`damped`: modes a cycle apart, σ = 0.01": pair(1, 0.01),
    "`damped`: modes 0.1 apart, σ = 0.001": pair(0.1, 0.001),
    **{
        f"`damped`: a mode within 0.2 cycles of {name}, σ = {noise}": by_edge(edge, noise)
        for name, edge in (("0", 0), ("Nyquist", 64))
        for noise in (0.001, 0.01)
    },
    **{f"`shared`: noise correlated by {x}": channels(x) for x in (0, 0.3, 0.7, 1)},
    "three tones in 30 uneven values": few_values(False),
    "the same with errors from 0.05 to 0.5": few_values(True),
    "`damped`, `white=False`: modes a cycle apart": asking(pair(1, 0.01), white=False),
    "`damped`, `white=False`: a glide": asking(unsteady(np.ones_like, 1.5), white=False),
    "`damped`, `white=False`: a gap of 60%": asking(long_gap, white=False, damped=True),
    "`damped`, `shared`: noise correlated by 0.7": asking(channels(0.7), damped=True),
    "`shared`, `white=False`: the same": asking(channels(0.7), white=False),
}


def is_right(fit: nhfs.Fit, draw: Draw) -> np.ndarray:
    """The right number of terms, each within five Cramér-Rao deviations or five of its errors."""
    if draw.truth is None:
        return np.zeros(fit.status.shape, bool)
    if not (terms := draw.truth.frequency.shape[-1]):
        return np.asarray(fit.num_terms) == 0
    off = abs(cases.frequency_errors(fit, draw.truth))
    if draw.noise is not None:
        bound = nhfs.standard_errors(draw.truth, draw.data, draw.noise)
        return np.all(off < 5 * np.asarray(bound.frequency), axis=-1)
    options = {name: x for name, x in draw.options if name != "damped"}
    errors = nhfs.standard_errors(fit.signal, draw.data, **options)
    right = np.isfinite(off) & (off <= 5 * np.asarray(errors.frequency)[..., :terms])
    for name in ("amplitude", "decay")[: 1 + draw.truth.damped]:
        found, error = (np.asarray(getattr(x, name))[..., :terms] for x in (fit.signal, errors))
        right &= abs(found - np.asarray(getattr(draw.truth, name))) <= 5 * error
    return np.all(right, axis=-1)


def shares(fit: nhfs.Fit, draw: Draw) -> tuple[float, float, float]:
    """Right and OK, doubted, and wrong yet OK."""
    right, ok = is_right(fit, draw), np.asarray(fit.status) == nhfs.Status.OK
    return np.mean(right & ok), np.mean(~ok), np.mean(ok & ~right)


def _row(name: str, draw: Draw) -> list[str]:
    fit = draw.fit()
    masks = np.ravel(fit.doubts).tolist()
    raised = collections.Counter(x.name for mask in masks for x in nhfs.Doubt(mask))
    doubted = np.count_nonzero(fit.doubts)
    usual = [f"`{x}`" for x, count in raised.most_common(3) if count > max(doubted / 4, 20)]
    return [name, *(f"{x:.1%}" for x in shares(fit, draw)), ", ".join(usual)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", metavar="PATTERN", default="")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, count = np.random.default_rng(options.seed), options.draws
    for flaws in (FLAWS, WITH_OPTIONS):
        table(
            ["Flaw", "Right and `OK`", "Doubted", "Wrong yet `OK`", "Usual doubts"],
            (_row(x, draw(rng, count)) for x, draw in flaws.items() if re.search(options.only, x)),
        )


if __name__ == "__main__":
    main()
