"""Whether `reconstruct` ever calls a wrong fit OK, on a million signals of each exact family."""

import argparse
import itertools
from collections.abc import Iterator

import jax
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import table
from nhfs_jax.model.families import DAMPED, DAMPED_COMPLEX, EXACT_CLUSTER, EXACT_SPREAD, Family

AT_ONCE = 50_000
WRONG = 1e-3  # cycles
# The draws of a family are shared out among its forms: coefficients with these indices, or samples.
FAMILIES = {
    "exact spread": [(EXACT_SPREAD, EXACT_SPREAD.indices)],
    "exact cluster": [(EXACT_CLUSTER, EXACT_CLUSTER.indices)],
    "damped": [
        (DAMPED, np.arange(1, 65)),
        (DAMPED, None),
        (DAMPED_COMPLEX, DAMPED_COMPLEX.indices),
        (DAMPED_COMPLEX, None),
    ],
}


def outcomes(
    rng: cases.Rng, count: int, family: Family, indices: np.ndarray | None, dtype: type
) -> tuple[int, int]:
    """The numbers that are OK, and that are OK though wrong."""
    truth = family.draw(rng, count, dtype)
    data = cases.samples(truth, 128) if indices is None else cases.coefficients(truth, indices)
    fit = nhfs.reconstruct(data, damped=truth.damped)
    wrong = ~(abs(cases.frequency_errors(fit, truth)).max(axis=-1) <= WRONG)
    ok = np.asarray(fit.status) == nhfs.Status.OK
    return np.count_nonzero(ok), np.count_nonzero(ok & wrong)


def rows(rng: cases.Rng, count: int, only: str) -> Iterator[list[str]]:
    sizes = [min(AT_ONCE, count - start) for start in range(0, count, AT_ONCE)]
    for name, forms in FAMILIES.items():
        if only in name:
            cells = [name]
            for dtype in (np.float64, np.float32):
                parts = zip(sizes, itertools.cycle(forms))
                ok, wrong = np.sum([outcomes(rng, n, *form, dtype) for n, form in parts], axis=0)
                cells += [f"{ok / count:.3%}", f"{wrong:,}"]
            yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the families whose name holds this text")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    table(
        ["Family", "`OK` in float64", "Of those, wrong", "`OK` in float32", "Of those, wrong"],
        rows(np.random.default_rng(options.seed), options.draws, options.only),
    )


if __name__ == "__main__":
    main()
