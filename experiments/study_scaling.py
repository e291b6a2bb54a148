"""The rate, memory, overhead and accuracy of `monte_carlo`."""

import argparse
import functools
import resource
import subprocess
import sys
import tempfile
from typing import Any

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments.report import seconds

LEVEL, LENGTH = 0.01, 128
SOLVERS = {
    "estimate": nhfs.estimate,
    "reconstruct": functools.partial(nhfs.reconstruct, max_terms=2),
}


def two_tones() -> tuple[nhfs.Signal, nhfs.Samples]:
    signal = nhfs.Signal([1.0, 0.5], [7.3, 19.1], [0.4, 2.0])
    return signal, nhfs.Samples(signal(0.01 * np.arange(LENGTH)), step=0.01)


def study(trials: int, solver: Any = None) -> nhfs.Study:
    return nhfs.monte_carlo(jax.random.key(0), *two_tones(), [LEVEL], trials, solver)


def measure_here(trials: int, path: str) -> None:
    elapsed = seconds(lambda: study(trials).save(path))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(elapsed, peak / (2**20 if sys.platform == "darwin" else 2**10))


def print_size_and_accuracy(trials: int, folder: str) -> None:
    print(
        "| Trials by `estimate` | Seconds, with compiling | Trials a second | Peak memory (MiB) |"
    )
    print("|---:|---:|---:|---:|")
    for count in (trials // 10, trials):  # a process each, since a peak never falls
        command = [
            sys.executable,
            "-m",
            __spec__.name,
            "--trials",
            str(count),
            "--only",
            f"{folder}/{count}",
        ]
        elapsed, peak = map(float, subprocess.check_output(command).split())
        print(f"| {count:,} | {elapsed:.0f} | {count / elapsed:,.0f} | {peak:.0f} |", flush=True)

    found = nhfs.Study.load(f"{folder}/{trials // 10}")
    print(
        f"\nRMSE over the bound in {found.trials:,} trials, {found.hit_rate[0]:.2%} of them hits:"
    )
    print("\n| Tone | Amplitude | Frequency | Phase |\n|---:|---:|---:|---:|")
    ratios = (np.array(found.rmse) / np.array(found.bound))[:, 0].T
    for frequency, row in zip(found.signal.frequency, ratios, strict=True):
        print(f"| {frequency:g} | {' | '.join(f'{x:.3f}' for x in row)} |")


def print_overhead(trials: dict[str, int], repeats: int) -> None:
    print("\n| Solver | Trials | Alone (µs a trial) | In a study | Added |\n|---|" + "---:|" * 4)
    clean = two_tones()[1]
    for name, plain in SOLVERS.items():
        count = trials[name]
        noise = np.random.default_rng(0).normal(0, LEVEL, (count, LENGTH))
        data = clean.with_values(np.asarray(clean.values) + noise)
        for label, solver in ((f"`{name}`", plain), (f"`jax.jit({name})`", jax.jit(plain))):
            pair = functools.partial(solver, data), functools.partial(study, count, solver)
            # They take turns, so a busy moment hits both. The first round compiles.
            rounds = [[seconds(action) for action in pair] for _ in range(repeats + 1)]
            alone, inside = 1e6 * np.min(rounds[1:], axis=0) / count
            cells = f"{count:,} | {alone:.1f} | {inside:.1f} | {inside / alone - 1:+.1%}"
            print(f"| {label} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10**6, help="in the longest run")
    parser.add_argument(
        "--overhead-trials", type=int, default=2**14, help="for estimate; reconstruct gets 8 times"
    )
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--only", metavar="FILE", help="save one study; print its time and memory")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)  # or only the first run would compile
    if args.only:
        return measure_here(args.trials, args.only)
    with tempfile.TemporaryDirectory() as folder:
        print_size_and_accuracy(args.trials, folder)
    counts = {"estimate": args.overhead_trials, "reconstruct": 8 * args.overhead_trials}
    print_overhead(counts, args.repeats)


if __name__ == "__main__":
    main()
