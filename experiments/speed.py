"""Each verb's speed beside its peers, in one run, and how near the arithmetic is to the peak."""

import argparse
import functools
from collections.abc import Callable, Iterator
from typing import Any

import baryrat
import hlsvdpropy
import jax
import jax.numpy as jnp
import nafflib
import numpy as np
import scipy.interpolate

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import choose_device, print_machine, seconds, table
from nhfs_jax.model.families import EXACT_SPREAD, LONG_RECORD, SAMPLED, SAMPLED_CLUSTER

N = EXACT_SPREAD.indices
PEER_SIGNALS = 200
ROUNDS = 5  # every contender runs once in each round, so a slow spell hits them all alike


def one_by_one(solve: Callable[[np.ndarray], Any], values: Any) -> tuple[Callable[[], Any], int]:
    rows = np.asarray(values)[:PEER_SIGNALS].astype(np.result_type(values.dtype, float))
    return lambda: [solve(row) for row in rows], len(rows)


def modified(values: np.ndarray) -> np.ndarray:
    return values.real + 1j * values.imag / N


def by_scipy(values: np.ndarray) -> Any:
    rational = scipy.interpolate.AAA(N**2.0, modified(values), rtol=1e-13, clean_up=False)
    return rational.poles(), rational.residues()


def contenders(count: int, dtype: type) -> Iterator[tuple[str, str, Callable[[], Any], int]]:
    """Name, peer, work and number of signals. A peer is its own peer."""
    rng = np.random.default_rng(0)
    truth = EXACT_SPREAD.draw(rng, count, dtype)
    data = cases.coefficients(truth, N)
    # The peers work in float64 whatever we do, and would never converge on rounded data.
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        exact = np.asarray(EXACT_SPREAD.draw(rng, PEER_SIGNALS).coefficients(N, 1.0))
    peer = "loop over `baryrat.aaa(...).polres()`"
    yield (
        peer,
        peer,
        *one_by_one(lambda c: baryrat.aaa(N**2, modified(c), tol=1e-13).polres(), exact),
    )
    yield "loop over `scipy.interpolate.AAA`", peer, *one_by_one(by_scipy, exact)
    yield (
        "loop over `nhfs.reference`",
        peer,
        *one_by_one(lambda c: nhfs.reference.reconstruct(c, N, 1.0), exact),
    )
    yield "`reconstruct`, a plain call", peer, lambda: nhfs.reconstruct(data), count
    mapped = jax.jit(jax.vmap(nhfs.reconstruct))
    yield "the same in `jit(vmap(...))`", peer, lambda: mapped(data), count

    def total(values: jax.Array) -> jax.Array:
        return nhfs.reconstruct(data.with_values(values)).signal.frequency.sum()

    gradient = jax.jit(jax.grad(total))
    yield "its gradient in `jit`", peer, lambda: gradient(data.values), count
    yield "its gradient, a plain call", peer, lambda: jax.grad(total)(data.values), count
    yield "`reconstruct`, one signal a call", peer, *alone(nhfs.reconstruct, data)
    start = nhfs.Signal(1.0, np.asarray(truth.frequency) + dtype(0.01), 0.0)
    yield "`refine` from 0.01 cycles away", peer, lambda: nhfs.refine(start, data), count
    yield "`standard_errors`", peer, lambda: nhfs.standard_errors(truth, data, 0.01), count

    for name, family, noise in (("spread", SAMPLED, 0.1), ("cluster", SAMPLED_CLUSTER, 0.01)):
        noisy = cases.samples(family.draw(rng, count, dtype), family.length, noise, rng)
        peer = f"loop over `hlsvdpropy.hlsvd(x, 8, step)`, {name}"
        yield peer, peer, *one_by_one(lambda x: hlsvdpropy.hlsvd(x, 8, 1 / len(x)), noisy.values)
        yield f"`estimate`, {name}", peer, functools.partial(nhfs.estimate, noisy), count
        if family is SAMPLED:
            yield "`estimate`, one signal a call", peer, *alone(nhfs.estimate, noisy)

    record = cases.samples(LONG_RECORD.draw(rng, 1, dtype), LONG_RECORD.length, 0.5, rng)
    peer = "loop over `nafflib.harmonics(x, num_harmonics=60)`"
    yield peer, peer, *one_by_one(lambda x: nafflib.harmonics(x, num_harmonics=60), record.values)
    yield "`estimate`, long record", peer, lambda: nhfs.estimate(record, 32), 1


def alone(verb: Callable[[Any], nhfs.Fit], data: Any) -> tuple[Callable[[], Any], int]:
    singles = [data.with_values(row) for row in np.asarray(data.values)[:PEER_SIGNALS]]
    return lambda: [verb(one).status.block_until_ready() for one in singles], len(singles)


def operations(terms: int = 6, nodes: int = 40, sweeps: int = 8) -> dict[str, int]:
    """Additions, multiplications and divisions in one `reconstruct`, by leading term."""
    rows, points = 2 * nodes, terms + 1
    columns, pairs = points * (points + 1) // 2, (points + 1) * points * (points - 1) // 6
    projections = terms * (terms - 1) // 2 + terms + terms**2
    return {
        "AAA": 4 * (rows + 2) * (pairs + columns) + 4 * nodes * columns + 20 * nodes * points,
        "poles": 36 * sweeps * terms * points,
        "least squares": 4 * rows * projections + rows * terms * (terms + 3) + 20 * rows * terms,
        "residual": 8 * rows * terms,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signals", type=int, default=16_384)
    options, dtype = choose_device(parser)
    print_machine("baryrat", "hlsvdpropy", "scipy")

    entries = list(contenders(options.signals, dtype))
    first = {name: seconds(work) for name, _, work, _ in entries}
    rounds = [{name: seconds(work) / n for name, _, work, n in entries} for _ in range(ROUNDS)]
    each = {name: min(times[name] for times in rounds) for name in first}
    table(
        ["Work", "µs a signal", "Speed against the peer", "Compiling, s"],
        (
            (
                name,
                f"{each[name] * 1e6:,.1f}",
                f"{each[peer] / each[name]:.1f}×",
                "" if name.startswith("loop") else f"{first[name] - n * each[name]:.1f}",
            )
            for name, peer, _, n in entries
        ),
    )

    square = jnp.ones((2048, 2048), dtype)
    peak = 2 * 2048**3 / seconds(lambda: jnp.dot(square, square, precision="highest"), 6)
    count = operations()
    rate = sum(count.values()) / each["`reconstruct`, a plain call"]
    print(f"\nOperations for one signal: {count}, in all {sum(count.values()):,}.")
    print(f"That is {rate / 1e9:.1f} GFLOP/s; a large matrix product reaches {peak / 1e9:.0f}.")


if __name__ == "__main__":
    main()
