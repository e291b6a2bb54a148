"""The paper's two signals under noise, by each verb: the plot and tables of docs/accuracy.md."""

import argparse
import functools
from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import nhfs_jax as nhfs
from nhfs_jax.files import write_atomically
from nhfs_jax.plots.study import draw_hit_rate
from nhfs_jax.plots.style import as_bytes
from nhfs_jax.reference.examples import SETTINGS, Setting

TERMS = 6
# Each signal with its levels of noise, from where every solver works to where the terms merge.
STEPS = np.array([1, 3, 10, 30, 100, 300, 1000, 3000, 10000])
CASES = ((SETTINGS[2], STEPS / 1e8), (SETTINGS[3], STEPS / 1e5))


def reconstruct_and_refine(data: nhfs.Coefficients) -> nhfs.Fit:
    return nhfs.refine(nhfs.reconstruct(data, max_terms=TERMS).signal, data)


SOLVERS = {
    "reconstruct": functools.partial(nhfs.reconstruct, max_terms=TERMS),
    "reconstruct, refine": reconstruct_and_refine,
    "estimate, K given": functools.partial(nhfs.estimate, num_terms=TERMS),
    "estimate": nhfs.estimate,
}


def run(setting: Setting, levels: np.ndarray, trials: int) -> dict[str, nhfs.Study]:
    """One key, so every solver sees the same noise."""
    signal = nhfs.Signal(setting.amplitude, setting.frequency, setting.phase)
    values = signal.coefficients(setting.indices, setting.period)
    data = nhfs.Coefficients(values, setting.indices, setting.period)
    return {
        name: nhfs.monte_carlo(jax.random.key(0), signal, data, levels, trials, solver)
        for name, solver in SOLVERS.items()
    }


def cell(study: nhfs.Study, level: int) -> str:
    ratio = np.max(study.rmse.frequency[level] / study.bound.frequency[level])
    return f"{study.hit_rate[level]:.1%}" + (f", {ratio:.2f}" if study.hits[level] >= 100 else "")


def print_table(setting: Setting, studies: dict[str, nhfs.Study]) -> None:
    first = next(iter(studies.values()))
    print(
        f"\nThe paper's {setting.name}, "
        f"{first.trials:,} trials a level. Each cell has the hit rate and, given 100 hits, the "
        "largest ratio of a frequency's RMSE to its bound.\n"
    )
    print(f"| noise | largest bound | {' | '.join(studies)} |\n|{'---:|' * (len(studies) + 2)}")
    for k, level in enumerate(first.noise):
        cells = [cell(study, k) for study in studies.values()]
        print(f"| {level:.0e} | {first.bound.frequency[k].max():.1e} | {' | '.join(cells)} |")


def draw(errors: Axes, rates: Axes, setting: Setting, studies: dict[str, nhfs.Study]) -> None:
    for (name, study), marker, size in zip(studies.items(), "os^x", (9, 5, 6, 5), strict=True):
        style = {"marker": marker, "ms": size, "fillstyle": "none", "linewidth": 1}
        errors.loglog(study.noise, study.rmse_all.frequency.max(axis=1), label=name, **style)
        draw_hit_rate(rates, study, **style)
    errors.loglog(study.noise, study.bound.frequency.max(axis=1), "k--", label="Cramér-Rao bound")
    errors.set_title(setting.name)
    rates.set_xlabel("noise in each part of a coefficient")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500, help="at each level")
    default = Path(__file__).parents[1] / "docs" / "images" / "noise_study.png"
    parser.add_argument("--plot", type=Path, default=default)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col")
    for (setting, levels), (errors, rates) in zip(CASES, grid.T, strict=True):
        studies = run(setting, levels, args.trials)
        print_table(setting, studies)
        draw(errors, rates, setting, studies)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    grid[0, 0].set_ylabel("largest frequency RMSE, all trials")
    grid[1, 0].set_ylabel("hit rate (%)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    args.plot.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(args.plot, as_bytes(figure, "png", dpi=90))


if __name__ == "__main__":
    main()
