"""Hits and error against noise, on the same samples: ours, HLSVD, NAFF and ESPRIT.

Every method is told that there are four tones.
"""

import argparse
import contextlib
import io
import warnings
from collections.abc import Callable

import jax
import matplotlib.pyplot as plt
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import IMAGES, has_peer, table
from nhfs_jax.model.families import SAMPLED, SAMPLED_CLUSTER, Family

SIZE, TERMS = SAMPLED.length, SAMPLED.terms
FAMILIES = {"spread": SAMPLED, "cluster": SAMPLED_CLUSTER}
NOISE = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)


def esprit(x: np.ndarray) -> np.ndarray:
    hankel = np.lib.stride_tricks.sliding_window_view(x, SIZE // 2)
    space = np.linalg.svd(np.vstack([hankel, hankel[:, ::-1]]), full_matrices=False)[2][
        : 2 * TERMS
    ].T
    return np.angle(np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:])[0])) * SIZE / 2 / np.pi


def hlsvd(x: np.ndarray) -> np.ndarray:
    import hlsvdpropy

    # The step is in milliseconds and the frequencies in kilohertz, so the units cancel.
    return np.asarray(hlsvdpropy.hlsvd(x, 2 * TERMS, 1 / SIZE)[2])


def naff(x: np.ndarray) -> np.ndarray:
    import nafflib

    return np.abs(nafflib.harmonics(x, num_harmonics=TERMS, window_order=1)[1]) * SIZE


def by_peer(peer: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """Each signal's positive frequencies in rising order; infinite if they are not four."""
    found = np.full((len(values), TERMS), np.inf)
    for row, x in zip(found, values, strict=True):
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            frequencies = peer(x)
        if np.sum(frequencies > 0) == TERMS:
            row[:] = np.sort(frequencies[frequencies > 0])
    return found


def compare(family: Family, noise: float, count: int) -> dict[str, tuple[float, float]]:
    """Each method's hits and error over the bound."""
    rng = np.random.default_rng(0)
    truth = family.draw(rng, count)
    data = cases.samples(truth, SIZE, noise, rng)
    bound = nhfs.standard_errors(truth, data, noise).frequency
    errors = {"nhfs_jax": cases.frequency_errors(nhfs.estimate(data, TERMS, TERMS), truth)}
    peers = {
        name: x for name, x in {"hlsvdpropy": hlsvd, "nafflib": naff}.items() if has_peer(name)
    }
    for name, peer in {"ESPRIT": esprit, **peers}.items():
        errors[name] = by_peer(peer, np.array(data.values)) - np.asarray(truth.frequency)
    return {name: cases.hits_and_ratio(e, bound) for name, e in errors.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    count = parser.parse_args().draws
    jax.config.update("jax_enable_x64", True)
    figure, axes = plt.subplots(2, 2, figsize=(8, 5.5), sharex=True, layout="constrained")
    for (top, bottom), (title, family) in zip(axes.T, FAMILIES.items(), strict=True):
        results = [compare(family, noise, count) for noise in NOISE]
        for name in results[0]:
            hits, ratio = np.transpose([result[name] for result in results])
            top.semilogx(NOISE, 100 * hits, "o-", markersize=3, label=name)
            bottom.semilogx(NOISE, np.where(hits >= 0.05, ratio, np.nan), "o-", markersize=3)
        bottom.axhline(1, color="black", linestyle=":", label="Cramér–Rao bound")
        top.set(title=f"4 tones, {title}", ylabel="hits, %", ylim=(-3, 103))
        bottom.set(xlabel="noise σ", ylabel="RMS error of the hits / bound")
        table(
            [f"σ ({title})", *results[0]],
            (
                (noise, *(f"{hits:.0%}, {ratio:.2f}" for hits, ratio in result.values()))
                for noise, result in zip(NOISE, results, strict=True)
            ),
        )
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    axes[1, 0].legend()
    figure.savefig(IMAGES / "estimators.png", dpi=100)


if __name__ == "__main__":
    main()
