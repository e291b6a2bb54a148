"""`estimate` on uneven series beside loops over periodograms, and as a series grows long."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import uneven
from experiments.report import choose_device, has_peer, print_machine, seconds, table
from experiments.speed import PEER_SIGNALS, Work, measure
from nhfs_jax.model.families import UNEVEN, Family

GRID = np.arange(1, 5 * uneven.BAND[1] + 1) / 5  # astropy's default of five points a peak


def by_astropy(t: np.ndarray, y: np.ndarray, sigma: np.ndarray, **settings: str) -> np.ndarray:
    from astropy.timeseries import LombScargle

    return LombScargle(t, y, sigma).power(
        GRID, method="fast", assume_regular_frequency=True, method_kwds=settings
    )


def by_nifty(t: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    import nifty_ls

    return nifty_ls.lombscargle(t, y, sigma, GRID[0], GRID[-1], len(GRID), nthreads=1).power


def peer(name: str, periodogram: Callable[..., Any], data: nhfs.Series) -> Work:
    """Only the periodograms: no fit, no subtraction and no test of the number of terms."""
    arrays = (np.array(x[:PEER_SIGNALS], float) for x in (data.elapsed, data.values, data.sigma))
    rows = list(zip(*arrays, strict=True))

    def run() -> Any:
        return [periodogram(*row).argmax() for row in rows for _ in range(UNEVEN.terms)]

    return Work(name, "", run, len(rows))


def batch(rng: np.random.Generator, count: int, dtype: type) -> None:
    data = uneven.series(UNEVEN.draw(rng, count), uneven.at_random(rng, count), rng)
    values, times, sigma = (np.array(x, dtype) for x in (data.values, data.elapsed, data.sigma))

    def ours() -> nhfs.Fit:
        return nhfs.estimate(nhfs.Series(values, times, sigma=sigma), band=uneven.BAND)

    fasper = functools.partial(by_astropy, algorithm="fasper")
    peers = [
        ("astropy", "astropy's fast Lomb–Scargle, a periodogram for each term", by_astropy),
        ("astropy", 'the same with `algorithm="fasper"`', fasper),
        ("nifty_ls", "nifty-ls, likewise", by_nifty),
    ]
    works = [peer(name, function, data) for module, name, function in peers if has_peer(module)]
    works.append(Work("`estimate`, the whole fit", "", ours, count))
    best = measure(works)[0]
    each = [best[work] / work.signals for work in works]
    rows = zip(works, each, strict=True)
    table(
        ["Work", "µs a series", "Time over ours"],
        ([work.name, f"{x * 1e6:,.0f}", f"{x / each[-1]:.1f}×"] for work, x in rows),
    )


def long_series(rng: np.random.Generator, size: int, dtype: type) -> list[str]:
    """Three tones, in a band of as many cycles as there are values."""
    truth = Family(3, 2, size, 2).draw(rng, 1)
    data = uneven.series(truth, np.sort(rng.uniform(0, 1, (1, size))), rng)
    data = data.with_values(np.asarray(data.values, dtype))
    fit = functools.partial(nhfs.estimate, band=(0, size))
    terms = fit(data).num_terms[0]
    memory = jax.jit(fit).lower(data).compile().memory_analysis().temp_size_in_bytes
    time = seconds(functools.partial(fit, data), 5)
    return [f"{size:,}", str(terms), f"{time * 1e3:.0f}", f"{memory / 1e6:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--lengths", type=int, nargs="*", default=[10_000, 100_000])
    options, dtype = choose_device(parser)
    print_machine("astropy", "nifty_ls")
    rng = np.random.default_rng(0)
    batch(rng, options.series, dtype)
    heading = "Values, and cycles in the band", "Terms found", "ms", "Working MB"
    table(heading, (long_series(rng, size, dtype) for size in options.lengths))


if __name__ == "__main__":
    main()
