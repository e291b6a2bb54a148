"""Each verb's speed beside its peers, and beside another commit, in one run."""

import argparse
import functools
import re
from collections.abc import Callable, Iterator
from time import sleep
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.interpolate

import nhfs_jax as nhfs
from experiments import cases
from experiments.commits import package_at
from experiments.report import choose_device, has_peer, print_machine, seconds, table
from nhfs_jax.model.families import (
    DAMPED_COMPLEX,
    EXACT_SPREAD,
    LONG_RECORD,
    SAMPLED,
    SAMPLED_CLUSTER,
)

N = EXACT_SPREAD.indices
PEER_SIGNALS = 200
ROUNDS = 5  # every contender runs once in each round, so a slow spell hits them all alike
PAUSE = 0.25  # seconds; the threads of the contender before go on spinning for a while
LONG = 10  # seconds; such a run averages over the spells by itself, and is not repeated
MODULES = {"exact": "baryrat", "record": "nafflib"}  # of the peers, by their keys
MODULES |= dict.fromkeys(["spread", "cluster", "damped"], "hlsvdpropy")


class Work(NamedTuple):
    name: str
    peer: str
    run: Callable[[], Any]
    signals: int


class Inputs(NamedTuple):
    truth: nhfs.Signal
    exact: np.ndarray
    spread: np.ndarray
    cluster: np.ndarray
    record: np.ndarray
    damped: np.ndarray

    @staticmethod
    def draw(count: int, dtype: type) -> "Inputs":
        rng = np.random.default_rng(0)
        truth = EXACT_SPREAD.draw(rng, count, dtype)
        noisy = [(SAMPLED, count, 0.1), (SAMPLED_CLUSTER, count, 0.01), (LONG_RECORD, 1, 0.5)]
        noisy.append((DAMPED_COMPLEX, count, 0.1))
        data = [cases.samples(x.draw(rng, n, dtype), x.length, noise, rng) for x, n, noise in noisy]
        return Inputs(truth, *(np.asarray(x.values) for x in [cases.coefficients(truth, N), *data]))


def modified(values: np.ndarray) -> np.ndarray:
    return values.real + 1j * values.imag / N


def by_baryrat(values: np.ndarray) -> Any:
    import baryrat

    return baryrat.aaa(N**2, modified(values), tol=1e-13).polres()


def by_scipy(values: np.ndarray) -> Any:
    rational = scipy.interpolate.AAA(N**2.0, modified(values), rtol=1e-13, clean_up=False)
    return rational.poles(), rational.residues()


def by_hlsvd(values: np.ndarray) -> Any:
    import hlsvdpropy

    return hlsvdpropy.hlsvd(values, 4 if np.iscomplexobj(values) else 8, 1 / len(values))


def by_naff(values: np.ndarray) -> Any:
    import nafflib

    return nafflib.harmonics(values, num_harmonics=60)


def peers(inputs: Inputs) -> dict[str, Work]:
    def loop(name: str, peer: str, solve: Callable[[np.ndarray], Any], values: np.ndarray) -> Work:
        rows = values[:PEER_SIGNALS].astype(np.result_type(values.dtype, float))
        return Work(name, peer, lambda: [solve(row) for row in rows], len(rows))

    # The peers work in float64 whatever we do, and would never converge on rounded data.
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        truth = EXACT_SPREAD.draw(np.random.default_rng(0), PEER_SIGNALS)
        exact = np.asarray(truth.coefficients(N, 1.0))
    reference = functools.partial(nhfs.reference.reconstruct, indices=N, period=1.0)
    hlsvd = "`hlsvdpropy.hlsvd(x, 8, step)`"
    return {
        "exact": loop("`baryrat.aaa(...).polres()`", "exact", by_baryrat, exact),
        "scipy": loop("`scipy.interpolate.AAA`", "exact", by_scipy, exact),
        "reference": loop("`nhfs.reference`", "exact", reference, exact),
        "spread": loop(f"{hlsvd}, spread", "spread", by_hlsvd, inputs.spread),
        "cluster": loop(f"{hlsvd}, cluster", "cluster", by_hlsvd, inputs.cluster),
        "record": loop("`nafflib.harmonics(x, 60)`", "record", by_naff, inputs.record),
        "damped": loop("`hlsvdpropy.hlsvd(x, 4, step)`", "damped", by_hlsvd, inputs.damped),
    }


def at_once(name: str, peer: str, verb: Callable[[Any], Any], data: Any) -> Work:
    return Work(name, peer, functools.partial(verb, data), len(jax.tree.leaves(data)[0]))


def alone(name: str, peer: str, verb: Callable[[Any], Any], data: Any) -> Work:
    singles = [data.with_values(row) for row in np.asarray(data.values)[:PEER_SIGNALS]]

    def run() -> Any:
        return [verb(one).status.block_until_ready() for one in singles]

    return Work(f"{name}, one signal a call", peer, run, len(singles))


def main_work(package: ModuleType, inputs: Inputs) -> Iterator[Work]:
    exact = package.Coefficients(inputs.exact, N, 1.0)
    spread, cluster, record = (package.Samples(x, 1 / x.shape[-1]) for x in inputs[2:5])
    reconstruct, estimate = package.reconstruct, package.estimate
    yield at_once("`reconstruct`, a plain call", "exact", reconstruct, exact)
    yield at_once("the same in `jit(vmap(...))`", "exact", jax.jit(jax.vmap(reconstruct)), exact)
    yield at_once("`estimate`, spread", "spread", estimate, spread)
    yield at_once("`estimate`, cluster", "cluster", estimate, cluster)
    yield alone("`estimate`", "spread", estimate, spread)
    yield at_once("`estimate`, long record", "record", lambda data: estimate(data, 32), record)


def further_work(inputs: Inputs) -> Iterator[Work]:
    data, truth = nhfs.Coefficients(inputs.exact, N, 1.0), inputs.truth

    def total(values: jax.Array) -> jax.Array:
        return nhfs.reconstruct(data.with_values(values)).signal.frequency.sum()

    gradient, name = jax.grad(total), "the gradient of `reconstruct`"
    yield at_once(f"{name}, a plain call", "exact", gradient, data.values)
    yield at_once(f"{name}, in `jit`", "exact", jax.jit(gradient), data.values)
    yield alone("`reconstruct`", "exact", nhfs.reconstruct, data)
    start = nhfs.Signal(1.0, truth.frequency + 0.01, 0.0)
    refine = functools.partial(nhfs.refine, start)
    yield at_once("`refine` from 0.01 cycles away", "exact", refine, data)
    errors = functools.partial(nhfs.standard_errors, truth, noise=0.01)
    yield at_once("`standard_errors`", "exact", errors, data)
    ringing, estimate = (
        nhfs.Samples(inputs.damped, 1.0),
        functools.partial(nhfs.estimate, damped=True),
    )
    yield at_once("`estimate`, damped complex", "damped", estimate, ringing)


def measure(works: list[Work]) -> tuple[dict[Work, float], dict[Work, float]]:
    """The seconds of a call, and those that the first call took more."""

    def timed(work: Work) -> float:
        sleep(PAUSE)
        return seconds(work.run)

    first = {work: timed(work) for work in works}
    best = {work: timed(work) for work in works}
    for _ in range(ROUNDS - 1):
        best |= {work: min(time, timed(work)) for work, time in best.items() if time < LONG}
    return best, {work: first[work] - best[work] for work in works}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signals", type=int, default=16_384)
    parser.add_argument("--beside", metavar="COMMIT", help="also time the package at this commit")
    parser.add_argument("--only", metavar="PATTERN", default="", help="time the work so named")
    options, dtype = choose_device(parser)
    inputs = Inputs.draw(options.signals, dtype)
    others, ours = peers(inputs), [*main_work(nhfs, inputs), *further_work(inputs)]
    then = list(main_work(package_at(options.beside), inputs)) if options.beside else []
    ours, then = ([x for x in works if re.search(options.only, x.name)] for works in (ours, then))
    others = {name: x for name, x in others.items() if x.peer in {work.peer for work in ours}}
    modules = {name: MODULES.get(name, "scipy") for name in others}
    others = {name: x for name, x in others.items() if has_peer(modules[name])}
    print_machine(*sorted(set(modules.values())))
    by_name = sorted([*ours, *then], key=lambda work: [x.name for x in ours].index(work.name))
    best, compiling = measure([*others.values(), *by_name])

    def row(work: Work) -> list[str]:
        each, peer = best[work] / work.signals, others.get(work.peer)
        ratio = f"{best[peer] / peer.signals / each:.1f}×" if peer else "no peer"
        return [work.name, f"{each * 1e6:,.1f}", ratio]

    heading = ["µs a signal", "Against the peer", "Compiling, s"]
    table(["A loop over", *heading[:2]], map(row, others.values()))
    for title, works in (("Work", ours), (f"Work at {options.beside}", then)):
        if works:
            table([title, *heading], ([*row(x), f"{compiling[x]:.0f}"] for x in works))


if __name__ == "__main__":
    main()
