"""`refine` with the default optimiser, L-BFGS and Adam, from the same start on exact data."""

from collections.abc import Iterator

import jax
import numpy as np
import optax

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import print_machine, seconds, table
from nhfs_jax.model.families import EXACT_CLUSTER, EXACT_SPREAD

COUNT = 256
OPTIMIZERS = (
    ("Levenberg–Marquardt (default)", None, 100),
    ("`optax.lbfgs()`", optax.lbfgs(), 200),
    ("`optax.adam(1e-3)`", optax.adam(1e-3), 2000),
)


def rows() -> Iterator[tuple[str, ...]]:
    rng = np.random.default_rng(0)
    for family_name, family in (("spread", EXACT_SPREAD), ("cluster", EXACT_CLUSTER)):
        truth = family.draw(rng, COUNT)
        data = cases.coefficients(truth, family.indices)
        start = nhfs.Signal(1.0, truth.frequency + rng.normal(0, 0.01, (COUNT, 6)), 0.0)
        times = []
        for name, optimizer, steps in OPTIMIZERS:
            arguments = start, data, optimizer, steps
            fit = nhfs.refine(*arguments)
            error = np.median(abs(cases.frequency_errors(fit, truth)).max(axis=-1))
            times.append(seconds(lambda arguments=arguments: nhfs.refine(*arguments), 7))
            ratio = f"{times[-1] / times[0]:.0f}×"
            ok = np.mean(np.asarray(fit.status) == nhfs.Status.OK)
            yield family_name, name, str(steps), f"{error:.0e}", f"{ok:.0%}", ratio


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_machine("optax")
    table(["Family", "Optimiser", "`max_steps`", "Median error", "`OK`", "Time"], rows())
