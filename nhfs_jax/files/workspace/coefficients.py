"""Pick the arrays of Fourier coefficients, with their indices and their period."""

from collections.abc import Sequence

import numpy as np

from nhfs_jax.files.errors import InputError, listed, quoted
from nhfs_jax.files.signals.coefficients import INDEX_NAMES, PERIOD_NAMES
from nhfs_jax.files.tables.arrays import signal_names
from nhfs_jax.files.workspace.scopes import Scopes, named_by, skip_notes
from nhfs_jax.files.workspace.tree import Variable, Workspace


def coefficient_arrays(
    workspace: Workspace, keys: Sequence[str | int], notes: list[str]
) -> dict[str, np.ndarray]:
    """Return them as an .npz file would hold them: those that `keys` name, or else the largest."""
    series, named = named_by(workspace.series, keys)
    signals = [x for x in series if not _is_called(x, INDEX_NAMES)]
    if not signals:
        raise InputError("the file holds no array of coefficients; save them as a numeric array")
    indices = Scopes(signals, (x for x in series if _is_called(x, INDEX_NAMES)))
    scalars = workspace.scalars + workspace.attributes
    periods = Scopes(signals, (x for x in scalars if _is_called(x, PERIOD_NAMES)))

    def index_of(signal: Variable) -> list[Variable]:
        return indices.nearest(signal, signal.values.shape)[:1]

    def layout_of(signal: Variable) -> tuple[int, list[int], list[int]]:
        """Its length, its indices and its period, which those that are read together share."""
        values, index = signal.values, index_of(signal)
        by_longest = workspace.is_matlab or _is_table(values)
        length = max(values.shape) if by_longest else values.shape[-1]
        return (
            index[0].values.size if index else length,
            [x.fingerprint for x in index],
            [x.fingerprint for x in periods.nearest(signal)],
        )

    candidates = [x for x in named if x in signals] or signals
    leader = max(
        candidates, key=lambda x: (np.iscomplexobj(x.values), bool(index_of(x)), x.values.size)
    )
    layout = layout_of(leader)
    others = {x: x.name for x in signals if layout_of(x) != layout}
    if apart := [x.name for x in named if x in others]:
        raise InputError(
            f"{listed([leader.name, *apart])} differ in length, indices or period; fit them one "
            "at a time"
        )
    period = periods.nearest(leader)[:1]
    notes += skip_notes(workspace, period)
    if others and not named:
        first = next(iter(others))
        example = signal_names(first.name, first.values.size // layout_of(first)[0])[0]
        notes.append(
            f"skipped {listed([*others.values()])}: another length, other indices or another "
            f"period; choose by name, as in --column {quoted(example)}"
        )
    unused = [x.name for x in series if _is_called(x, INDEX_NAMES) and x not in index_of(leader)]
    if unused and not others:
        notes.append(f"skipped {listed(unused)}: not the indices of {quoted(leader.name)}")

    shared = {"indices": index_of(leader), "period": period}
    arrays = {name: found[0].values for name, found in shared.items() if found}
    kept = [x for x in signals if x not in others]
    for signal in kept:
        values, length = signal.values, layout[0]
        notes += signal.notes
        is_table = len(kept) == 1 and _is_table(values)
        if values.shape[-1] != length and not is_table:
            values = np.moveaxis(values, values.shape.index(length), -1)
        if values.ndim > 1 and not is_table and not layout[1]:
            notes.append(
                f"the array {quoted(signal.name)} of shape {signal.values.shape} was read with "
                f"{length:,} coefficients a signal; an array 'indices' beside it settles that"
            )
        arrays[signal.name] = values
    return arrays


def _is_called(variable: Variable, names: Sequence[str]) -> bool:
    return variable.path[-1].casefold() in names


def _is_table(values: np.ndarray) -> bool:
    """Whether the array is laid out like text: perhaps an index, then real and imaginary part."""
    return values.ndim == 2 and values.shape[1] in (2, 3) and not np.iscomplexobj(values)
