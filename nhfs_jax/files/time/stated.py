"""Time from what a file says beside its columns: a step, and the start of each block of rows."""

import math

import numpy as np

from nhfs_jax.files.errors import InputError, counted
from nhfs_jax.files.indices import Indices, as_array
from nhfs_jax.files.table import Column, Table, words_of
from nhfs_jax.files.time.grid import LARGEST_TIME
from nhfs_jax.files.time.units import SECONDS, time_unit

INDEX_WORDS = {"index", "idx", "id", "row", "no", "nr", "record", "unnamed"}
_SAMPLE_WORDS = INDEX_WORDS | {"sample", "samples", "sequence", "point", "points", "scan"}
HEADER_ROUNDING = 0.03  # A header may give a step to two digits.
# Where a binary counter wraps. A count that ends elsewhere more likely numbers separate captures.
_TOPS = [2**bits - 1 for bits in (4, 5, 6, 7, 8, 16)]
_MOST = 0.9  # Of a counter's strides, that must be single.
_LEAST_TICKS = 2  # Of a coarse clock. Fewer do not show its pace.
_BLOCK_SLACK = 0.25  # In steps.
_NEGLIGIBLE = 1e-6  # As a share of the step.
_WHOLE = 1e-4  # What the arithmetic on a time of day may leave of a whole number.


def adopt_step(table: Table, notes: list[str]) -> float:
    """Return the step that the file states, and say where it does."""
    assert table.step
    step, stated = table.step, table.statement
    if not stated:
        return step
    if stated.problem:
        raise InputError(stated.problem)
    source = f"row {stated.row}"
    doubt = "; it names no unit, so seconds are assumed" if stated.assumes_seconds else ""
    if stated.rounding > _NEGLIGIBLE:
        if shown := _step_of_blocks(table, stated.rounding):
            step, source = shown, f"{source} and the starts of the blocks"
        else:
            doubt += (
                f"; if it was rounded there, every frequency may be off by "
                f"{100 * stated.rounding:.2g}%, which --step settles"
            )
    spelled = f"{step:.9g} {table.time_unit or ''}".strip()
    notes.append(f"the step of {spelled} comes from {source}{doubt}")
    return step


def _step_of_blocks(table: Table, rounding: float) -> float | None:
    """The step that the starts of the blocks show, if the stated one can be its rounding."""
    assert table.step
    firsts = np.array([block.first for block in table.blocks])
    for starts in _stated_starts(table):
        lengths, durations = np.diff(firsts), np.diff(starts)
        if min(lengths.min(), durations.min()) <= 0:
            continue
        # A pause only lengthens a block, so those that adjoin the next show the step. But pauses
        # of whole steps are likelier than a rate that is no whole number.
        shortest = float(np.min(durations / lengths))
        if _are_whole(durations / table.step) and not _are_whole(1 / shortest):
            return table.step
        if abs(shortest / table.step - 1) <= rounding:
            return float(f"{durations.sum() / np.round(durations / shortest).sum():.13g}")
    return None


def _are_whole(numbers: np.ndarray | float) -> bool:
    return bool(np.all(np.abs(numbers - np.round(numbers)) < _WHOLE))


def _stated_starts(table: Table) -> list[np.ndarray]:
    """Those of the blocks, on each scale on which all have one."""
    scales = np.array([(block.start, block.clock) for block in table.blocks]).T
    return [starts for starts in scales if np.isfinite(starts).all()]


def counts_samples(table: Table, column: Column, step: float, is_named_time: bool) -> bool:
    """Whether a column with this step only numbers the samples, whose step the header states."""
    if not table.statement or table.step == 1 or step != 1 or is_named_time:
        return False
    words = words_of(f"{column.name} {column.unit}")
    return np.nanmin(column.values) in (0, 1) or bool(_SAMPLE_WORDS.intersection(words))


def times_by_header(table: Table, column: Column) -> tuple[np.ndarray, str] | None:
    """Mend times that make a grid only with the stated step. Also say what was wrong with them."""
    if not (table.step and table.statement) or table.statement.problem or column.problem:
        return None
    values = column.values
    if table.blocks or len(values) < 2 or not np.all(np.abs(values) < LARGEST_TIME):
        return None
    if not column.calendar and (counts := _unwrapped_counter(values)) is not None:
        return counts, f"counts to {values.max():.0f} and starts again"
    if _keeps_pace(values, step := table.step / _scale(table, time_unit(column))):
        even = values[0] + step * np.arange(len(values))
        return even, "has too few digits to tell the rows apart"
    return None


def _unwrapped_counter(values: np.ndarray) -> np.ndarray | None:
    intervals, top = np.diff(values), values.max()
    if values.min() != 0 or top not in _TOPS or np.any(values % 1):
        return None
    strides = intervals % (top + 1)
    wraps = np.any(intervals == -top) and strides.all() and np.mean(strides == 1) > _MOST
    return np.r_[0, np.cumsum(strides)] if wraps else None


def _keeps_pace(clock: np.ndarray, step: float) -> bool:
    """Whether a clock that ticks less often than the rows stays within one tick of them."""
    intervals = np.diff(clock)
    if intervals.min() != 0 or np.count_nonzero(intervals) < _LEAST_TICKS:
        return False
    # A lost row would put the clock a whole tick ahead.
    lead = clock - step * np.arange(len(clock))
    return bool(np.ptp(lead) < (1 - 1e-6) * intervals[intervals > 0].min())


def _scale(table: Table, unit: str | None) -> float:
    """This unit, in those of the stated step."""
    return SECONDS[unit] / SECONDS[table.time_unit] if unit and table.time_unit else 1


def unit_beside_header(table: Table, column: Column, step: float, notes: list[str]) -> str | None:
    """The unit of a time column: its own, or the one in which the header states the same step."""
    unit = time_unit(column)
    if not table.step or (table.statement and table.statement.problem):
        return unit
    tolerance = HEADER_ROUNDING if table.statement else 1e-6

    def agrees(unit: str | None) -> bool:
        return math.isclose(table.step or 0, step * _scale(table, unit), rel_tol=tolerance)

    if table.statement and table.time_unit and not unit:
        unit = next(filter(agrees, (table.time_unit, "ms", "µs", "ns")), None)
        if unit:
            row = table.statement.row
            notes.append(f"the unit of {column} was taken to be {unit}, from row {row}")
    if not agrees(unit):
        notes.append(f"the step comes from {column}, although the file states {table.step:.9g}")
    return unit


def place_blocks(table: Table, positions: Indices, step: float, notes: list[str]) -> Indices:
    """Move each block of rows to the start that its header states."""
    if not table.blocks:
        return positions
    firsts = np.array([block.first for block in table.blocks])
    stated = _stated_starts(table)
    if not (stated and table.step):
        notes.append(f"each block was taken to follow the one before; {last_block_advice(table)}")
        return positions
    positions = as_array(positions)
    for starts in stated:
        late = (starts - starts[0]) / step - positions[firsts]
        pauses = np.round(late).astype(int)
        is_sound = np.abs(late - pauses).max() <= _BLOCK_SLACK and np.diff(pauses).min() >= 0
        if is_sound and pauses[-1] <= len(positions):
            if pauses[-1]:
                notes.append(f"pauses between blocks leave {counted(pauses[-1], 'sample')} missing")
            return positions + np.repeat(pauses, np.diff(firsts, append=len(positions)))
    raise InputError(
        f"the blocks from row {table.blocks[1].row} on do not start where the ones before end; "
        f"{last_block_advice(table)}, or give --step {step:.9g} to join them all"
    )


def last_block_advice(table: Table) -> str:
    return f"to read the last block alone, give --skip-rows {table.blocks[-1].row - 1}"
