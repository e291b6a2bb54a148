"""The results for programs: JSON and CSV, with the same fields and every digit."""

import json
import math
from typing import Any

from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.cli.fit.units import stored_units
from nhfs_jax.files import csv_bytes
from nhfs_jax.report.result import Result, Term

_VERSION = 1
_FIT_FIELDS = ("name", "start", "stop", "missing", "status", "offset", "offset_error", "residual")
_TERM_FIELDS = (*Term._fields[:7], "period", "slope", *Term._fields[7:], "q", "time_constant")
_LAST_FIELDS = ("offset_imag", "doubts", "outliers")
_OF_HARMONICS = ("thd", "sinad")


def as_json(results: Results) -> str:
    """One line for each fit, so that a large batch is never held as objects."""
    head = {"version": _VERSION, **_source(results.batch), "notes": results.batch.notes}
    fits = (
        {**_fit(result), "terms": [_term(term, result) for term in result.terms], **_last(result)}
        for result in results
    )
    lines = ",\n".join(json.dumps(fit, allow_nan=False) for fit in fits)
    is_even = isinstance(results.batch, CoefficientBatch) or results.batch.recording.is_even
    method = results.method
    tail = json.dumps({"even": is_even, "band": method.band, "known": method.known or ()})
    return f'{json.dumps(head, allow_nan=False)[:-1]}, "signals": [\n{lines}\n], {tail[1:]}\n'


def as_csv(results: Results) -> bytes:
    """One row for each term, and one for a fit that has none."""
    no_term = dict.fromkeys(_TERM_FIELDS)
    last = _LAST_FIELDS + (_OF_HARMONICS if results.method.harmonics else ())
    rows = (
        [*_fit(result).values(), *term.values(), *map(_cell, _last(result).values())]
        for result in results
        for term in [_term(term, result) for term in result.terms] or [no_term]
    )
    return csv_bytes((*_FIT_FIELDS, *_TERM_FIELDS, *last), rows)


def _source(batch: Batch) -> dict[str, Any]:
    unit = {"frequency_unit": stored_units(batch).frequency}
    if isinstance(batch, CoefficientBatch):
        return {**unit, "coefficients": batch.length, "period": batch.span}
    recording = batch.recording
    return {
        **unit,
        "samples": batch.length,
        "step": recording.step,
        "time_column": recording.time_column,
        "time_origin": recording.origin,
    }


def _fit(result: Result) -> dict[str, Any]:
    place = result.name, result.start, result.start + result.span, result.missing
    outcome = result.status.name, result.offset.real, result.offset_error, result.residual
    return _fields(_FIT_FIELDS, *place, *outcome)


def _last(result: Result) -> dict[str, Any]:
    imag = result.offset.imag if isinstance(result.offset, complex) else None
    last = _fields(_LAST_FIELDS, imag, [doubt.name for doubt in result.doubts], result.outliers)
    return last | (_fields(_OF_HARMONICS, *result.distortion) if result.is_harmonic else {})


def _cell(value: Any) -> Any:
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _term(term: Term, result: Result) -> dict[str, Any]:
    is_trend = term.is_trend(result.span)
    period = 1 / abs(term.frequency) if term.oscillates and not is_trend else None
    slope = term.slope(result.span / 2) if is_trend else None
    damping = term.decay, term.decay_error, term.quality, term.time_constant
    return _fields(_TERM_FIELDS, term.kind.name, *term[1:7], period, slope, *damping)


def _fields(names: tuple[str, ...], *values: Any) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in zip(names, values, strict=True)
    }
