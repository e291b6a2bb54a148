"""Find the indices and the coefficients among the columns of a table."""

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.signals.parts import pair_by_name, part_named
from nhfs_jax.files.table import Column, Table, words_of

INDEX_NAMES = ("index", "indices", "n", "k", "idx", "harmonic", "mode", "order")
PERIOD_NAMES = ("period", "p")
_POLAR = {"abs", "mag", "magnitude", "modulus", "amplitude", "phase", "arg", "angle"}


def find_index_column(table: Table) -> Column | None:
    """Go by the name, or else take an outer column that is not a part of a coefficient."""
    usable = [column for column in table.columns if not column.skipped]
    for name in INDEX_NAMES:
        for column in usable:
            words = words_of(column.name)
            is_part_of_name = len(name) > 1 and name in words and len(words) == 2
            if words == [name] or (is_part_of_name and not part_named(column)):
                return column
    others = [c for c in usable if not part_named(c) and not np.iscomplexobj(c.values)]
    for column in others[:1] + others[-1:]:
        known = column.values[np.isfinite(column.values)]
        if not (known % 1).any() and len(np.unique(known)) == len(known) > 0:
            return column
    # A first column left over from the pairs is a flawed index, and will be reported as one.
    return usable[0] if len(others) == len(usable) and len(usable) % 2 and usable[1:] else None


def find_signals(
    table: Table, index: Column | None, notes: list[str]
) -> list[tuple[str, list[Column]]]:
    """Return each signal's name with its one complex column, or its real and imaginary ones."""
    rest = [column for column in table.columns if column is not index]
    usable = [column for column in rest if not (column.skipped or column.calendar)]
    complexes = [column for column in usable if np.iscomplexobj(column.values)]

    if complexes:
        signals = [(c.name, [c]) for c in usable if c in complexes or not _is_derived(c)]
    elif any(map(part_named, rest)):
        signals = pair_by_name(rest)
    else:
        signals = _pair_in_order(usable, notes)
    used = {column for _, parts in signals for column in parts}
    notes += [
        f"{column} {column.skipped or 'is not a part of a coefficient'} and was skipped"
        for column in rest
        if column not in used
    ]
    return [(name or f"signal {k}", parts) for k, (name, parts) in enumerate(signals, 1)]


def _is_derived(column: Column) -> bool:
    """Whether a real column beside complex ones is something other than real coefficients."""
    counts_rows = np.array_equal(column.values, np.arange(len(column.values)))
    return bool(counts_rows or part_named(column) or _POLAR.intersection(words_of(column.name)))


def _pair_in_order(columns: list[Column], notes: list[str]) -> list[tuple[str, list[Column]]]:
    expected = "write index, real, imaginary in each row, or an index and complex numbers"
    for column in columns:
        if _POLAR.intersection(words_of(column.name)):
            raise InputError(f"{column} is not a real or imaginary part; {expected}")
    if not columns or len(columns) % 2:
        raise InputError(f"the columns do not pair up as real and imaginary parts; {expected}")
    notes.append(
        f"{columns[0]} was read as a real part and {columns[1]} as its imaginary part"
        + (", and so on" if len(columns) > 2 else "")
    )
    return [("", columns[k : k + 2]) for k in range(0, len(columns), 2)]
