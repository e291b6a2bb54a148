"""Whether two calls are the same sweep. Its functions are known by some trials across the grid."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..study import identity as known
from ..study.devices import checked_fit, mesh_for
from ..study.digest import digest
from ..study.identity import Identity, as_returned, fit_summary, layout_of, mixed
from ..study.plan import Solver, verb_digest
from .batches import program_for
from .plan import Plan
from .scores import BUILT_IN
from .trial import drawn

_drawn = jax.jit(drawn, static_argnums=0)


def identity_of(plan: Plan, share: int) -> Identity:
    data, count = plan.data, known.TEST_TRIALS
    cells = np.linspace(0, plan.grid.cells - 1, count).round().astype(np.int32)
    numbers = np.stack([np.zeros(count), np.arange(count)], axis=1).astype(np.uint32)
    trial = jax.device_get(_drawn(plan.draw, plan.tables, cells, numbers))
    rate = 1 / float(np.max(data.window))
    scales = float(np.max(np.abs(trial.truth.amplitude), initial=0)) or 1.0, rate, 1.0, rate

    def by_results(rows: Callable[[], Any]) -> str:
        return as_returned(np.array(rows()), np.array(rows()), plan.dtype)

    def fitted(solver: Solver) -> Any:
        try:
            return _in_batches(solver, plan, trial.values, min(count, share))
        except Exception:  # it may take only the sweep's own batches; a mistake will raise again
            lanes = -(-share // mesh_for(plan.solvers.values(), data).size)
            return _in_batches(solver, plan, trial.values, lanes)

    def scored() -> list[np.ndarray]:
        rows: list[np.ndarray] = []
        for fit in map(fitted, plan.solvers.values()):
            program: Any = program_for(plan, fit)
            rows += map(mixed, jax.vmap(program)(*jax.tree.leaves((fit, trial.truth))).values())
        return rows

    def solved(solver: Solver) -> list[np.ndarray]:
        return [fit_summary(fitted(solver), scales)]

    parts = [[x.real, x.imag] for x in (*jax.tree.leaves(trial.truth), trial.values)]
    *truth, values = (mixed(np.stack(x, axis=1)) for x in parts)
    kinds = data.values.shape, data.values.dtype.name, data.is_complex
    identity = {
        "key": digest(plan.tables.seed),
        "data": digest((*kinds, np.asarray(data.window), layout_of(data))),
        "grid": digest([(name, x.astype(np.float64)) for name, x in plan.grid.axes.items()]),
        "number of trials": digest(plan.trials),
        "keep": digest(plan.keep),
        "names of the solvers": digest(list(plan.solvers)),
        "names of the scores": digest(list(plan.kinds.items())),
        "form of the truth": digest([x.shape for x in jax.tree.leaves(plan.shapes.truth)]),
        known.TRUTH: by_results(lambda: truth),
        known.NOISE: by_results(lambda: [values]),
    }
    for name, solver in plan.solvers.items():
        verb = verb_digest(solver)
        text = known.VERB + verb if verb else by_results(functools.partial(solved, solver))
        identity[f"{known.SOLVER}: {name}"] = text
    return identity | ({known.SCORES: by_results(scored)} if plan.kinds != BUILT_IN else {})


def _in_batches(solver: Solver, plan: Plan, values: np.ndarray, size: int) -> Any:
    rows = np.arange(-(-len(values) // size) * size).reshape(-1, size) % len(values)
    fits = [checked_fit(solver, plan.data, jax.device_put(values[own])) for own in rows]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(values)], *fits)
