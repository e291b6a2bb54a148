"""Read samples from a file of any supported format."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.complex_signals import as_one_kind
from nhfs_jax.files.error_columns import errors_among, sigma_for
from nhfs_jax.files.errors import InputError, check_choice, counted
from nhfs_jax.files.marks import blank, marked_numbers, suspect_values
from nhfs_jax.files.numeric_dates import recognise_numeric_dates
from nhfs_jax.files.reading import read_table
from nhfs_jax.files.source import Source, load
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.time_column import TimeChoice, choose_time
from nhfs_jax.files.timeline import (
    Bound,
    Timeline,
    build_timeline,
    crop,
    median_interval,
    time_label,
)
from nhfs_jax.files.writing import printable


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals sampled at start_time, start_time + step, start_time + 2 step, ..., or at `times`."""

    names: tuple[str, ...]
    """As in the file; pass them through `printable` before showing them."""
    values: np.ndarray
    """float64 or complex128, (signals, samples); 0 where a sample is missing."""
    mask: np.ndarray
    """True where a sample is observed."""
    step: float
    time_unit: str | None
    """ "s" for dates and WAV; else the unit that the time column names, if any."""
    time_column: str | None
    start_time: float
    """The time of the first sample, on the scale of `start` and `stop`."""
    origin: str
    """That time for display: a number, or a date in ISO 8601."""
    is_dated: bool
    """Whether the times are dates or times of day, so that `start_time` counts from the first."""
    notes: tuple[str, ...]
    """What was skipped or assumed, as printable lines that the user should see."""
    times: np.ndarray | None = None
    """From the first sample, if they are off the grid by more than rounding and may be uneven."""
    is_even: bool = True
    """False if there is no grid at all. Then `step` is the median interval."""
    sigma: np.ndarray | None = None
    """The error of each value."""

    @property
    def elapsed(self) -> np.ndarray:
        """The time of each sample, from the first."""
        return self.step * np.arange(self.values.shape[1]) if self.times is None else self.times

    @property
    def duration(self) -> float:
        """With one step for the last sample."""
        return self.step * self.values.shape[1] if self.is_even else self.elapsed[-1] + self.step

    @property
    def in_hertz(self) -> bool:
        return self.time_unit == "s"

    @property
    def missing(self) -> tuple[int, ...]:
        """The number of missing samples in each signal."""
        return tuple(np.count_nonzero(~self.mask, axis=1).tolist())


def read_samples(
    source: Source,
    *,
    columns: Sequence[str | int] = (),
    time: str | int | None = None,
    step: float | None = None,
    start: Bound = None,
    stop: Bound = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    empty_rows: str | None = None,
    layout: str | None = None,
    complex_pairs: bool = False,
    uneven: bool = False,
    sigma: Sequence[str | int] = (),
) -> Recording:
    """Read delimited text, WAV, .npy or .npz, or raise `InputError`.

    Messages name each argument as the command line spells it: `--column`, `--skip-rows`, ...

    Args:
        source: a path, or "-" for standard input.
        columns: the signals, by name or by number from 1. By default, all but the time.
        time: the time column, or "none". By default, the evenly rising one.
        step: replaces the file's step. Times then count from 0, in the unit of this step.
        start, stop: keep start <= time < stop. With dates, a date or seconds from the first row.
        skip_rows: lines to pass over at the top of a text file.
        delimiter: one character, or "tab", "space", "comma", "semicolon" or "bar".
        decimal: the decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd".
        encoding: the name of a text encoding.
        missing: further cells that mean a missing sample, such as "-999".
        empty_rows: "missing" or "skip", for empty rows where there is no time column.
        layout: "columns" or "rows": which of the two holds one signal.
        complex_pairs: columns of real numbers pair off as real and imaginary parts.
        uneven: accept times that are on no grid, unless `step` is given.
        sigma: the column that holds each sample's error, or one for each signal.
    """
    options = TextOptions(skip_rows, delimiter, decimal, date_order, encoding, missing)
    check_choice("--empty-rows", empty_rows, "missing", "skip")
    check_choice("--layout", layout, "columns", "rows")
    if step is not None and not 1e-300 <= step <= 1e300:  # Beyond, times or frequencies overflow.
        raise InputError(f"--step must be a positive number from 1e-300 to 1e300, not {step}")

    content, numbers = load(source), marked_numbers(missing)

    def with_time(
        options: TextOptions, blanked: list[float]
    ) -> tuple[Table, list[Column], TimeChoice]:
        table = read_table(content, options, layout)
        blank(table.columns, blanked)
        if table.may_hold_time and time != "none":
            recognise_numeric_dates(table)
        chosen = list(dict.fromkeys(table.find(key) for key in columns))
        taken = [*chosen, *map(table.find, sigma)]
        return table, chosen, choose_time(table, taken, time, step is not None, uneven)

    # A number that marks a missing sample may well be a time. It counts as a mark in the time
    # column only if the file cannot be read otherwise.
    found = None
    if numbers:
        with contextlib.suppress(InputError):
            words = [cell for cell in missing if not marked_numbers([cell])]
            found = with_time(replace(options, missing=words), [])
    is_timed = found and (found[2].grid or found[2].is_uneven)
    if not (found and is_timed and not any(x.problem for x in found[1] or found[0].columns)):
        found = with_time(options, numbers)
    table, chosen, choice = found
    notes = table.notes + choice.notes + (choice.column.notes if choice.column else [])
    errors = [table.find(key) for key in sigma]
    blank([column for column in table.columns if column is not choice.column], numbers)
    signals = _choose_signals(table, chosen, choice, errors, notes)
    signals = as_one_kind(signals, complex_pairs, notes)
    timeline = crop(build_timeline(table, choice, signals, step, empty_rows, notes), start, stop)
    values = _place_on_grid(table, signals, timeline, notes)

    mask, deviations, times = ~np.isnan(values), None, None
    if errors:
        deviations = np.full(values.shape, np.nan)
        deviations[:, timeline.positions] = sigma_for(table, errors, signals, timeline.rows, notes)
        mask &= ~np.isnan(deviations)
        deviations[~mask] = 1
    values[~mask] = 0
    if uneven and not timeline.is_exact:
        elapsed = timeline.times - timeline.times[0]
        times = np.interp(np.arange(values.shape[1]), timeline.positions, elapsed)
    return Recording(
        names=tuple(signal.name for signal in signals),
        values=values,
        mask=mask,
        step=median_interval(timeline.times) if choice.is_uneven else float(timeline.step),
        time_unit=timeline.unit,
        time_column=choice.column.name if choice.column else None,
        start_time=float(timeline.times[0]),
        origin=printable(time_label(timeline, 0)),
        is_dated=timeline.calendar is not None,
        notes=tuple(map(printable, notes)),
        times=times,
        is_even=not choice.is_uneven,
        sigma=deviations,
    )


def _choose_signals(
    table: Table, chosen: list[Column], time: TimeChoice, errors: list[Column], notes: list[str]
) -> list[Column]:
    signals = list(chosen)
    reasons = []
    for column in () if chosen else table.columns:
        if column is time.column or column.part_of or column in errors:
            continue
        if column.skipped or column.calendar:
            reasons.append(f"{column} {column.skipped or 'holds dates'}")
        elif column in time.doubles:
            reasons.append(f"{column} runs like the time or a row number")
        else:
            signals.append(column)
    owners = {} if chosen else errors_among(signals)
    signals = [signal for signal in signals if signal not in owners]
    advice = " (to weight the samples by it, give --sigma)"
    reasons += [f"{x} is the error of {owners[x]}{'' if errors else advice}" for x in owners]
    notes += [f"{reason} and was skipped" for reason in reasons[:20]]
    if len(reasons) > 20:
        notes.append(f"{counted(len(reasons) - 20, 'more column')} likewise")
    if not signals:
        found = [f"{time.column} is the time"] if time.column else []
        raise InputError(
            f"no column holds a signal: {', '.join(found + reasons[:3]).rstrip(',')}; check the "
            "export, or choose with --column"
        )
    for signal in signals:
        if signal is time.column or signal.calendar:
            raise InputError(f"{signal} is a time, not a signal; choose another with --column")
        signal.require_usable()
        notes += signal.notes
    return signals


def _place_on_grid(
    table: Table, signals: list[Column], timeline: Timeline, notes: list[str]
) -> np.ndarray:
    """Return (signals, samples), with NaN where a sample is missing."""
    size = int(timeline.positions[-1]) + 1
    if size < 2:
        raise InputError("one row is not a recording; at least two samples are needed")
    limits.check_samples(len(signals), size)
    values = np.full(
        (len(signals), size), np.nan, np.result_type(float, *(x.values for x in signals[:1]))
    )
    warnings = []
    for signal, row in zip(signals, values, strict=True):
        samples = signal.values[timeline.rows]
        row[timeline.positions] = samples
        if (infinite := np.isinf(samples)).any():
            place = table.rows[timeline.rows[np.argmax(infinite)]]
            warnings.append(f"{signal} is infinite in row {place}, so it cannot be fitted")
        elif remark := suspect_values(samples.real):
            warnings.append(f"{signal} {remark}")
    notes += warnings[:20]
    return values
