"""The overhead and the memory of `sweep`, and what many small cells cost."""

import argparse
import functools
import resource
import subprocess
import sys
from typing import Any

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments.report import seconds, table
from experiments.study_scaling import LEVEL, SOLVERS, two_tones


def truth(key: jax.Array, shift: jax.Array) -> nhfs.Signal:
    phase = jax.random.uniform(key, (2,), maxval=2 * np.pi)
    return nhfs.Signal([1.0, 0.5], [7.3, 19.1 + shift], phase)


def sweep(cells: int, trials: int, **options: Any) -> nhfs.Sweep:
    grid = {"shift": np.linspace(0, 1, cells), "noise": [LEVEL]}
    return nhfs.sweep(jax.random.key(0), truth, two_tones()[1], grid, trials, **options)


def print_times(count: int, repeats: int) -> None:
    clean, truths = (
        two_tones()[1],
        jax.vmap(truth)(jax.random.split(jax.random.key(0), count), np.zeros(count)),
    )
    noise = np.random.default_rng(0).normal(0, LEVEL, (count, clean.values.size))
    data = clean.with_values(truths(0.01 * np.arange(clean.values.size)) + noise)
    works = {
        "`estimate` and `standard_errors`": lambda: (
            nhfs.estimate(data),
            nhfs.standard_errors(truths, data, LEVEL),
        ),
        f"one cell of {count:,} trials": functools.partial(sweep, 1, count),
        f"{count // 100:,} cells of 100": functools.partial(sweep, count // 100, 100),
    }
    # They take turns, so a busy moment hits all. The first round compiles.
    rounds = [[seconds(work) for work in works.values()] for _ in range(repeats + 1)]
    times = np.min(rounds[1:], axis=0)
    rows = (
        [name, f"{1e6 * x / count:.1f}", f"{x / times[0]:.2f}"]
        for name, x in zip(works, times, strict=True)
    )
    table(["Work", "µs a trial", "Over the first"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--memory", type=int, nargs="*", default=[10**5, 10**7], metavar="TRIALS")
    parser.add_argument("--only", type=int, metavar="TRIALS", help="print one sweep's peak memory")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if args.only:
        sweep(10, args.only // 10, solvers={"reconstruct": SOLVERS["reconstruct"]})
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return print(peak // (2**20 if sys.platform == "darwin" else 2**10))
    # A process each, and before this one has grown: a peak never falls, and a child inherits it.
    command = [sys.executable, "-m", __spec__.name, "--only"]
    peaks = ([f"{x:,}", int(subprocess.check_output([*command, str(x)]))] for x in args.memory)
    table(["Trials by `reconstruct`", "Peak memory (MiB)"], peaks)
    print_times(10**5, args.repeats)


if __name__ == "__main__":
    main()
