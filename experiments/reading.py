"""Time and memory of `read_samples` on plain numeric files, as multiples of `numpy.loadtxt`'s."""

import argparse
import pathlib
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from experiments.report import seconds, table
from nhfs_jax.files import read_samples

# Run in a fresh process, since the peak never falls. Linux only.
RESIDENT_GROWTH = """
import numpy
from nhfs_jax.files import read_samples
def kilobytes(name):
    return int(open("/proc/self/status").read().split(name)[1].split()[0])
before = kilobytes("VmRSS:")
{call}
print(kilobytes("VmHWM:") - before)
"""


def files(rows: int) -> Iterator[tuple[str, list[np.ndarray], dict[str, Any]]]:
    """A description, the columns, and how `numpy.savetxt` is to write them."""
    random, count = np.random.default_rng(0), np.arange(rows)
    waves = [np.cos(0.01 * k * count) + 0.1 * random.normal(size=rows) for k in range(1, 9)]
    times, csv = count / 1000, {"fmt": "%.6f", "delimiter": ","}
    yield "one signal", waves[:1], {"fmt": "%.6f"}
    yield "one signal, all digits", waves[:1], {}
    yield "one signal, integers", [np.round(2000 * np.cos(0.01 * count))], {"fmt": "%d"}
    yield "three signals, commas", waves[:3], csv
    yield "time and a signal, commas, header", [times, waves[0]], csv | {"header": "t,y"}
    yield "time and a signal, blanks, all digits", [times, waves[0]], {}
    yield "row number and integers, tabs", [count, 99 * waves[0]], {"fmt": "%d", "delimiter": "\t"}
    yield "time and eight signals, commas", [times, *waves], csv
    yield "time with a gap", [times + (count > rows // 2), waves[0]], csv
    yield "uneven times", [np.cumsum(random.uniform(0.5, 1.5, rows)), waves[0]], csv


def traced_peak(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_peak(work: "partial[Any]") -> int:
    name = "read_samples" if work.func is read_samples else "numpy.loadtxt"
    code = RESIDENT_GROWTH.format(call=f"{name}(*{work.args!r}, **{work.keywords!r})")
    return int(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def measure(path: str, rows: int, repeats: int) -> Iterator[list[str]]:
    for name, columns, style in files(rows):
        np.savetxt(path, np.column_stack(columns), comments="", **style)
        layout = {"delimiter": style.get("delimiter"), "skiprows": int("header" in style)}
        ours, numpys = partial(read_samples, path, uneven=True), partial(np.loadtxt, path, **layout)
        # In turns, so that a busy moment slows both.
        times = np.min([(seconds(ours), seconds(numpys)) for _ in range(repeats)], axis=0)
        peaks = [peak(ours) / peak(numpys) for peak in (traced_peak, resident_peak)]
        yield [name, f"{times[0]:.2f}", *(f"{x:.2f}×" for x in (times[0] / times[1], *peaks))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=11)
    options = parser.parse_args()
    print(f"{options.rows:,} rows; numpy {np.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        path = str(pathlib.Path(folder) / "samples.txt")
        heading = ["File", "Seconds", "Time", "Allocated memory", "Resident memory"]
        table(heading, measure(path, options.rows, options.repeats))


if __name__ == "__main__":
    main()
