"""From a study's TOML file to the arguments of `monte_carlo` or `sweep`."""

import functools
from typing import Any

import jax
import numpy as np

from nhfs_jax.cli.study.clean import clean_data, signal_of
from nhfs_jax.cli.study.schema import SolverTable, StudyFile
from nhfs_jax.cli.study.toml import Mistake, read_toml, require_within
from nhfs_jax.cli.study.varied import varied
from nhfs_jax.files import InputError
from nhfs_jax.model.data import Data
from nhfs_jax.model.series import Series
from nhfs_jax.model.signal import Signal
from nhfs_jax.study import noise
from nhfs_jax.study.plan import Solver, slots_for
from nhfs_jax.verbs.estimate import estimate
from nhfs_jax.verbs.reconstruct import reconstruct
from nhfs_jax.verbs.request import Request
from nhfs_jax.verbs.task import Task

_OF_SWEEPS = "snr", "axis", "solvers", "keep"
_OF_ESTIMATE = "num_terms", "white", "known", "band"


def read_study(file: str) -> dict[str, Any]:
    """The keyword arguments of `monte_carlo`, or with `truth` among them those of `sweep`."""
    try:
        return _arguments(read_toml(file))
    except Mistake as mistake:
        raise InputError(f"{file}: {mistake}") from None


def _arguments(top: StudyFile) -> dict[str, Any]:
    signal, is_random = signal_of(top.signal, np.dtype(top.precision))
    data = clean_data(top, signal)
    if top.snr and top.noise:
        raise Mistake("snr cannot go with noise; give only one")
    if not (top.snr or top.noise):
        raise Mistake("noise is missing; give its levels, or snr")
    arguments = {
        "key": jax.random.key(top.seed),
        "data": data,
        "trials": top.trials,
        "batch_size": top.batch_size,
        "noise_fn": noise.BY_NAME[top.distribution],
    }
    if not is_random.any() and not any(key in top for key in _OF_SWEEPS):
        solver = _solver("solver", top.solver, signal, data)
        return arguments | {"signal": signal, "noise": top.noise, "solver": solver}
    require_within("keep", top.keep, 0, top.trials)
    truth, axes = varied(top.axis, signal, is_random)
    if any(name.startswith("decay") for name in axes):
        signal = signal.replacing(decay=signal.decay)
    return arguments | {
        "truth": truth,
        "grid": axes | ({"snr": top.snr} if top.snr else {"noise": top.noise}),
        "solvers": _solvers(top, signal, data),
        "keep": top.keep,
    }


def _solvers(top: StudyFile, signal: Signal, data: Data) -> dict[str, Solver]:
    if not top.solvers:
        return {top.solver.method: _solver("solver", top.solver, signal, data)}
    if "solver" in top:
        raise Mistake("solver cannot go with solvers; name it, as [solvers.NAME]")
    return {name: _solver(f"solvers.{name}", x, signal, data) for name, x in top.solvers.items()}


def _solver(key: str, table: SolverTable, signal: Signal, data: Data) -> Solver:
    for foreign in ["tol"] if table.method == "estimate" else _OF_ESTIMATE:
        if foreign in table:
            raise Mistake(f'{key}.{foreign} is not a setting of the method "{table.method}"')
    terms = signal.amplitude.shape[-1]
    max_terms = table.max_terms or slots_for(terms)
    model: dict[str, Any] = {
        "damped": signal.damped if table.damped is None else table.damped,
        "shared": signal.offset.ndim > 0,
        "offset": table.offset,
    }
    if table.method == "estimate":
        require_within(f"{key}.num_terms", table.num_terms or 0, 0, max_terms)
        model["white"] = table.white
        model |= {x: getattr(table, x) for x in ("known", "band") if x in table}
        model |= {"max_terms": max_terms, "num_terms": table.num_terms}
        try:
            Task.of(Request(**model), data)
        except ValueError as error:
            raise Mistake(f"{key} cannot be used: {error}") from None
        return functools.partial(estimate, **model)
    if isinstance(data, Series):
        raise Mistake(f'{key}.method must be "estimate" for a series')
    if data.mask is not None:
        raise Mistake(f'{key}.method must be "estimate" when samples.missing is given')
    if "tol" not in table and "max_terms" not in table:
        max_terms = terms  # with no tolerance, noise would fill every spare slot
    return functools.partial(reconstruct, max_terms=max_terms, tol=table.tol, **model)
