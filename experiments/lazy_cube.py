"""`estimate_along` from Zarr to Zarr: its memory, and its speed beside a plain call. Linux only."""

import argparse
import pathlib
import sys
import tempfile
import warnings

import dask.array
import jax
import numpy as np
import xarray as xr
from dask.diagnostics import ProgressBar

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import seconds, table
from nhfs_jax.model.families import SAMPLED


def resident_megabytes(field: str) -> float:
    return int(pathlib.Path("/proc/self/status").read_text().split(field)[1].split()[0]) / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=120)
    parser.add_argument("--pixels", type=int, default=16_384, help="in a chunk")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", module="zarr")
    rng, length = np.random.default_rng(0), SAMPLED.length
    data = cases.samples(SAMPLED.draw(rng, options.pixels), length, 0.1, rng)
    values = np.asarray(data.values)

    def plain() -> nhfs.StandardErrors:
        samples = data.with_values(values)
        return nhfs.standard_errors(nhfs.estimate(samples).signal, samples)

    with tempfile.TemporaryDirectory() as folder:
        tiled = dask.array.tile(dask.array.from_array(values.T, -1), options.chunks)
        cube = xr.DataArray(tiled, {"time": np.arange(length) / length}, ("time", "pixel"), "level")
        cube.to_zarr(f"{folder}/cube.zarr")
        cube = xr.open_zarr(f"{folder}/cube.zarr").level
        nhfs.estimate_along(cube[:, : options.pixels]).compute()
        before = [seconds(plain) for _ in range(10)]

        pathlib.Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        resident = resident_megabytes("VmRSS:")
        with ProgressBar(out=sys.stderr):  # it ends only on a tick, so a slower one adds time
            lazy = seconds(lambda: nhfs.estimate_along(cube).to_zarr(f"{folder}/fit.zarr"))
        added = resident_megabytes("VmHWM:") - resident
        usual = np.median(before + [seconds(plain) for _ in range(10)])
    each = lazy / options.chunks
    cells = [f"{cube.nbytes / 1e9:.1f}", f"{1e6 * each / options.pixels:.1f}"]
    table(
        ["Cube, GB", "µs a pixel", "Speed over a plain call's", "Memory added, MB"],
        [[*cells, f"{usual / each:.2f}", f"{added:.0f}"]],
    )


if __name__ == "__main__":
    main()
