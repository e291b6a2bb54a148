"""From a study's TOML file to the arguments of `monte_carlo` or `sweep`."""

import functools
from typing import Any

import jax
import numpy as np

from nhfs_jax.cli.study.toml import (
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    TRUTH,
    Rule,
    Section,
    one_of,
    whole,
)
from nhfs_jax.cli.study.varied import varied
from nhfs_jax.files.limits import MAX_TERMS
from nhfs_jax.model.data import Coefficients, Data, Samples
from nhfs_jax.model.series import Series
from nhfs_jax.model.signal import Kind, Signal
from nhfs_jax.study import noise
from nhfs_jax.study.plan import Solver, slots_for
from nhfs_jax.verbs.estimate import estimate
from nhfs_jax.verbs.reconstruct import reconstruct
from nhfs_jax.verbs.request import Request
from nhfs_jax.verbs.task import Task

_TABLES = ["signal", "samples", "coefficients", "series", "solver"]
_SETTINGS = ["noise", "trials", "seed", "distribution", "precision", "batch_size"]
_OF_SWEEPS = ["snr", "axis", "solvers", "keep"]
_KINDS = {kind.name.lower(): kind for kind in Kind if kind is not Kind.EMPTY}
_PHASE = Rule(f'{NUMBER.words}, or "random"', lambda x: x == "random" or NUMBER.holds(x))
_MOST_VALUES = 2**24
MOST_IN_BATCH = 2**30


def read_study(file: str) -> dict[str, Any]:
    """The keyword arguments of `monte_carlo`, or with `truth` among them those of `sweep`."""
    top = Section.read(file, [*_SETTINGS, *_TABLES, *_OF_SWEEPS])
    dtype = np.dtype(top.value("precision", one_of(["float64", "float32"]), "float64"))
    signal, is_random = _signal(top, dtype)
    kinds = {"samples": _samples, "coefficients": _coefficients, "series": _series}
    if len(given := [kind for kind in kinds if kind in top]) != 1:
        raise top.mistake("[samples], [series] or [coefficients]", "must be given, and only one")
    data = kinds[given[0]](top, signal)
    if not np.isfinite(np.asarray(data.values)).all():
        raise top.mistake("signal", f"overflows {dtype}; lower its amplitude or frequency")
    if "snr" in top and "noise" in top:
        raise top.mistake("snr", "cannot go with noise; give only one")
    level = "snr" if "snr" in top else "noise"
    if not (levels := top.values(level, NUMBER if level == "snr" else NOT_NEGATIVE)):
        raise top.mistake(level, "needs at least one level")
    batch_size, trials = (
        top.value("batch_size", whole(1, MOST_IN_BATCH), None),
        top.value("trials", whole(1, 10**18)),
    )
    arguments = {
        "key": jax.random.key(int(top.value("seed", whole(0, 2**63 - 1), 0))),
        "data": data,
        "trials": int(trials),
        "batch_size": batch_size and int(batch_size),
        "noise_fn": noise.BY_NAME[top.value("distribution", one_of(noise.BY_NAME), "gaussian")],
    }
    if not is_random.any() and not any(key in top for key in _OF_SWEEPS):
        return arguments | {
            "signal": signal,
            "noise": levels,
            "solver": _solver(top, "solver", signal, data),
        }
    truth, axes = varied(top, signal, is_random)
    if any(name.startswith("decay") for name in axes):
        signal = signal.replacing(decay=signal.decay)
    return arguments | {
        "truth": truth,
        "grid": axes | {level: levels},
        "solvers": _solvers(top, signal, data),
        "keep": int(top.value("keep", whole(0, int(trials)), 0)),
    }


def _solvers(top: Section, signal: Signal, data: Data) -> dict[str, Solver]:
    if "solvers" not in top:
        solver: Any = _solver(top, "solver", signal, data)
        return {"reconstruct" if solver.func is reconstruct else "estimate": solver}
    if "solver" in top:
        raise top.mistake("solver", "cannot go with solvers; name it, as [solvers.NAME]")
    table = top.section("solvers", None)
    if not table.names:
        raise top.mistake("solvers", "needs at least one table, [solvers.NAME]")
    return {name: _solver(table, name, signal, data) for name in table.names}


def _signal(top: Section, dtype: np.dtype) -> tuple[Signal, np.ndarray]:
    """With where its phases are random. Each `[[signal.channel]]` has its own sizes and phases."""
    own = ["amplitude", "phase", "offset", "offset_imag"]
    table = top.section("signal", ["frequency", "decay", "kind", "channel", *own])
    frequency = table.values("frequency", NUMBER)
    count = len(frequency)
    if not 1 <= count <= MAX_TERMS:
        raise table.mistake("frequency", f"needs 1 to {MAX_TERMS} entries, not {count}")

    def terms(section: Section, key: str, rule: Rule, *default: Any) -> list[Any]:
        entries = section.values(key, rule, *([x] * count for x in default))
        entries *= count if entries == ["random"] else 1
        if len(entries) != count:
            raise section.mistake(
                key, f"needs one entry for each signal.frequency: {count}, not {len(entries)}"
            )
        return entries

    channels = table.sections("channel", own)
    for key in own if channels else ():
        if key in table:
            raise table.mistake(key, "belongs in each [[signal.channel]]")
    rows = [
        (
            terms(x, "amplitude", NUMBER),
            [np.nan if y == "random" else y for y in terms(x, "phase", _PHASE, 0.0)],
            *(x.value(key, NUMBER, 0.0) for key in own[2:]),
        )
        for x in channels or [table]
    ]
    kind = [_KINDS[x] for x in terms(table, "kind", one_of(_KINDS), "cos")]
    is_complex = Kind.EXP in kind
    if is_complex and len(set(kind)) > 1:
        raise table.mistake("kind", 'must be "exp" for every term or for none')
    if "decay" in table and {Kind.COSH, Kind.SINH} & set(kind):
        raise table.mistake("decay", "cannot go with cosh or sinh; write each as two pure decays")
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        amplitude, phase, offset, imag = (
            np.array(x if channels else x[0], dtype) for x in zip(*rows, strict=True)
        )
        if imag.any() and not is_complex:
            raise table.mistake("offset_imag", 'needs terms of the kind "exp"')
        decay = np.array(terms(table, "decay", NUMBER), dtype) if "decay" in table else None
        offset = offset + 1j * imag if is_complex else offset
        frequencies, fixed = np.array(frequency, dtype), np.where(np.isnan(phase), 0, phase)
        return Signal(amplitude, frequencies, fixed, kind, offset, decay), np.isnan(phase)


def _samples(top: Section, signal: Signal) -> Samples:
    table = top.section("samples", ["count", "step", "missing"])
    count, step = int(table.value("count", whole(1, _MOST_VALUES))), table.value("step", POSITIVE)
    missing = table.values("missing", whole(0, count - 1), [])
    mask = ~np.isin(np.arange(count), missing)
    if not mask.any():
        raise table.mistake("missing", "leaves no sample")
    return Samples(signal(float(step) * np.arange(count)), step, mask if missing else None)


def _series(top: Section, signal: Signal) -> Series:
    table = top.section("series", ["times", "sigma", "origin"])
    times, origin = np.array(table.values("times", NUMBER), float), table.value("origin", NUMBER, 0)
    sigma = table.values("sigma", POSITIVE, [1.0])
    if not len(times):
        raise table.mistake("times", "needs at least one time")
    if len(sigma) not in (1, len(times)):
        raise table.mistake("sigma", f"needs 1 entry or {len(times)}, not {len(sigma)}")
    try:
        series = Series(signal(times - origin), times, sigma=sigma, origin=origin)
        series.domain(signal.damped)
    except ValueError:
        raise table.mistake("origin", "lies too far from the times; give one near them") from None
    return series


def _coefficients(top: Section, signal: Signal) -> Coefficients:
    table = top.section("coefficients", ["period", "indices", "first", "last"])
    period, index = table.value("period", POSITIVE), whole(-_MOST_VALUES, _MOST_VALUES)
    if ("indices" in table) == ("first" in table or "last" in table):
        raise table.mistake("indices", "must be given, or else first and last, but not both")
    if "indices" in table:
        indices = np.array(table.values("indices", index), np.int64)
        if not len(indices) or len(np.unique(indices)) < len(indices):
            raise table.mistake("indices", "must hold one or more numbers, none of them twice")
    else:
        first = int(table.value("first", index, 1))
        indices = np.arange(first, int(table.value("last", whole(first, _MOST_VALUES))) + 1)
    return Coefficients(
        signal.coefficients(indices, period), indices, period, not signal.is_complex
    )


def _solver(top: Section, name: str, signal: Signal, data: Data) -> Solver:
    of_estimate = ["num_terms", "white", "known", "band"]
    table = top.section(name, ["method", "max_terms", "tol", "damped", "offset", *of_estimate], {})
    terms = signal.amplitude.shape[-1]
    model = {
        "damped": table.value("damped", TRUTH, signal.damped),
        "shared": signal.offset.ndim > 0,
        "offset": table.value("offset", TRUTH, True),
    }
    method = table.value("method", one_of(["estimate", "reconstruct"]), "estimate")
    for foreign in ["tol"] if method == "estimate" else of_estimate:
        if foreign in table:
            raise table.mistake(foreign, f'is not a setting of the method "{method}"')
    max_terms = int(table.value("max_terms", whole(1, MAX_TERMS), slots_for(terms)))
    if method == "estimate":
        count = table.value("num_terms", whole(0, max_terms), None)
        model["white"] = table.value("white", TRUTH, True)
        model |= {x: table.values(x, NUMBER) for x in ("known", "band") if x in table}
        model |= {"max_terms": max_terms, "num_terms": count and int(count)}
        try:
            Task.of(Request(**model), data)
        except ValueError as error:
            raise top.mistake(name, f"cannot be used: {error}") from None
        return functools.partial(estimate, **model)
    if isinstance(data, Series):
        raise table.mistake("method", 'must be "estimate" for a series')
    if data.mask is not None:
        raise table.mistake("method", 'must be "estimate" when samples.missing is given')
    if "tol" not in table and "max_terms" not in table:
        max_terms = terms  # with no tolerance, noise would fill every spare slot
    tol = table.value("tol", NOT_NEGATIVE, None)
    return functools.partial(reconstruct, max_terms=max_terms, tol=tol, **model)
