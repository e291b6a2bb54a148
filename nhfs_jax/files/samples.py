"""Read samples from a file of any supported format."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nhfs_jax.files.errors import InputError, check_choice
from nhfs_jax.files.formats.foreign import refuse_by_name
from nhfs_jax.files.indices import as_array, as_index
from nhfs_jax.files.reading import read_table
from nhfs_jax.files.signals.choice import choose_signals, place_on_grid
from nhfs_jax.files.signals.complex_values import as_one_kind
from nhfs_jax.files.signals.marks import blank, blank_overloads, marked_numbers, marked_words
from nhfs_jax.files.signals.sigma import sigma_for
from nhfs_jax.files.source import Source, load
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.tables.arrangement import arranged
from nhfs_jax.files.tables.bare_header import suspect_header
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.reader import read_plain_file
from nhfs_jax.files.time.column import TimeChoice, choose_time
from nhfs_jax.files.time.numeric_dates import recognise_numeric_dates
from nhfs_jax.files.time.timeline import Bound, build_timeline, crop, time_label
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


# Columns are tried in roles that they may not have, and a huge value then only fails that test.
@np.errstate(invalid="ignore", over="ignore")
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
    sheet: str | int | None = None,
) -> Recording:
    """Read text, a workbook, WAV, NumPy, MATLAB or HDF5, packed or not, or raise `InputError`.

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
        layout: "columns" or "rows": which of the two holds one signal. Or "wrapped", for one
            series that runs on from row to row.
        complex_pairs: columns of real numbers pair off as real and imaginary parts.
        uneven: accept times that are on no grid, unless `step` is given.
        sigma: the column that holds each sample's error, or one for each signal.
        sheet: of a workbook, by name or by number from 1. By default, the first with a table.
    """
    options = TextOptions(skip_rows, delimiter, decimal, date_order, encoding, missing, layout)
    check_choice("--empty-rows", empty_rows, "missing", "skip")
    if step is not None and not 1e-300 <= step <= 1e300:  # Beyond, times or frequencies overflow.
        raise InputError(f"--step must be a positive number from 1e-300 to 1e300, not {step}")

    refuse_by_name(source)
    content, numbers = functools.cache(lambda: load(source)), marked_numbers(missing)

    def with_time(
        options: TextOptions, blanked: list[float]
    ) -> tuple[Table, list[Column], TimeChoice]:
        keys = [*columns, *sigma, *([] if time is None else [time])]
        if sheet is None and (plain := read_plain_file(source, options)):
            table = arranged(plain, layout, keys)
        else:
            table = read_table(content(), options, layout, keys, sheet)
        blank(table, blanked)
        blank_overloads(table)
        if table.may_hold_time and time != "none":
            recognise_numeric_dates(table, date_order)
        chosen = list(dict.fromkeys(table.find(key) for key in columns))
        taken = [*chosen, *map(table.find, sigma)]
        return table, chosen, choose_time(table, taken, time, step is not None, uneven)

    # A number that marks a missing sample may well be a time. It counts as a mark in the time
    # column only if the file cannot be read otherwise.
    found = None
    if numbers:
        with contextlib.suppress(InputError):
            found = with_time(replace(options, missing=marked_words(missing)), [])
    is_timed = found and (found[2].grid or found[2].is_uneven)
    if not (found and is_timed and not any(x.problem for x in found[1] or found[0].columns)):
        found = None  # Frees the first reading.
        found = with_time(options, numbers)
    table, chosen, choice = found
    notes = table.notes + choice.notes + (choice.column.notes if choice.column else [])
    errors = [table.find(key) for key in sigma]
    blank(table, numbers, spared=choice.column)
    signals = choose_signals(table, chosen, choice, errors, notes)
    signals = as_one_kind(signals, complex_pairs, notes)
    timeline = build_timeline(table, choice, signals, step, empty_rows, notes)
    if start is not None or stop is not None:
        timeline = crop(timeline, start, stop, choice.is_uneven)
    notes += [] if choice.column else suspect_header(table, signals[0])
    values = place_on_grid(table, signals, timeline, notes)

    mask, deviations, times = ~np.isnan(values), None, None
    if errors:
        deviations = np.full(values.shape, np.nan)
        rows, positions = as_array(timeline.rows), as_index(timeline.positions)
        deviations[:, positions] = sigma_for(table, errors, signals, rows, notes)
        mask &= ~np.isnan(deviations)
        deviations[~mask] = 1
    values[~mask] = 0
    if uneven and not timeline.is_exact:
        times = timeline.times() - timeline.time(0)
        if len(times) < values.shape[1]:
            times = np.interp(np.arange(values.shape[1]), as_array(timeline.positions), times)
    return Recording(
        names=tuple(signal.name for signal in signals),
        values=values,
        mask=mask,
        step=float(timeline.step),
        time_unit=timeline.unit,
        time_column=choice.column.name if choice.column else None,
        start_time=timeline.time(0),
        origin=printable(time_label(timeline, 0)),
        is_dated=timeline.calendar is not None,
        notes=tuple(map(printable, notes)),
        times=times,
        is_even=not choice.is_uneven,
        sigma=deviations,
    )
