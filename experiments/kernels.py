"""Build the fused kernels for an H100, on a machine that has none, and count their instructions.

The verbs run on the CPU in the fused layout, which shows each kernel that they hold and the turns
that its loops take on spread tones. Each kernel is then compiled, assembled and disassembled. The
instructions that a signal executes are those loops' bodies times their turns, where every thread
takes as many as the slowest of its block. A loop that the compiler has unrolled is overcounted.
"""

import argparse
import dataclasses
import itertools
import os
import pathlib
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

from experiments import compilers, counts
from experiments.report import table
from nhfs_jax.backend import launch
from nhfs_jax.kernels import thread
from nhfs_jax.kernels.aaa import NODES_AT_ONCE, ModifiedAAA
from nhfs_jax.kernels.columns import SampleColumns
from nhfs_jax.kernels.descent import Descend
from nhfs_jax.kernels.triangle import ROWS_AT_ONCE

SIGNALS = 1024
MOST_INSTRUCTIONS = 600_000  # a signal, in float32
MOST_SPILLED, FEW_SLOTS = 2048, 6  # bytes in float32, at up to so many slots


class Loop(NamedTuple):
    size: int  # with the loops inside
    inside: list["Loop"]

    def executed(self, turns: Iterator[int]) -> int:
        """For the turns of this loop and of those inside, in the order in which they begin."""
        own = self.size - sum(loop.size for loop in self.inside)
        return next(turns) * (own + sum(loop.executed(turns) for loop in self.inside))


class Built(NamedTuple):
    seconds: float
    registers: int
    spilled: int
    code: Loop


def loops_in(assembly: str) -> Loop:
    """A loop ends with a branch back to its start."""
    count, labels, ends = 0, {}, {}
    for line in assembly.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = count
        elif re.match(r"\s+/\*[0-9a-f]+\*/", line):
            count += 1
            target = re.search(r"BRA.*(\.L_x_\d+)", line)
            if target and labels.get(target[1], count) < count - 1:  # the last spins on itself
                ends[labels[target[1]]] = count

    def between(start: int, end: int) -> Loop:
        inside, reached = [], start + 1
        for first in sorted(ends):
            if first >= reached and ends[first] <= end:
                inside.append(between(first, ends[first]))
                reached = ends[first]
        return Loop(end - start, inside)

    return between(0, count)


def build(body: Any, shapes: list[tuple[int, ...]], precision: str) -> Built:
    def tool(name: str, *arguments: Any) -> str:
        command = [compilers.cuda_toolkit() / "bin" / name, *arguments]
        return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)

    there, start = compilers.on_absent_device("cuda"), time.perf_counter()
    with jax.enable_x64(precision == "float64"):
        arrays = (jax.ShapeDtypeStruct(shape, precision, sharding=there) for shape in shapes)
        launch.launch.lower(body, *arrays).compile()
    seconds, folder = time.perf_counter() - start, pathlib.Path(os.environ["MOSAIC_GPU_DUMP_TO"])
    (ptx,) = folder.glob("*.ptx")
    usage = tool("ptxas", "-v", "-arch=sm_90a", ptx, "-o", folder / "cubin")
    ptx.unlink()
    figures = (int(re.search(x, usage)[1]) for x in (r"Used (\d+) reg", r"(\d+) bytes spill st"))
    return Built(seconds, *figures, loops_in(tool("nvdisasm", "-c", folder / "cubin")))


def turns_of(body: Any, arrays: list[np.ndarray]) -> list[int]:
    """Those of the kernel and of each of its loops, for one block."""
    tests = []  # of whether any lane goes on
    with mock.patch.object(thread, "_any", lambda x: tests.append(x.any()) or x.any()):
        launch.on_host(body, *arrays)
    if isinstance(body, Descend):
        passes = 1 if body.columns is SampleColumns else 2
        return [1, sum(tests), 2, *[body.rows // ROWS_AT_ONCE] * passes]
    grown, sweeps = tests[: body.capacity], sum(tests[body.capacity :])
    degrees = [x * body.nodes // size for x in grown for size in (NODES_AT_ONCE, 1)]
    degrees.pop()  # nothing reads the errors of the highest
    return [1, body.nodes, body.nodes, *degrees, body.nodes, sweeps, body.capacity]


def executed(code: Loop, body: Any, arrays: list[np.ndarray]) -> int:
    """By all threads of one launch."""
    total = 0
    for first in range(0, arrays[0].shape[1], launch.BLOCK):
        block = [x[:, first : first + launch.BLOCK] if x.ndim == 2 else x for x in arrays]
        turns = itertools.chain(turns_of(body, block), itertools.repeat(None))
        total += launch.BLOCK * code.executed(turns)
        if next(turns) is not None:
            raise SystemExit(f"the machine code of {body} has fewer loops than its source")
    return total


def launches_of(verb: Any, data: Any) -> tuple[dict[Any, list], list[tuple[Any, list]]]:
    """The shapes for each kernel of the program, and the arrays of each launch that it makes."""
    with (
        mock.patch.object(launch, "_on_gpu", wraps=launch._on_gpu) as traced,
        mock.patch.object(launch, "on_host", wraps=launch.on_host) as run,
    ):
        jax.block_until_ready(verb(data))
    shapes = {x.args[0]: [y.shape for y in x.args[1:]] for x in traced.call_args_list}
    return shapes, [(x.args[0], [np.array(y) for y in x.args[1:]]) for x in run.call_args_list]


def slots_of(body: Any) -> int:
    return body.capacity if isinstance(body, ModifiedAAA) else body.terms


def name_of(body: Any) -> str:
    if isinstance(body, ModifiedAAA):
        return "AAA"
    return f"descent, {body.columns.__name__.removesuffix('Columns').lower()}s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    precision, folder = parser.parse_args().dtype, tempfile.TemporaryDirectory()
    os.environ |= compilers.environment("cuda") | {"MOSAIC_GPU_DUMP_TO": folder.name}
    os.environ |= {"MOSAIC_GPU_DUMP_PTX": "1", "NHFS_JAX_LAYOUT": "fused"}
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", precision == "float64")

    kernels, works = {}, {}
    jax.config.update("jax_disable_most_optimizations", True)  # of the CPU's part
    for name, verb, data in itertools.islice(counts.work(SIGNALS, 0, precision), 2):
        shapes, works[name] = launches_of(verb, data)
        kernels |= shapes
    jax.config.update("jax_disable_most_optimizations", False)
    for body in [x for x in kernels if isinstance(x, Descend) and x.terms > FEW_SLOTS]:
        kernels[dataclasses.replace(body, terms=FEW_SLOTS, has_offset=True)] = kernels[body]
    bodies = sorted(kernels, key=lambda body: (name_of(body), slots_of(body)))
    built = {(x, y): build(x, kernels[x], y) for x in bodies for y in ("float32", "float64")}
    table(
        [
            "Kernel",
            "Slots",
            "Precision",
            "Compiling, s",
            "Registers",
            "Spilled, kB",
            "Instructions",
        ],
        (
            (name_of(x), slots_of(x), y, f"{s:.0f}", registers, f"{kb / 1e3:.1f}", f"{code.size:,}")
            for (x, y), (s, registers, kb, code) in built.items()
        ),
    )
    totals = {
        name: sum(executed(built[x, precision].code, x, arrays) for x, arrays in launches) / SIGNALS
        for name, launches in works.items()
    }
    heading = "Work", f"Instructions executed a signal, {precision}"
    table(heading, ((name, f"{round(total, -3):,.0f}") for name, total in totals.items()))
    if precision == "float32" and max(totals.values()) > MOST_INSTRUCTIONS:
        raise SystemExit(f"a signal takes over {MOST_INSTRUCTIONS:,} instructions")
    if any(built[x, "float32"].spilled > MOST_SPILLED for x in bodies if slots_of(x) <= FEW_SLOTS):
        raise SystemExit(f"a kernel of up to {FEW_SLOTS} slots spills over {MOST_SPILLED} bytes")


if __name__ == "__main__":
    main()
