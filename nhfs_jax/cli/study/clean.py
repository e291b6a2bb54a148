"""The signal that a study's file describes, and its clean data."""

from typing import Any

import numpy as np

from nhfs_jax.cli.study.schema import (
    KINDS,
    ChannelTable,
    CoefficientsTable,
    SamplesTable,
    SeriesTable,
    SignalTable,
    StudyFile,
)
from nhfs_jax.cli.study.toml import Mistake, require_within
from nhfs_jax.files.limits import MAX_TERMS
from nhfs_jax.model.data import Coefficients, Data, Samples
from nhfs_jax.model.series import Series
from nhfs_jax.model.signal import Kind, Signal


def signal_of(table: SignalTable, dtype: np.dtype) -> tuple[Signal, np.ndarray]:
    """With where its phases are random. Each `[[signal.channel]]` has its own sizes and phases."""
    if (count := len(table.frequency)) > MAX_TERMS:
        raise Mistake(f"signal.frequency needs 1 to {MAX_TERMS} entries, not {count}")

    def terms(key: str, entries: list[Any] | None, default: Any = None) -> list[Any]:
        if entries is None and default is None:
            raise Mistake(f"{key} is missing")
        if entries is None or entries == ["random"]:
            return (entries or [default]) * count
        if len(entries) != count:
            raise Mistake(
                f"{key} needs one entry for each signal.frequency: {count}, not {len(entries)}"
            )
        return entries

    channels = {f"signal.channel {k}: ": x for k, x in enumerate(table.channel, 1)}
    for key in ChannelTable.model_fields if channels else ():
        if key in table:
            raise Mistake(f"signal.{key} belongs in each [[signal.channel]]")
    rows = [
        (
            terms(f"{key}amplitude", x.amplitude),
            [np.nan if y == "random" else y for y in terms(f"{key}phase", x.phase, 0.0)],
            x.offset,
            x.offset_imag,
        )
        for key, x in (channels or {"signal.": table}).items()
    ]
    kind = [KINDS[x] for x in terms("signal.kind", table.kind, "cos")]
    is_complex = Kind.EXP in kind
    if is_complex and len(set(kind)) > 1:
        raise Mistake('signal.kind must be "exp" for every term or for none')
    if "decay" in table and {Kind.COSH, Kind.SINH} & set(kind):
        raise Mistake("signal.decay cannot go with cosh or sinh; write each as two pure decays")
    with np.errstate(over="ignore", invalid="ignore"):  # `clean_data` reports what is not finite
        amplitude, phase, offset, imag = (
            np.array(x if channels else x[0], dtype) for x in zip(*rows, strict=True)
        )
        if imag.any() and not is_complex:
            raise Mistake('signal.offset_imag needs terms of the kind "exp"')
        decay = np.array(terms("signal.decay", table.decay), dtype) if "decay" in table else None
        offset = offset + 1j * imag if is_complex else offset
        frequency, fixed = np.array(table.frequency, dtype), np.where(np.isnan(phase), 0, phase)
        return Signal(amplitude, frequency, fixed, kind, offset, decay), np.isnan(phase)


def clean_data(top: StudyFile, signal: Signal) -> Data:
    data: Data
    match top.samples, top.series, top.coefficients:
        case SamplesTable() as samples, None, None:
            data = _samples(samples, signal)
        case None, SeriesTable() as series, None:
            data = _series(series, signal)
        case None, None, CoefficientsTable() as coefficients:
            data = _coefficients(coefficients, signal)
        case _:
            raise Mistake("[samples], [series] or [coefficients] must be given, and only one")
    if not np.isfinite(np.asarray(data.values)).all():
        raise Mistake(f"signal overflows {top.precision}; lower its amplitude or frequency")
    return data


def _samples(table: SamplesTable, signal: Signal) -> Samples:
    for position in table.missing:
        require_within("samples.missing", position, 0, table.count - 1)
    counts = np.arange(table.count)
    if not (mask := ~np.isin(counts, table.missing)).any():
        raise Mistake("samples.missing leaves no sample")
    return Samples(signal(float(table.step) * counts), table.step, mask if table.missing else None)


def _series(table: SeriesTable, signal: Signal) -> Series:
    times, sigma = np.array(table.times, float), table.sigma
    if len(sigma) not in (1, len(times)):
        raise Mistake(f"series.sigma needs 1 entry or {len(times)}, not {len(sigma)}")
    try:
        series = Series(signal(times - table.origin), times, sigma=sigma, origin=table.origin)
        series.domain(signal.damped)
    except ValueError:
        raise Mistake("series.origin lies too far from the times; give one near them") from None
    return series


def _coefficients(table: CoefficientsTable, signal: Signal) -> Coefficients:
    if ("indices" in table) == ("first" in table or "last" in table):
        raise Mistake("coefficients.indices must be given, or else first and last, but not both")
    if len(set(table.indices)) < len(table.indices):
        raise Mistake("coefficients.indices must hold no number twice")
    indices = np.array(table.indices, np.int64)
    if not table.indices:
        if table.last is None or table.last < table.first:
            raise Mistake(f"coefficients.last must be given, and be at least {table.first}")
        indices = np.arange(table.first, table.last + 1)
    values = signal.coefficients(indices, table.period)
    return Coefficients(values, indices, table.period, not signal.is_complex)
