"""The accuracy tables: exact data, noisy data, gaps and error bars."""

import argparse

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import cases, flaws
from experiments.report import table
from nhfs_jax.model.families import NOISY_SPREAD


def gap_row(rng: np.random.Generator, count: int, share: float) -> tuple[str, ...]:
    draw = flaws.gap(share)(rng, count)
    truth, data = draw.truth, draw.data
    fit, bound = nhfs.estimate(data), nhfs.standard_errors(truth, data, 0.1).frequency
    errors, is_ok = cases.frequency_errors(fit, truth), np.asarray(fit.status) == nhfs.Status.OK
    hits, ratio = cases.hits_and_ratio(errors, bound)
    wrong = np.mean(is_ok) * (1 - cases.hits_and_ratio(errors[is_ok], bound[is_ok])[0])
    return f"{share:.0%}", f"{hits:.1%}", f"{ratio:.2f}", f"{np.mean(~is_ok):.1%}", f"{wrong:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, count = np.random.default_rng(options.seed), options.draws

    scores = ((case, *case.score(rng, count)) for case in cases.EXACT_CASES)
    table(
        ["Case", "Right", "Wrong and `OK`"],
        ((case.name, f"{right:.2%}", f"{wrong:.2%}") for case, right, wrong in scores),
    )
    table(
        ["Family", "σ", "Terms", "Hits", "Error / bound"],
        (
            (c.name, c.noise, "given" if c.num_terms else "found", f"{hits:.1%}", f"{ratio:.2f}")
            for c in cases.NOISY_CASES
            for hits, ratio in [c.score(rng, count)]
        ),
    )
    shares = 0, 0.15, 0.3, 0.5, 0.7
    table(
        ["Gap", "Hits", "Error / bound", "Doubted", "Wrong yet `OK`"],
        (gap_row(rng, count // 5, share) for share in shares),
    )

    silence = nhfs.Signal(np.zeros((count, 1)), 1.0, 0.0)
    fit = nhfs.estimate(cases.coefficients(silence, NOISY_SPREAD.indices, 1.0, rng))
    print(f"\nPure noise yields a term in {np.mean(np.asarray(fit.num_terms) > 0):.2%} of draws.")

    truth = NOISY_SPREAD.draw(rng, count)
    data = cases.coefficients(truth, NOISY_SPREAD.indices, 0.01, rng)
    signal = nhfs.refine(truth, data).signal
    errors = nhfs.standard_errors(signal, data)
    for name in ("amplitude", "frequency", "phase"):
        miss = np.asarray(getattr(signal, name) - getattr(truth, name))
        miss = np.angle(np.exp(1j * miss)) if name == "phase" else miss
        covered = np.mean(abs(miss) < 1.96 * np.asarray(getattr(errors, name)))
        print(f"±1.96 standard errors cover the true {name} in {covered:.1%}.")


if __name__ == "__main__":
    main()
