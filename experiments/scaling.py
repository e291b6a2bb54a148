"""How time and memory grow with the slots, the batch and the length."""

import argparse
import os
import pathlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import IMAGES, choose_device, print_machine, seconds, table
from nhfs_jax.model.families import EXACT_SPREAD, LONG_RECORD, SAMPLED, Family

RNG = np.random.default_rng(0)


def resident() -> int:
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def working_memory(work: Callable[[], Any]) -> str:
    """The rise in the host's resident memory during a call, less the result. Linux only."""
    if not os.path.exists("/proc/self/statm"):
        return "-"
    readings, done = [resident()], threading.Event()

    def watch() -> None:
        while not done.wait(0.002):
            readings.append(resident())

    watcher = threading.Thread(target=watch)
    watcher.start()
    result = jax.block_until_ready(work())
    done.set()
    watcher.join()
    rise = max(readings) - readings[0] - sum(x.nbytes for x in jax.tree.leaves(result))
    return f"{max(rise, 0) / 1e6:.0f}"


def in_turns(*works: Callable[[], Any], rounds: int = 7) -> np.ndarray:
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def slots(dtype: type) -> Iterator[tuple[Any, ...]]:
    two = Family(2, 1, 36, 1.5).draw(RNG, 4096, dtype)
    datasets = cases.coefficients(two, range(1, 81)), cases.samples(two, 128, 0.1, RNG)
    for verb, data in zip((nhfs.reconstruct, nhfs.estimate), datasets, strict=True):
        sizes = 8, 32
        works = [lambda verb=verb, data=data, size=size: verb(data, size) for size in sizes]
        firsts = [seconds(work) for work in works]
        for size, first, time in zip(sizes, firsts, in_turns(*works), strict=True):
            yield f"`{verb.__name__}`", size, f"{first:.0f}", f"{time / 4096 * 1e6:.1f}"


def batches(dtype: type) -> None:
    exact = cases.coefficients(EXACT_SPREAD.draw(RNG, 10_000, dtype), EXACT_SPREAD.indices)
    noisy = cases.samples(SAMPLED.draw(RNG, 10_000, dtype), 128, 0.1, RNG)
    verbs = {
        "reconstruct": (nhfs.reconstruct, exact),
        "estimate": (nhfs.estimate, noisy),
    }
    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    counts, rows = [10**power for power in range(7)], []
    for name, (verb, sample) in verbs.items():
        rates = []
        for count in counts:
            data = sample.with_values(np.resize(sample.values, (count, sample.values.shape[-1])))

            def work(verb: Any = verb, data: Any = data) -> Any:
                return verb(data)

            rates.append(count / seconds(work, 5 if count < 10**5 else 1))
            if count >= 10**5:
                memory = working_memory(work)
                rows.append((f"`{name}`", f"{count:,}", f"{1e6 / rates[-1]:.1f}", memory))
        axes.loglog(counts, rates, "o-", label=name)
    table(["Verb", "Signals", "µs a signal", "Working memory, MB"], rows)
    axes.set(xlabel="signals in one call", ylabel="signals a second")
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(IMAGES / "rate.png", dpi=100)

    spoiled = np.array(exact.values)
    spoiled[5000] += RNG.normal(size=40).astype(dtype)
    hard = exact.with_values(spoiled)
    plain, slowed = in_turns(lambda: nhfs.reconstruct(exact), lambda: nhfs.reconstruct(hard))
    print(f"\nOne signal of pure noise among 10,000 changes the time by {slowed / plain - 1:+.0%}.")


def lengths(dtype: type) -> Iterator[tuple[Any, ...]]:
    few = Family(4, 10, 4500, 5, length=10_000)
    for family, max_terms in ((few, 8), (LONG_RECORD, 32)):
        data = cases.samples(family.draw(RNG, 1, dtype), family.length, 0.5, RNG)
        program = jax.jit(nhfs.estimate, static_argnums=1).lower(data, max_terms).compile()
        time = seconds(lambda program=program, data=data: program(data), 6)
        memory = program.memory_analysis().temp_size_in_bytes / family.length
        yield f"{family.length:,}", family.terms, max_terms, f"{time * 1e3:.0f}", f"{memory:.0f}"


def main() -> None:
    _, dtype = choose_device(argparse.ArgumentParser(description=__doc__))
    print_machine()
    table(["Verb", "`max_terms`", "First call, s", "µs a signal"], slots(dtype))
    table(["Samples", "Tones", "`max_terms`", "ms", "Working bytes a sample"], lengths(dtype))
    batches(dtype)


if __name__ == "__main__":
    main()
