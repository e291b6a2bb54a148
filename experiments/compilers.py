"""Compile every program for an H100 or a TPU v5e, on a machine that has neither.

It needs that platform's JAX plugin; `make compilers` sets up an environment for each. Each program
gets a process of its own, since a compiler's failure may abort it.
"""

import argparse
import importlib.util
import os
import pathlib
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from experiments.programs import PROGRAMS
from experiments.report import table
from nhfs_jax.backend.cores import usable_cores

PRECISIONS = {"cuda": ("float32", "float64"), "tpu": ("float32",)}
# The smaller batch still fills a pool of four tiles, and the TPU compiles it over twice as fast.
SIGNALS, FEWER_SIGNALS = 4096, 512
# Precision and batch change little but constants, so by default only these get both and the larger.
IN_FULL = "reconstruct, coefficients", "estimate, samples", "the gradient of refine, samples"
# These are parts of others: of `without_outliers`, of a gradient, or of a study's step. Each verb's
# gradient is taken for at least one kind of data.
COVERED = (
    "estimate, masked samples",
    "estimate, coefficients",
    "reconstruct, samples",
    "refine, coefficients",
    "refine, samples",
    "the gradient of estimate, samples",
    "the gradient of reconstruct, coefficients",
    "the gradient of standard_errors, coefficients",
)
# The fused layout takes up to three times as long, so by default only these get it too.
FUSED = (
    ("estimate, samples", "float32", FEWER_SIGNALS),
    ("reconstruct, coefficients", "float64", SIGNALS),
    ("the gradient of reconstruct, samples", "float32", SIGNALS),
)
# The published figures of the H100 SXM, in the fields of XLA's GpuTargetConfigProto.
H100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 12 }
runtime_version { major: 13 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: 80000000000  memory_bandwidth: 3350000000000
}
"""


def environment(platform: str) -> dict[str, str]:
    if platform == "tpu":
        return {
            "TPU_SKIP_MDS_QUERY": "1",  # or the library asks a cloud's metadata server
            "TPU_ACCELERATOR_TYPE": "v5litepod-4",
            "TPU_WORKER_HOSTNAMES": "localhost",
            "TPU_WORKER_ID": "0",
            "TPU_LOG_DIR": "disabled",
            "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",
        }
    return {
        "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
        "XLA_FLAGS": f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={cuda_toolkit()}",
    }


def cuda_toolkit() -> pathlib.Path:
    """It holds ptxas and libdevice."""
    return pathlib.Path(importlib.util.find_spec("nvidia").submodule_search_locations[0]) / "cu13"


def without_network() -> list[str]:
    """A prefix that cuts a command off from every network, where the system allows that."""
    prefix = ["unshare", "--net"]
    works = shutil.which("unshare") and not subprocess.call(
        [*prefix, "true"], stderr=subprocess.DEVNULL
    )
    return prefix if works else []


def absent_device(platform: str) -> Any:
    from jax.experimental.topologies import get_topology_desc

    if platform == "cuda":
        return get_topology_desc("", "cuda", topology="1x1x1", target_config=H100).devices[0]
    if os.environ.get("TPU_SKIP_MDS_QUERY") != "1":
        raise SystemExit("--one is for the processes that this script starts itself")
    device = get_topology_desc("v5e:2x2", "tpu").devices[0]
    for number in (signal.SIGABRT, signal.SIGSEGV):  # keeps the library's crash reporter out
        signal.signal(number, signal.SIG_DFL)
    return device


def on_absent_device(platform: str) -> Any:
    import jax

    return jax.NamedSharding(jax.sharding.Mesh([absent_device(platform)], ("device",)), jax.P())


def compile_one(platform: str, precision: str, name: str, count: int) -> None:
    import jax

    jax.config.update("jax_enable_x64", precision == "float64")
    there = on_absent_device(platform)
    function, arguments = PROGRAMS[name](precision, count)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), arguments
    )
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*shapes).compile()
    memory = compiled.memory_analysis().temp_size_in_bytes
    count = max(len(x) for x in jax.tree.leaves(shapes) if x.ndim)  # a program may have its own
    print(f"{count} {time.perf_counter() - start:.0f} {memory / count / 1e3:.1f}")


def jobs_for(platform: str, only: str, in_full: bool) -> list[tuple[str, str, int, str]]:
    """The name, the precision, the number of signals and the layout of each; the slowest first."""
    each = [(name, precision) for precision in PRECISIONS[platform] for name in PROGRAMS]
    if in_full:
        plain = [(name, precision, SIGNALS) for name, precision in each]
        fused = [x for x in plain if re.search(r"(reconstruct|estimate), (coeff|samples)", x[0])]
    else:
        plain, fused = [(*x, SIGNALS) for x in each if x[0] in IN_FULL], list(FUSED)
        rest = (x for x in PROGRAMS if x not in IN_FULL and (only or x not in COVERED))
        plain += [(name, "float32", FEWER_SIGNALS) for name in rest]
    jobs = [(*x, "fused") for x in fused if platform == "cuda"]
    jobs += [(*x, "accelerator") for x in plain]
    return sorted((x for x in jobs if only in x[0]), key=lambda x: not re.search("est|with", x[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=PRECISIONS)
    parser.add_argument("--only", default="", help="the programs whose name holds this text")
    parser.add_argument("--all", action="store_true", help="each program in full")
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        precision, name, count = options.one
        return compile_one(options.platform, precision, name, int(count))

    command = [*without_network(), sys.executable, "-W", "error::DeprecationWarning"]
    command += ["-m", "experiments.compilers", options.platform, "--one"]
    settings = os.environ | environment(options.platform) | {"JAX_PLATFORMS": "cpu"}
    jobs, failed = jobs_for(options.platform, options.only, options.all), []

    def row(job: tuple[str, str, int, str]) -> list[str]:
        name, precision, count, layout = job
        own, arguments = settings | {"NHFS_JAX_LAYOUT": layout}, [precision, name, str(count)]
        done = subprocess.run([*command, *arguments], env=own, capture_output=True, text=True)
        if not done.returncode:
            return [name, layout, precision, *done.stdout.split()[-3:]]
        failed.append(f"{job}, status {done.returncode}:\n{done.stderr[-3000:]}")
        return [name, layout, precision, str(count), "failed", ""]

    with ThreadPoolExecutor(min(usable_cores(), 4)) as pool:
        heading = "Layout", "Precision", "Signals", "Compiling, s", "Working kB a signal"
        table([f"For {options.platform}", *heading], pool.map(row, jobs))
    if failed or not jobs:
        raise SystemExit("\n".join(failed) or f"no program's name holds {options.only!r}")


if __name__ == "__main__":
    main()
