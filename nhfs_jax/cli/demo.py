"""`nhfs-jax demo`: the paper's examples, then a large batch of random signals."""

import argparse
import math
import time
from typing import TYPE_CHECKING

from nhfs_jax.cli.option_types import whole_number
from nhfs_jax.report.typeset import aligned

if TYPE_CHECKING:
    from nhfs_jax.reference.examples import Setting

_EXAMPLE_TOLERANCE = 1e-6
_FREQUENCY_TOLERANCE = 1e-7  # cycles in the window
_WARM_UP_SIGNALS = 64  # enough to compile the program that large batches use


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--signals",
        type=whole_number(1),
        default=10_000,
        metavar="N",
        help="the number of random signals (default: 10000)",
    )
    parser.add_argument("--seed", type=whole_number(0), default=0, help="(default: 0)")


def run(args: argparse.Namespace) -> int:
    from nhfs_jax.files import limits
    from nhfs_jax.reference.examples import SETTINGS

    limits.check_limit(args.signals, limits.MAX_COEFFICIENT_SIGNALS, "signals", "ask for fewer")
    print("The examples of Petz, Plonka and Derevianko, from L Fourier coefficients over (0, P).")
    print("The first run compiles, which takes some seconds.", flush=True)
    recovered = [_show_example(setting) for setting in SETTINGS]
    _show_random_signals(args.signals, args.seed)
    return 0 if all(recovered) else 1


def _show_example(setting: "Setting") -> bool:
    import numpy as np

    import nhfs_jax as nhfs

    truth = nhfs.Signal(setting.amplitude, setting.frequency, setting.phase)
    values = truth.coefficients(setting.indices, setting.period)
    fit = nhfs.reconstruct(nhfs.Coefficients(values, setting.indices, setting.period))
    names, count = ("frequency", "amplitude", "phase"), len(setting.frequency)
    true = np.array([getattr(setting, name) for name in names])
    found = np.array([np.asarray(getattr(fit.signal, name))[:count] for name in names])
    found[2] -= math.tau * np.round((found[2] - true[2]) / math.tau)  # A phase near 2π is near 0.
    errors = np.abs(found - true).max(axis=1)

    print(f"\n{setting.name}: {nhfs.Status(int(fit.status)).name}, {int(fit.num_terms)} terms")
    rows = [[title for name in names for title in (name, "recovered")]]
    for pairs in np.stack([true.T, found.T], axis=-1):
        rows.append([cell for a, b in pairs for cell in (f"{a:.6f}", f"{b:z.12f}")])
    print("\n".join(aligned(rows)))
    largest = ", ".join(f"{name} {error:.1e}" for name, error in zip(names, errors, strict=True))
    print(f"  largest errors: {largest}", flush=True)
    return int(fit.num_terms) == count and bool(errors.max() <= _EXAMPLE_TOLERANCE)


def _show_random_signals(count: int, seed: int) -> None:
    import jax
    import numpy as np

    import nhfs_jax as nhfs
    from nhfs_jax.model.families import EXACT_SPREAD as family

    print(
        f"\n{count:,} random signals of {family.terms} terms, each from {family.length} "
        "coefficients, in one call:",
        flush=True,
    )
    truth = family.draw(np.random.default_rng(seed), count)
    values = np.asarray(truth.coefficients(family.indices, 1.0))
    data = nhfs.Coefficients(values, family.indices, 1.0)
    jax.block_until_ready(nhfs.reconstruct(data.with_values(values[:_WARM_UP_SIGNALS])))
    began = time.perf_counter()
    fit = jax.block_until_ready(nhfs.reconstruct(data))
    seconds = time.perf_counter() - began

    found = np.asarray(fit.signal.frequency)[:, : family.terms]
    error = np.abs(found - np.asarray(truth.frequency)).max(axis=1)
    right = (np.asarray(fit.num_terms) == family.terms) & (error <= _FREQUENCY_TOLERANCE)
    print(
        f"  {right.mean():.2%} recovered ({right.sum():,} with the right number of terms and every "
        f"frequency within {_FREQUENCY_TOLERANCE:.0e})"
    )
    print(
        f"  {count / seconds:,.0f} signals a second on {jax.default_backend().upper()} "
        f"({seconds:.2f} s, once compiled)"
    )
