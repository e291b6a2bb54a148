"""Whether two calls are the same study: a text for each argument, and how two texts compare.

Data are known by a digest, and our own functions by name. Any other function is known by what it
returns on the first trials of each level, which depends on neither its spelling nor JAX's release.
"""

import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..model.data import Coefficients, Data
from ..model.fit import Fit
from ..model.series import Series
from . import noise
from .devices import checked_fit, mesh_for
from .digest import digest
from .plan import Plan, observed, verb_digest

Identity = dict[str, str]

TRUTH, NOISE, SOLVER, SCORES = "truth", "noise function", "solver", "scores"
VERB, _RETURNS, _UNREPEATABLE = "verb ", "returns ", "unrepeatable"
TEST_TRIALS = 32
# Near a solver's threshold, rounding on another device can decide a trial the other way.
# The functions stand in the order in which each one's results depend on those before.
_MOST_SHARE_TIPPED = {TRUTH: 0, NOISE: 0, SOLVER: 0.25, SCORES: 0.25}


@dataclasses.dataclass
class Comparison:
    different: list[str] = dataclasses.field(default_factory=list)
    unchecked: list[str] = dataclasses.field(default_factory=list)  # each with its reason


def identity_of(plan: Plan, batch_size: int) -> Identity:
    """The batch size and the devices have no part in it, beyond rounding."""
    verb, size = verb_digest(plan.solver), min(TEST_TRIALS, plan.trials)
    return {
        "key": digest(plan.seed),
        "signal": digest(jax.tree.leaves(plan.signal)),
        "data": _data_digest(plan),
        "noise levels": digest(plan.levels),
        "number of trials": digest(plan.trials),
        NOISE: plan.noise_fn.__name__
        if noise.is_ours(plan.noise_fn)
        else _by_results(plan, _noise_summary(plan, size)),
        SOLVER: VERB + verb if verb else _solver_by_results(plan, size, batch_size),
    }


def compare(
    ours: Identity,
    theirs: Identity,
    dtype: Any,
    may_be_old: Callable[[str, str], bool] | None = None,
) -> Comparison:
    """The name of one of several solvers follows "solver" and a colon."""
    found, order = Comparison(), ["", *_MOST_SHARE_TIPPED]
    roles = {x: role if (role := x.partition(":")[0]) in order else "" for x in ours}
    for name in sorted(ours, key=lambda name: order.index(roles[name])):
        mine, other = ours[name], theirs.get(name, "")
        if not roles[name]:
            found.different += [name] * (mine != other)
        elif _UNREPEATABLE in (mine, other):
            found.unchecked.append(f"the {name}, which does not repeat its own results")
        elif mine.startswith(_RETURNS) and other.startswith(_RETURNS):
            if found.different:  # then its trials are other ones
                continue
            now, then = (np.array(json.loads(x.removeprefix(_RETURNS))) for x in (mine, other))
            tipped = _disagreement(now, then, dtype)
            if tipped.mean(axis=1).max() > _MOST_SHARE_TIPPED[roles[name]]:
                found.different.append(name)
            elif tipped.any():
                found.unchecked.append(
                    f"the {name}, which now differs on {tipped.sum()} of {tipped.size} test trials"
                )
        elif other in (mine, mine.removeprefix(VERB)):
            continue
        elif may_be_old and may_be_old(mine, other):
            found.unchecked.append(f"the {name}, of which release 0.1 kept only a fingerprint")
        else:
            found.different.append(name)
    return found


def may_be_old_fingerprint(plan: Plan, mine: str, stored: str) -> bool:
    """Release 0.1 stored a bare digest for all but Gaussian noise; that of a verb has no tag."""
    is_digest = len(stored) == 64 and stored.isalnum()
    had_fingerprint = mine != noise.gaussian.__name__ and not mine.startswith(VERB)
    return is_digest and had_fingerprint and stored not in plan.likely_verb_digests()


def _data_digest(plan: Plan) -> str:
    """Without the last digits of the values, which another release may round otherwise."""
    data = plan.data
    values = observed(data, data.values)
    unit = (np.abs(values).max() or 1) * float(np.finfo(plan.dtype).eps) ** 0.6
    coarse = np.round(np.stack([values.real, values.imag]) / unit).astype(np.int64)
    marks = {"complex": data.is_complex, "no offset": not plan.offset}
    marked = [name for name, holds in marks.items() if holds]
    return digest((coarse, float(f"{unit:.3e}"), np.asarray(data.window), layout_of(data), *marked))


def layout_of(data: Data) -> Any:
    """All but the values and the window, for a digest."""
    layout: Any = data.indices if isinstance(data, Coefficients) else data.mask
    if not isinstance(data, Series):
        return layout
    sigma = None if data.sigma is None else observed(data, data.sigma)
    return layout, observed(data, data.elapsed), sigma


def _by_results(plan: Plan, summary: Callable[[float], np.ndarray]) -> str:
    """`summary(level)` gives one number for each of the first trials."""
    results = np.array([summary(level) for level in plan.levels])
    return as_returned(results, summary(plan.levels[-1])[None], plan.dtype)


def as_returned(results: np.ndarray, again: np.ndarray, dtype: Any) -> str:
    """The text for a function with these rows of results, the last of which it gave `again`."""
    if _disagreement(results[-len(again) :], again, dtype).any():
        return _UNREPEATABLE
    return _RETURNS + json.dumps(results.tolist())


def _solver_by_results(plan: Plan, size: int, batch_size: int) -> str:
    try:
        return _by_results(plan, _solver_summary(plan, size, min(size, batch_size)))
    except Exception:  # it may take only the study's own batches; a mistake will raise again
        lanes = -(-batch_size // mesh_for([plan.solver], plan.data).size)
        return _by_results(plan, _solver_summary(plan, size, lanes))


def _disagreement(one: np.ndarray, other: np.ndarray, dtype: Any) -> np.ndarray:
    """The trials that differ by more than rounding, and by a share of their scatter that counts."""
    rounding = float(np.finfo(dtype).eps) ** 0.7 * np.abs(one)
    return np.abs(one - other) > rounding + 1e-4 * one.std(axis=1, keepdims=True)


def mixed(rows: Any) -> np.ndarray:
    """Each row's sum, with weights that no change of a row's numbers is likely to cancel in."""
    numbers = np.nan_to_num(np.asarray(rows, np.float64), nan=-1e30, posinf=2e30, neginf=-3e30)
    numbers = numbers.reshape(len(numbers), -1)
    return numbers @ (1 + np.arange(1, numbers.shape[1] + 1) ** 2 * (5**0.5 / 2) % 1)


def _noise_summary(plan: Plan, size: int) -> Callable[[float], np.ndarray]:
    draw = jax.jit(functools.partial(noise.noise_of_trials, plan.noise_fn))

    def summary(level: float) -> np.ndarray:
        where = plan.dtype.type(level), noise.address(plan.seed, level, 0)
        return mixed(draw(plan.data.values, *where, np.arange(size, dtype=np.int32)))

    return summary


def _adding_noise(noise_fn: noise.NoiseFunction) -> Callable[..., jax.Array]:
    return jax.jit(functools.partial(noise.noisy_values, noise_fn))


def _solver_summary(plan: Plan, size: int, at_once: int) -> Callable[[float], np.ndarray]:
    draw = noise.program_for(_adding_noise, plan.noise_fn)

    def solved(level: float, first: int) -> np.ndarray:
        where = plan.dtype.type(level), noise.address(plan.seed, level, first)
        values = draw(
            plan.data.values, *where, np.arange(at_once, dtype=np.int32), sigma=plan.data.sigma
        )
        return fit_summary(checked_fit(plan.solver, plan.data, values), plan.scales)

    return lambda level: np.concatenate([solved(level, k) for k in range(0, size, at_once)])[:size]


def fit_summary(fit: Fit, scales: Any) -> np.ndarray:
    """One number for each trial, given the usual sizes of the four parameters."""
    fit = jax.device_get(fit)
    signal, (size_unit, frequency_unit, _, decay_unit) = fit.signal, scales
    with np.errstate(invalid="ignore"):
        terms = (
            signal.amplitude / size_unit,
            signal.frequency / frequency_unit,
            np.sin(signal.phase + 1),
            np.ones(signal.amplitude.shape) + np.asarray(signal.kind),  # counts the slots too
            np.asarray(signal.decay) / decay_unit,
        )
    *sums, decay = (x.sum(-1) for x in terms)
    return mixed(np.stack([*sums, fit.num_terms, fit.status, decay], axis=1))
