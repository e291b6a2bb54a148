"""Hits and error against noise, on the same samples: ours, HLSVD, NAFF and ESPRIT.

Every method is told that there are four tones.
"""

import argparse
import functools

import jax
import matplotlib.pyplot as plt
import numpy as np

import nhfs_jax as nhfs
from experiments.report import IMAGES, has_peer, table
from experiments.rivals import cells, hits_and_ratios, solver_of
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


def compare(family: Family, count: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each method's hits and error over the bound, at each level."""
    drawn = family.draw(np.random.default_rng(0), 10 * count)

    def truth(key: jax.Array) -> nhfs.Signal:
        return jax.tree.map(lambda x: jax.random.choice(key, x), drawn)

    peers = {
        name: x for name, x in {"hlsvdpropy": hlsvd, "nafflib": naff}.items() if has_peer(name)
    }
    solvers = {name: solver_of(x, TERMS) for name, x in {"ESPRIT": esprit, **peers}.items()}
    solvers = {
        "nhfs_jax": functools.partial(nhfs.estimate, max_terms=TERMS, num_terms=TERMS),
        **solvers,
    }
    data, grid = nhfs.Samples(np.zeros(SIZE), 1 / SIZE), {"noise": NOISE}
    return hits_and_ratios(
        nhfs.sweep(jax.random.key(0), truth, data, grid, count, solvers, keep=count)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    count = parser.parse_args().draws
    jax.config.update("jax_enable_x64", True)
    figure, axes = plt.subplots(2, 2, figsize=(8, 5.5), sharex=True, layout="constrained")
    for (top, bottom), (title, family) in zip(axes.T, FAMILIES.items(), strict=True):
        results = compare(family, count)
        for name, (hits, ratio) in results.items():
            top.semilogx(NOISE, 100 * hits, "o-", markersize=3, label=name)
            bottom.semilogx(NOISE, np.where(hits >= 0.05, ratio, np.nan), "o-", markersize=3)
        bottom.axhline(1, color="black", linestyle=":", label="Cramér–Rao bound")
        top.set(title=f"4 tones, {title}", ylabel="hits, %", ylim=(-3, 103))
        bottom.set(xlabel="noise σ", ylabel="RMS error of the hits / bound")
        table([f"σ ({title})", *results], ((x, *cells(results, k)) for k, x in enumerate(NOISE)))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    axes[1, 0].legend()
    figure.savefig(IMAGES / "estimators.png", dpi=100)


if __name__ == "__main__":
    main()
