"""What the accelerator's program executes, counted on the CPU. These are counts, not timings.

An operation is one launch, and so is a fused kernel. A round trip is a branch, or a test of a loop
whose length is not known beforehand; a GPU sends each to the host and waits. Bytes are those of
operands and results, where a slice or a gather reads, and an update in place writes, only its part.
"""

import argparse
import collections
import math
import os
import pathlib
import re
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import print_machine, table
from nhfs_jax.model import families

NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "call"}
READS_A_PART = {"slice", "dynamic-slice", "gather"}
NEW_VALUES_OF = {"dynamic-update-slice": 1, "scatter": 2}  # the operand that holds them
INSTRUCTION = re.compile(r"^ +(?:ROOT )?%(\S+) = (.+?) ([a-z-]+)\((.*?)\)(.*)$", re.MULTILINE)


class Instruction(NamedTuple):
    opcode: str
    bytes: int
    operands: list[str]
    attributes: str


class Program:
    """A compiled program's text. An instruction's name is unique in all of it."""

    def __init__(self, text: str) -> None:
        self.instructions: dict[str, Instruction] = {}
        self.computations: dict[str, list[str]] = {}
        for name, body in re.findall(r"(?ms)^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text):
            found = INSTRUCTION.findall(body)
            self.computations[name] = [line[0] for line in found]
            for own, types, opcode, operands, attributes in found:
                names = re.findall(r"%([^\s,]+)", operands)
                self.instructions[own] = Instruction(opcode, size_of(types), names, attributes)

    def called(self, instruction: Instruction, role: str) -> list[str]:
        return self.computations[re.search(rf"{role}=%([^\s,]+)", instruction.attributes)[1]]

    def total_bytes(self, names: list[str]) -> int:
        return sum(self.instructions[name].bytes for name in names)

    def traffic(self, instruction: Instruction) -> int:
        opcode, size, operands, _ = instruction
        if opcode in READS_A_PART:
            return 2 * size
        if opcode in NEW_VALUES_OF:
            return self.total_bytes([operands[NEW_VALUES_OF[opcode]], *operands[1:]])
        if opcode != "fusion":
            return size + self.total_bytes(operands)

        inside = {name: self.instructions[name] for name in self.called(instruction, "calls")}
        *_, result = inside.values()
        updates = result.opcode in NEW_VALUES_OF
        moved = inside[result.operands[NEW_VALUES_OF[result.opcode]]].bytes if updates else size
        for name, parameter in inside.items():
            if parameter.opcode == "parameter":
                readers = [x for x in inside.values() if name in x.operands]
                if updates and result.operands[0] == name:
                    readers.remove(result)
                whole = any(x.opcode not in READS_A_PART for x in readers)
                moved += min(parameter.bytes, math.inf if whole else sum(x.bytes for x in readers))
        return moved


def size_of(types: str) -> int:
    arrays = re.findall(r"([a-z]+)(\d*)\[([\d,]*)\]", types)
    return sum(
        int(bits or 8) // 8 * math.prod(int(n) for n in sizes.split(",") if n)
        for _, bits, sizes in arrays
    )


def executions(compiled: Any, data: Any) -> collections.Counter:
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            jax.block_until_ready(compiled(data))
        (path,) = pathlib.Path(folder).rglob("*.xplane.pb")
        planes = jax.profiler.ProfileData.from_file(str(path)).planes
        lines = (line for plane in planes for line in plane.lines)
        return collections.Counter(event.name for line in lines for event in line.events)


def count(compiled: Any, data: Any) -> tuple[int, int, int]:
    """The operations, the round trips and the bytes of one call."""
    program, runs = Program(compiled.as_text()), executions(compiled, data)
    operations = trips = moved = 0
    for name, instruction in program.instructions.items():
        if instruction.opcode == "conditional":
            trips += runs[name]
        elif instruction.opcode == "while":
            if "known_trip_count" not in instruction.attributes:
                parts = program.called(instruction, "condition") + program.called(
                    instruction, "body"
                )
                trips += max(runs[part] for part in parts)
        elif runs[name] and instruction.opcode not in NO_LAUNCH:
            operations += runs[name]
            moved += runs[name] * program.traffic(instruction)
    return operations, trips, moved


def work(signals: int, seed: int, dtype: Any = np.float32) -> Iterator[tuple[str, Any, Any]]:
    rng, indices = np.random.default_rng(seed), range(1, 41)
    exact, sampled, cluster = (
        family.draw(rng, signals, dtype)
        for family in (families.EXACT_SPREAD, families.SAMPLED, families.NOISY_CLUSTER)
    )
    yield "`reconstruct`, exact spread", nhfs.reconstruct, cases.coefficients(exact, indices)
    yield "`estimate`, sampled spread", nhfs.estimate, cases.samples(sampled, 128, 0.1, rng)
    noisy = cases.coefficients(cluster, indices, 0.01, rng)
    yield "`estimate`, noisy cluster, σ = 0.01", nhfs.estimate, noisy


def row(draws: tuple[tuple[str, Any, Any], ...]) -> list[str]:
    """The worst of each count."""
    name, verb, first = draws[0]
    compiled = jax.jit(verb).lower(first).compile()
    operations, trips, moved = np.max([count(compiled, data) for *_, data in draws], axis=0)
    return [name, f"{operations:,}", f"{trips:,}", f"{moved / len(first.values) / 1e6:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layout", choices=["fused", "accelerator"], default="fused")
    parser.add_argument("--signals", type=int, default=4096)
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--only", default="", help="the work whose name holds this text")
    options = parser.parse_args()
    os.environ["NHFS_JAX_LAYOUT"] = options.layout
    jax.config.update("jax_platforms", "cpu")
    print_machine()
    works = zip(*(work(options.signals, seed) for seed in range(options.draws)), strict=True)
    table(
        ["Work", "Operations", "Round trips", "MB moved a signal"],
        (row(draws) for draws in works if options.only in draws[0][0]),
    )


if __name__ == "__main__":
    main()
