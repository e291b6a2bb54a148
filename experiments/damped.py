"""The accuracy table of damped terms, complex signals and shared channels."""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.cases import Rng
from experiments.report import table
from nhfs_jax.model.families import DAMPED, DAMPED_COMPLEX, WEAK_CHANNELS, Family

CHANNELS, CHANNEL_NOISE = 8, 2.5


def exact_share(rng: Rng, count: int, family: Family, sampled: bool) -> float:
    """The share with every frequency and decay within 1e-7."""
    truth = family.draw(rng, count)
    indices = family.indices if family.is_complex else range(1, 65)
    data = cases.samples(truth, 128) if sampled else cases.coefficients(truth, indices)
    fit = nhfs.reconstruct(data, damped=True)
    decay = np.asarray(fit.signal.decay)[:, : family.terms] - np.asarray(truth.decay)
    return np.mean(
        np.all(np.maximum(abs(cases.frequency_errors(fit, truth)), abs(decay)) < 1e-7, -1)
    )


class Score(NamedTuple):
    hits: float
    ratio: float  # of the frequencies' error to the bound
    covered: float  # the true decays that lie within 1.96 standard errors, among the hits


def noisy_score(
    rng: Rng, count: int, family: Family, noise: float, num_terms: int | None = None
) -> Score:
    truth = family.draw(rng, count)
    data = cases.samples(truth, 128, noise, rng)
    fit = nhfs.estimate(data, num_terms=num_terms, damped=True)
    errors = cases.frequency_errors(fit, truth)
    bound = np.asarray(nhfs.standard_errors(truth, data, noise).frequency)
    hit, own = np.all(abs(errors) < 5 * bound, axis=-1), nhfs.standard_errors(fit.signal, data)
    decay, spread = (np.asarray(x.decay)[hit, : family.terms] for x in (fit.signal, own))
    covered = np.mean(abs(decay - np.asarray(truth.decay)[hit]) < 1.96 * spread)
    return Score(*cases.hits_and_ratio(errors, bound), covered)


def false_alarms(rng: Rng, count: int, is_complex: bool, channels: int = 1) -> float:
    real, imag = rng.normal(size=(2, count, *[channels] * (channels > 1), 128))
    data = nhfs.Samples(real + 1j * imag if is_complex else real, 1 / 128)
    fit = nhfs.estimate(data, damped=channels == 1, shared=channels > 1)
    return np.mean(np.asarray(fit.num_terms) > 0)


def weak_channels(rng: Rng, count: int) -> float:
    """The share with three terms, each within 0.3 cycles."""
    frequency = np.asarray(WEAK_CHANNELS.draw(rng, count).frequency)[:, None]
    shape = count, CHANNELS, WEAK_CHANNELS.terms
    truth = nhfs.Signal(rng.uniform(0.5, 2, shape), frequency, rng.uniform(0, 2 * np.pi, shape))
    fit = nhfs.estimate(cases.samples(truth, 128, CHANNEL_NOISE, rng), shared=True)
    return np.mean(np.all(abs(cases.frequency_errors(fit, truth)) < 0.3, axis=-1))


def noisy_rows(rng: Rng, count: int) -> Iterator[tuple[str, ...]]:
    for name, family, noise, num_terms in (
        ("complex", DAMPED_COMPLEX, 0.1, None),
        ("complex", DAMPED_COMPLEX, 0.5, 4),
        ("complex", DAMPED_COMPLEX, 0.5, None),
        ("real", DAMPED, 0.1, None),
    ):
        hits, ratio, covered = noisy_score(rng, count, family, noise, num_terms)
        terms = "given" if num_terms else "found"
        yield name, str(noise), terms, f"{hits:.1%}", f"{ratio:.2f}", f"{covered:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, count = np.random.default_rng(options.seed), options.draws

    table(
        ["Signal", "σ", "Terms", "Hits", "Error / bound", "Decays covered"], noisy_rows(rng, count)
    )
    table(
        ["Exact signal", "Right from samples", "Right from coefficients"],
        (
            (name, *(f"{exact_share(rng, count, family, x):.2%}" for x in (True, False)))
            for name, family in (("real", DAMPED), ("complex", DAMPED_COMPLEX))
        ),
    )
    print(f"\nWeak channels: {weak_channels(rng, count):.1%} right.")
    for name, *kind in (("real", False), ("complex", True), ("channels of", False, CHANNELS)):
        print(f"Pure {name} noise yields a term in {false_alarms(rng, count, *kind):.2%}.")


if __name__ == "__main__":
    main()
