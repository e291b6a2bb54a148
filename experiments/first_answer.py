"""The wait for a first answer, in a new process with an empty cache, beside another commit."""

import argparse
import functools
import os
import pathlib
import subprocess
import sys
import tempfile

import numpy as np

from experiments.commits import package_at
from experiments.report import seconds, table

ROOT = pathlib.Path(__file__).parents[1]
SCRIPT = """
import jax, numpy as np, {package} as nhfs
jax.config.update("jax_enable_x64", True)
noise = np.random.default_rng(0).normal(0, 0.1, {batch} + (128,))
tone = np.cos(0.4 * np.arange(128))
with jax.disable_jit({in_numpy}):
    nhfs.{call}.status.block_until_ready()
"""
ESTIMATE = "estimate(nhfs.Samples(tone + noise, 1.0))"
RECONSTRUCT = "reconstruct(nhfs.Coefficients(noise[..., :40] + 0j, range(1, 41), 1.0))"


def jobs(package: str, ringdown: pathlib.Path) -> dict[str, list[str]]:
    """Python's arguments for each. The other commit compiles its one signal."""

    def verb(call: str, batch: tuple[int, ...], in_numpy: bool = False) -> list[str]:
        return ["-c", SCRIPT.format(package=package, call=call, batch=batch, in_numpy=in_numpy)]

    fit = ["-m", f"{package}.cli", "fit"]
    return {
        "the README's `nhfs-jax fit`": [
            *fit,
            "examples/recording.csv",
            "--plot",
            f"{ringdown}.png",
        ],
        "`fit --damped`, 1,000 samples": [*fit, str(ringdown), "--step", "1", "--damped"],
        "`estimate` of one signal, with `jit` disabled": verb(ESTIMATE, (), package == "nhfs_jax"),
        "`estimate` of a batch": verb(ESTIMATE, (64,)),
        "`reconstruct` of a batch": verb(RECONSTRUCT, (64,)),
    }


def wait_for(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as cache:
        settings = {"XDG_CACHE_HOME": cache, "PYTHONPATH": os.pathsep.join(sys.path)}
        run = functools.partial(subprocess.check_output, cwd=ROOT, env=os.environ | settings)
        return seconds(lambda: run([sys.executable, *arguments], stderr=subprocess.STDOUT))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMIT", default="3bc82e5")
    parser.add_argument("--rounds", type=int, default=2, help="each keeps its best time")
    options, t = parser.parse_args(), np.arange(1000)
    values = np.exp(-t / 300) * np.cos(0.3 * t) + np.exp(-t / 500) * np.cos(0.7 * t + 1)
    with tempfile.TemporaryDirectory() as folder:
        ringdown = pathlib.Path(folder, "ringdown.npy")
        np.save(ringdown, values + np.random.default_rng(0).normal(0, 0.01, t.shape))
        ours, then = (jobs(x, ringdown) for x in ("nhfs_jax", package_at(options.beside).__name__))

        def row(name: str) -> list[str]:
            rounds = [[wait_for(x[name]) for x in (ours, then)] for _ in range(options.rounds)]
            now, before = np.min(rounds, axis=0)
            return [name, f"{now:.1f}", f"{now / before:.2f}"]

        table(["Job", "Seconds", f"Over {options.beside}"], map(row, ours))


if __name__ == "__main__":
    main()
