"""Hits and error against noise on the ³¹P test signal: ours, HLSVD and bicfit.

Every method is told that there are eleven modes.
"""

import argparse
import functools
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import nhfs_jax as nhfs
from experiments import phosphorus
from experiments.phosphorus import FREQUENCY, LENGTH, STEP
from experiments.report import IMAGES, has_peer, table
from experiments.rivals import cells, hits_and_ratios, solver_of

NOISE = (5, 10, 15, 20, 25, 30)
BICFIT_DRAWS = 40  # each takes it seconds


def by_hlsvd(x: np.ndarray) -> np.ndarray:
    import hlsvdpropy

    return np.asarray(hlsvdpropy.hlsvd(x, len(FREQUENCY), STEP)[2])


def by_bicfit(x: np.ndarray) -> np.ndarray:
    import bicfit

    # Its optimiser does best with times and values of order 1.
    times, values = np.arange(LENGTH) / LENGTH, x / abs(x).max()
    fit = bicfit.fit_complex_exponential(times, values, len(FREQUENCY), bicfit.NoOffset())
    return np.asarray(fit.frequencies) / (LENGTH * STEP)


def compare(count: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each method's hits and error over the bound, at each level. All see the same first trials."""
    terms, data = len(FREQUENCY), nhfs.Samples(np.zeros(LENGTH, complex), STEP)

    def scored(name: str, solver: Any, trials: int) -> dict[str, Any]:
        grid, solvers = {"noise": NOISE}, {name: solver}
        key, truth = jax.random.key(0), lambda key: phosphorus.truth()
        return hits_and_ratios(nhfs.sweep(key, truth, data, grid, trials, solvers, keep=trials))

    ours = functools.partial(
        nhfs.estimate, max_terms=terms, num_terms=terms, damped=True, offset=False
    )
    found = scored("nhfs_jax", ours, count)
    for name, peer, trials in (
        ("hlsvdpropy", by_hlsvd, count),
        ("bicfit", by_bicfit, BICFIT_DRAWS),
    ):
        if has_peer(name):  # as a partial, so that its bound too is that without an offset
            solver = functools.partial(
                lambda x, offset, peer=peer: solver_of(peer, terms)(x), offset=False
            )
            found |= scored(name, solver, min(trials, count))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    count = parser.parse_args().draws
    jax.config.update("jax_enable_x64", True)
    results = compare(count)
    table(["σ", *results], ((x, *cells(results, k)) for k, x in enumerate(NOISE)))
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for name, (hits, ratio) in results.items():
        left.plot(NOISE, 100 * hits, "o-", markersize=3, label=name)
        right.plot(NOISE, np.where(hits >= 0.05, ratio, np.nan), "o-", markersize=3)
    right.axhline(1, color="black", linestyle=":", label="Cramér–Rao bound")
    left.set(xlabel="noise σ of each part", ylabel="hits, %", ylim=(-3, 103))
    right.set(xlabel="noise σ of each part", ylabel="RMS error of the hits / bound")
    left.legend()
    right.legend()
    figure.savefig(IMAGES / "close_modes.png", dpi=100)


if __name__ == "__main__":
    main()
