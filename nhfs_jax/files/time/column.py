"""Decide which column is the time."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.indices import as_array, as_index, where
from nhfs_jax.files.table import Column, Table, split_unit, words_of
from nhfs_jax.files.time.grid import LARGEST_TIME, Grid, count_turns, find_grid, fit_grid
from nhfs_jax.files.time.stated import INDEX_WORDS, last_block_advice, times_by_header
from nhfs_jax.files.time.uneven import refuse_mistakes
from nhfs_jax.files.time.units import JULIAN_WORDS, time_unit

_DATE_WORDS = {"date", "datetime", "datum", "fecha"}
_TIME_WORDS = _DATE_WORDS | {"time", "times", "timestamp", "epoch", "elapsed", "zeit", "temps"}
_TIME_WORDS |= {"tiempo", "tijd", "время", "时间", "時間"}
_FEW_COLUMNS = 8  # Among more, some signal is likely to rise throughout by chance.


class _Claim(enum.IntEnum):
    """How strongly a column claims to be the time, strongest first."""

    BESIDE_DATES = enum.auto()
    """A decimal year or a day number, beside a year, month and day that have no names."""
    DATES = enum.auto()
    NAMED = enum.auto()
    RISING = enum.auto()
    COUNTER = enum.auto()
    FALLING = enum.auto()


@dataclass(eq=False)
class TimeChoice:
    column: Column | None = None
    grid: Grid | None = None
    """For the rows that have a time. None if they are uneven, or to be taken as evenly spaced."""
    is_uneven: bool = False
    doubles: list[Column] = field(default_factory=list)
    """Other columns that only count the rows or tell the time again."""
    notes: list[str] = field(default_factory=list)


def choose_time(
    table: Table, chosen: list[Column], time: str | int | None, has_step: bool, uneven: bool
) -> TimeChoice:
    """Find the time among the columns that the user has not `chosen` as signals.

    If the times may be `uneven`, only a plain mistake in them is refused.
    """
    named = None if time is None or time == "none" else table.find(time)
    if named and (named.skipped or np.iscomplexobj(named.values)):
        raise InputError(f"{named} {named.skipped or 'is complex'}; choose another with --time")
    usable = [c for c in table.columns if not (c.skipped or c.part_of or np.iscomplexobj(c.values))]
    if not named and (time == "none" or not table.may_hold_time or len(table.columns) == 1):
        return TimeChoice()

    taken = set(chosen)
    claims = {c: claim for c in usable if c not in taken and (claim := _claim(c))}
    if uneven:  # Such times need not be in order, so only the name tells.
        claims |= {
            c: _Claim.NAMED
            for c in usable
            if c not in taken | {*claims} and _is_surely_time(c, usable)
        }
    ranked = sorted(claims, key=claims.__getitem__)
    if named:
        ranked = [named, *(column for column in ranked if column is not named)]
    even = {c: grid for c in ranked if isinstance(grid := _tried(find_grid, c, table), Grid)}

    # A broken time column must not give way to a row counter, nor pass for a signal.
    declared = [named] if named else [c for c in ranked if claims[c] <= _Claim.NAMED]
    suspects = ranked
    if has_step or table.step or len(usable) > _FEW_COLUMNS:
        suspects = [column for column in ranked if column is usable[0] and len(usable) > 1]
    preferred = [c for c in declared if c in even] or declared or list(even) or suspects
    if not declared and not has_step:
        _refuse_unreadable_times(table)
    if not preferred:
        return TimeChoice()

    column = preferred[0]
    choice = TimeChoice(column, even.get(column))
    if choice.grid is None and not has_step and (mended := times_by_header(table, column)):
        column.values, flaw = mended
        choice.grid = _checked(fit_grid, column, table)
        choice.notes.append(f"{column} {flaw}, so the header's step gives the times")
    hint = "" if named else " (if this is not the time, give --time, or --time none)"
    if choice.grid is None and not has_step:
        # Nothing but its place tells an unnamed time from a signal that only rises.
        choice.is_uneven = uneven and (
            column in declared or (column is usable[0] and claims[column] is not _Claim.FALLING)
        )
        if mistake := _tried(refuse_mistakes if choice.is_uneven else fit_grid, column, table):
            raise _with_advice(mistake, column, table, hint)
        choice.notes.append(
            f"the times in {column} are uneven, and are fitted as they are"
            + ("" if column in declared else hint)
        )
    elif choice.grid is None:
        cause = str(_tried(fit_grid, column, table)).rsplit("; ", 1)[0]
        choice.notes.append(f"the rows were taken as evenly spaced, although {cause}")
    if not column.calendar and column.is_called(_DATE_WORDS):
        choice.notes.append(
            f"{column} holds plain numbers, so frequencies are per unit of those: per day, if "
            "they are a spreadsheet's serial dates"
        )
    if not named:
        _refuse_rival_times(column, even)
    choice.doubles = [
        other
        for other in usable
        if other is not column
        and (
            other.calendar
            or other.retells_dates
            or _counts_rows(even.get(other), choice.grid)
            or (choice.is_uneven and claims.get(other) is _Claim.NAMED)
        )
    ]
    return choice


def is_named_time(column: Column) -> bool:
    has_word = (_TIME_WORDS | JULIAN_WORDS).intersection(_words(column))
    return bool(has_word or column.name == "t" or time_unit(column))


def _words(column: Column) -> list[str]:
    return words_of(split_unit(column.name)[0])


def _with_advice(mistake: object, column: Column, table: Table, hint: str) -> InputError:
    if column.problem:  # No other role would suit the column, and a time cannot be missing.
        cause, by_mark, _ = column.problem.partition(", or give --missing=")
        return InputError(f"{cause}, or give --step to do without times" if by_mark else cause)
    for block in table.blocks[1:]:
        if column.values[block.first] <= column.values[block.first - 1]:
            return InputError(
                f"the header repeats in row {block.row}, and the times in {column} start again; "
                f"{last_block_advice(table)}, or give --step to join them all"
            )
    return InputError(f"{mistake}{hint}")


def _refuse_rival_times(time: Column, even: dict[Column, Grid]) -> None:
    """Where each signal has a time column of its own, they must all keep one pace."""
    if time not in even or not (is_named_time(time) or words_of(time.name)[:1] == ["x"]):
        return
    for other, grid in even.items():
        is_rival = other.heading == time.heading and bool(other.calendar) == bool(time.calendar)
        if is_rival and abs(grid.step / even[time].step - 1) > 1e-3:
            raise InputError(
                f"{time} and {other} have different steps; choose one with --time, and its "
                "signals with --column"
            )


def _is_surely_time(column: Column, usable: list[Column]) -> bool:
    if JULIAN_WORDS.intersection(_words(column)):
        return True
    # A `t` may be a temperature, but that repeats its values or changes slowly.
    known = column.values[np.isfinite(column.values)]
    is_first_t = column is usable[0] and column.name == "t" and len(np.unique(known)) == len(known)
    return is_first_t and len(known) > 2 and np.median(np.abs(np.diff(known))) > np.std(known) / 2


def _refuse_unreadable_times(table: Table) -> None:
    for column in table.columns:
        if column.holds_text and column.is_called(_TIME_WORDS):
            raise InputError(
                f"{column} {column.skipped}, which is not a known way to write a time; write "
                "YYYY-MM-DD hh:mm:ss, or give --step"
            )


def _claim(column: Column) -> _Claim | None:
    if column.calendar and column.problem:
        return _Claim.DATES
    if column.outranks_dates:
        return _Claim.BESIDE_DATES
    known = column.values[as_index(where(np.isfinite(column.values)))]
    rises, falls = count_turns(known)
    if column.calendar:
        return _Claim.DATES if rises or falls else None
    if column.is_called(_TIME_WORDS):
        return _Claim.NAMED
    is_named = is_named_time(column)
    # A few rows out of order make a broken time column, not a signal.
    if max(rises, falls) < 2 or min(rises, falls) > max(0.1 * (rises + falls), len(known) >= 8):
        return _Claim.NAMED if is_named and _is_shuffled_grid(known) else None
    if is_named:
        return _Claim.NAMED
    if rises + falls < min(len(known) / 4, 5):
        return None  # A staircase, such as a setting that was changed twice.
    is_named_index = INDEX_WORDS.intersection(_words(column))
    if is_named_index or (known[0] in (0, 1) and np.all(np.diff(known) == 1)):
        return _Claim.COUNTER
    return _Claim.RISING if rises > falls else _Claim.FALLING


def _is_shuffled_grid(values: np.ndarray) -> bool:
    intervals = np.diff(np.sort(values))
    return len(intervals) > 0 and intervals.max() / 2 < intervals.min()


def _checked(check: Callable[..., Grid | None], column: Column, table: Table) -> Grid | None:
    """`check` on the column's times, with their rows named in its errors."""
    timed = where(~np.isnan(column.values))
    times = column.values[as_index(timed)].astype(float, copy=False)

    def place(k: int) -> str:
        row, calendar = timed[k], column.calendar
        time = calendar.label(row) if calendar else f"{column.values[row]:.15g}"
        return f"{time} in row {table.rows[row]} of {column}"

    column.require_usable()
    if (huge := (times > LARGEST_TIME) | (times < -LARGEST_TIME)).any():
        raise InputError(f"{place(int(np.argmax(huge)))} is not a time; correct it")
    return check(times, place)


def _tried(
    check: Callable[..., Grid | None], column: Column, table: Table
) -> Grid | InputError | None:
    try:
        return _checked(check, column, table)
    except InputError as error:
        return error.with_traceback(None)  # Its frames would keep their arrays alive.


def _counts_rows(grid: Grid | None, time: Grid | None) -> bool:
    if grid is None:
        return False
    return grid.size == len(grid.positions) or (
        time is not None and np.array_equal(as_array(grid.positions), as_array(time.positions))
    )
