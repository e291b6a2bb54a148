"""Hits and error against noise on the ³¹P test signal: ours, HLSVD and bicfit.

Every method is told that there are eleven modes.
"""

import argparse
import contextlib
import io
import warnings
from collections.abc import Callable

import jax
import matplotlib.pyplot as plt
import numpy as np

from experiments import cases, phosphorus
from experiments.phosphorus import FREQUENCY, LENGTH, STEP
from experiments.report import IMAGES, has_peer, table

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


def by_peer(peer: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """Each signal's frequencies in rising order; infinite if the peer fails or finds too few."""
    found = np.full((len(values), len(FREQUENCY)), np.inf)
    for row, x in zip(found, values, strict=True):
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.suppress(RuntimeError, np.linalg.LinAlgError),
        ):
            frequencies = peer(x)
            if len(frequencies) == len(row):
                row[:] = np.sort(frequencies)
    return found


def compare(noise: float, count: int) -> dict[str, tuple[float, float]]:
    """Each method's hits and error over the bound."""
    data = phosphorus.noisy(np.random.default_rng(noise), count, noise)
    found, bound = {"nhfs_jax": phosphorus.estimated(data)}, phosphorus.bound(data, noise)
    if has_peer("hlsvdpropy"):
        found["hlsvdpropy"] = by_peer(by_hlsvd, np.array(data.values))
    if has_peer("bicfit"):
        found["bicfit"] = by_peer(by_bicfit, np.array(data.values)[:BICFIT_DRAWS])
    return {name: cases.hits_and_ratio(x - FREQUENCY, bound[: len(x)]) for name, x in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    count = parser.parse_args().draws
    jax.config.update("jax_enable_x64", True)
    results = [compare(noise, count) for noise in NOISE]
    table(
        ["σ", *results[0]],
        (
            (noise, *(f"{hits:.1%}, {ratio:.2f}" for hits, ratio in result.values()))
            for noise, result in zip(NOISE, results, strict=True)
        ),
    )
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for name in results[0]:
        hits, ratio = np.transpose([result[name] for result in results])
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
