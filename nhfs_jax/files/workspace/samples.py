"""Make a table of the arrays that were sampled together."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, listed, quoted
from nhfs_jax.files.table import Column, Table, words_of
from nhfs_jax.files.tables.arrays import as_column, as_signals, masked, signal_names
from nhfs_jax.files.workspace.scopes import Scopes, named_by, skip_notes
from nhfs_jax.files.workspace.steps import Step, agreed_step, stated_step
from nhfs_jax.files.workspace.tree import Variable, Workspace

_TIME_WORDS = {"t", "tt", "tout", "tvec", "time", "times", "timestamp", "timestamps"}
_LEAST_SHARE_RISING = 0.9
_TIMED_WEIGHT = 10  # Arrays with times beside them are likelier to be the samples than spectra are.


@dataclass
class _Group:
    """Signals of one length, with the same times and the same step."""

    length: int
    times: list[Variable]
    statements: list[Variable]
    signals: dict[Variable, np.ndarray] = field(default_factory=dict)
    """Each as (signals, samples)."""
    copies: list[Variable] = field(default_factory=list)
    """The times of every signal, which all equal `times`."""
    notes: list[str] = field(default_factory=list)

    @property
    def weight(self) -> int:
        return sum(x.size for x in self.signals.values()) * (_TIMED_WEIGHT if self.times else 1)


def workspace_table(workspace: Workspace, layout: str | None, keys: Sequence[str | int]) -> Table:
    """Take the arrays that `keys` name, or else the largest group."""
    series, named = named_by(workspace.series, keys)
    if not series:
        found = "".join(f" ({note})" for note in skip_notes(workspace, ()))
        raise InputError(
            f"the file holds no array of two or more numbers{found}; save the samples in it as a "
            "plain numeric array"
        )
    groups = _grouped(workspace, series, layout)
    wanted = [group for group in groups if any(x in group.signals for x in named)]
    clocked = [group for group in wanted if group.times or group.statements]
    if len(clocked) > 1 or len({group.length for group in wanted}) > 1:
        names = [next(x.name for x in named if x in group.signals) for group in wanted]
        raise InputError(f"{listed(names)} differ in length, step or times; fit them one at a time")
    timed = [group for group in groups if any(x in group.copies for x in named)]
    group = max(clocked or wanted or timed or groups, key=lambda group: group.weight)

    notes = skip_notes(workspace, group.statements) + group.notes[:20]
    others = [other for other in groups if other is not group]
    if others and not wanted:
        *_, (example, array) = max(others, key=lambda other: other.weight).signals.items()
        notes.append(
            f"skipped {listed([x.name for other in others for x in other.signals])}: another "
            f"length, step or time; choose by name, as in --column "
            f"{quoted(signal_names(example.name, len(array))[0])}"
        )
    placed = {x for other in groups for x in (*other.signals, *other.copies)}
    if loose := [x.name for x in series if x not in placed and x not in named]:
        notes.append(f"skipped {listed(loose)}: not the time of any signal of that length")
    step = agreed_step(group.statements)
    sources = listed([x.name for x in group.statements])
    if step and not group.times:
        notes.append(f"the file states a step of {step.size:.9g} in {sources}")
    elif group.statements and not group.times:
        notes.append(f"{sources} state different steps, so none is used; --step sets it")

    # A time, or an array with no step of its own, joins from anywhere in the file if it is named.
    strays = [x for x in named if x not in group.signals and x.values.shape == (group.length,)]
    times = [_time_column(x, step) for x in dict.fromkeys(group.times + strays)]
    columns = times + _signal_columns(group, notes)
    size, unit = step or (None, None)
    return Table(columns, range(1, group.length + 1), notes, step=size, time_unit=unit)


def _grouped(workspace: Workspace, series: list[Variable], layout: str | None) -> list[_Group]:
    signals = [x for x in series if not _is_time(x)] or series
    signal_set = set(signals)
    times = Scopes(signals, (x for x in series if x not in signal_set))
    steps = Scopes(signals, filter(stated_step, workspace.scalars + workspace.attributes))
    groups: dict[object, _Group] = {}
    for signal in signals:
        notes: list[str] = []
        lengths = {x.values.size for x in times.nearest(signal, signal.values.shape)}
        array = as_signals(signal.values, layout, lengths, notes, workspace.is_matlab)
        length = array.shape[1]
        own_times, statements = times.nearest(signal, [length]), steps.nearest(signal)
        # Each channel may have its own copy of the times, or of the step.
        key = (
            length,
            frozenset(x.fingerprint for x in own_times),
            None if own_times else agreed_step(statements) or tuple(statements),
        )
        group = groups.setdefault(key, _Group(length, own_times, []))
        group.statements += [x for x in statements if x not in group.statements[:20]]
        group.signals[signal] = array
        group.copies += own_times
        group.notes += notes
    return list(groups.values())


def _is_time(variable: Variable) -> bool:
    """Go by the name and the order. Whether the times are sound is decided later."""
    values = variable.values
    is_named = _TIME_WORDS.intersection(words_of(variable.path[-1]))
    if not is_named or values.ndim > 1 or values.dtype.kind not in "iuf":
        return False
    return bool(np.mean(values[1:] > values[:-1]) >= _LEAST_SHARE_RISING)


def _time_column(variable: Variable, step: Step | None) -> Column:
    column = as_column(variable.name, variable.values)
    column.unit, column.notes = variable.unit, list(variable.notes)
    if step is None or not np.isfinite(column.values).all():
        return column
    # Times that were summed in single precision drift, although no interval is off by a digit.
    times, intervals = variable.values, np.diff(column.values)
    if times.dtype.char == "f" and np.all(
        abs(intervals - step.size) <= np.spacing(abs(times).max())
    ):
        column.values = column.values[0] + step.size * np.arange(len(times))
        column.notes.append(f"{column} has single precision, so the file's own step was used")
    if step.unit and abs(np.median(np.diff(column.values)) / step.size - 1) < 1e-4:
        column.unit = column.unit or step.unit
    return column


def _signal_columns(group: _Group, notes: list[str]) -> list[Column]:
    limits.check_limit(sum(map(len, group.signals.values())), limits.MAX_COLUMNS, "signals")
    arrays = {x.name: array for x, array in group.signals.items()}
    masks = [x for x in group.signals if x.path[-1].casefold() == "mask"]
    if len(masks) == 1 and len(arrays) > 1 and np.isin(masks[0].values, (0, 1)).all():
        mask = arrays.pop(masks[0].name).astype(bool)
        arrays = masked(arrays, mask[0] if len(mask) == 1 else mask, notes)
    columns = []
    for signal in (x for x in group.signals if x.name in arrays):
        array = arrays[signal.name]
        own = list(map(as_column, signal_names(signal.name, len(array)), array))
        for column in own:
            column.unit = signal.unit
        own[0].notes += signal.notes
        columns += own
    return columns
