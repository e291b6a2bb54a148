"""Timing and table printing for the experiments."""

import argparse
import functools
import importlib
import importlib.metadata
import pathlib
import platform
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

IMAGES = pathlib.Path(__file__).parent.parent / "docs" / "images"


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The shortest of so many runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return min(times)


def table(heading: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print a Markdown table, row by row as the rows come."""
    heading = list(heading)
    print("\n|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def choose_device(parser: argparse.ArgumentParser) -> tuple[argparse.Namespace, type]:
    """Parse the command line, with `--platform` and `--dtype` added, and set JAX up for them."""
    parser.add_argument("--platform", help="cpu, cuda or tpu; by default JAX chooses")
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float64")
    options = parser.parse_args()
    if options.platform:
        jax.config.update("jax_platforms", ",".join(dict.fromkeys([options.platform, "cpu"])))
    jax.config.update("jax_enable_x64", options.dtype == "float64")
    return options, getattr(np, options.dtype)


@functools.cache
def has_peer(module: str) -> bool:
    """A benchmark goes on without a peer that cannot be imported, and says so."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        print(f"Going on without {module}: {error}", file=sys.stderr)
        return False
    return True


def print_machine(*peers: str) -> None:
    device = jax.devices()[0]
    names = ("jax", "jaxlib", "numpy", *filter(has_peer, peers))
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)
    print(f"{device.platform} ({device.device_kind}), {platform.machine()}; {versions}")
