"""`refine_model` beside SciPy and Optimistix, on the same models and from the same start."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.optimize

import nhfs_jax as nhfs
from experiments.models import MODELS, TIME, Case
from experiments.report import choose_device, has_peer, print_machine, table
from experiments.speed import PEER_SIGNALS, Work, measure

TURN = 2 * np.pi * TIME


def chirp(size: float, phase: float, frequency: float, rate: float, width: float) -> Any:
    """The values, and a function that gives their Jacobian."""
    envelope, angle = (
        np.exp(-(((TIME - 0.5) / width) ** 2)),
        (frequency + rate * TIME / 2) * TURN + phase,
    )
    wave = envelope * np.cos(angle)

    def slopes() -> list[np.ndarray]:
        turn, spread = -size * envelope * np.sin(angle), 2 * (TIME - 0.5) ** 2 / width**3
        return [wave, turn, turn * TURN, turn * TURN * TIME / 2, size * wave * spread]

    return size * wave, slopes


def repeated_pole(size: float, phase: float, frequency: float, slope: float, decay: float) -> Any:
    fall, angle, line = np.exp(-decay * TIME), frequency * TURN + phase, size + slope * TIME
    wave = fall * np.cos(angle)

    def slopes() -> list[np.ndarray]:
        turn = -line * fall * np.sin(angle)
        return [wave, turn, turn * TURN, wave * TIME, -line * wave * TIME]

    return line * wave, slopes


def doublet(size: float, phase: float, centre: float, splitting: float, decay: float) -> Any:
    fall = np.exp(-decay * TIME)
    angles = (centre + splitting * np.array([[-0.5], [0.5]])) * TURN + phase
    wave = fall * np.cos(angles).sum(0)

    def slopes() -> list[np.ndarray]:
        low, high = -size * fall * np.sin(angles)
        return [wave, low + high, (low + high) * TURN, (high - low) * TURN / 2, -size * wave * TIME]

    return size * wave, slopes


def by_scipy(case: Case, values: np.ndarray) -> list[np.ndarray]:
    model, start = globals()[case.model.__name__], list(case.start.values())

    def solve(row: np.ndarray) -> np.ndarray:
        return scipy.optimize.least_squares(
            lambda x: model(*x)[0] - row, start, lambda x: np.array(model(*x)[1]()).T
        ).x

    return list(map(solve, values))


def by_optimistix(case: Case, dtype: type) -> Callable[[Any], Any]:
    import optimistix

    within = 1e-8 if dtype is np.float64 else 1e-4  # the former is SciPy's default
    solver, start = optimistix.LevenbergMarquardt(within, within), jax.tree.map(dtype, case.start)

    def residual(params: Any, row: Any) -> Any:
        return case.model(params)(TIME.astype(dtype)) - row

    def solve(row: Any) -> Any:
        return optimistix.least_squares(
            residual, solver, start, row, max_steps=100, throw=False
        ).value

    return jax.jit(jax.vmap(solve))


def row(name: str, count: int, dtype: type) -> list[str]:
    case = MODELS[name]
    data = case.samples(np.random.default_rng(0), count, dtype)
    few = np.asarray(data.values, np.float64)[:PEER_SIGNALS]
    ours = functools.partial(nhfs.refine_model, case.model, case.start)
    runs = [functools.partial(x, data) for x in (ours, jax.jit(ours))]
    works = [Work(f"ours {k}", "", run, count) for k, run in enumerate(runs)]
    works.append(Work("scipy", "", functools.partial(by_scipy, case, few), len(few)))
    if has_peer("optimistix"):
        works.append(
            Work(
                "optimistix", "", functools.partial(by_optimistix(case, dtype), data.values), count
            )
        )
    found = np.column_stack([ours(data).params[x][: len(few)] for x in case.start])
    np.testing.assert_allclose(found, works[2].run(), rtol=1e-2)
    best = measure(works)[0]
    plain, jitted, *peers = (best[work] / work.signals for work in works)
    ratios = [f"{x / plain:.0f}×" for x in peers] + ["no peer"] * (2 - len(peers))
    return [name, f"{plain * 1e6:.1f}", f"{jitted * 1e6:.1f}", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signals", type=int, default=8192)
    options, dtype = choose_device(parser)
    print_machine("scipy", "optimistix")
    heading = ["Model", "µs a signal", "In `jit`", "Against SciPy", "Against Optimistix"]
    table(heading, (row(name, options.signals, dtype) for name in MODELS))


if __name__ == "__main__":
    main()
