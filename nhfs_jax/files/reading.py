"""The columns of a file of samples, whatever its format."""

from collections.abc import Sequence

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.array_table import array_table, signal_names
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.formats.archives import unpack
from nhfs_jax.files.formats.hdf5 import read_hdf5
from nhfs_jax.files.formats.matlab import read_matlab
from nhfs_jax.files.formats.npy import read_arrays
from nhfs_jax.files.formats.signatures import Format
from nhfs_jax.files.formats.wav import read_wav
from nhfs_jax.files.formats.workbook import read_workbook
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.reader import read_text
from nhfs_jax.files.workspace.samples import workspace_table
from nhfs_jax.files.workspace.tree import Workspace


def read_table(
    content: bytes,
    options: TextOptions,
    layout: str | None,
    keys: Sequence[str | int] = (),
    sheet: str | int | None = None,
) -> Table:
    """`keys` are the columns that the user names. They choose among arrays of several lengths."""
    content, file_format, notes = unpack(content)
    found = decode(content, file_format, options, sheet)
    if isinstance(found, Table):
        table = found if file_format is Format.WAV else _laid_out(found, layout)
    elif isinstance(found, Workspace):
        table = workspace_table(found, layout, keys)
    else:
        table = array_table(found, layout, keys)
    table.notes[:0] = notes
    return table


def decode(
    content: bytes, file_format: Format, options: TextOptions, sheet: str | int | None
) -> Table | Workspace | dict[str, np.ndarray]:
    """Read an unpacked file into what suits its format, without asking what the numbers mean."""
    if sheet is not None and file_format is not Format.WORKBOOK:
        raise InputError(f"--sheet is for workbooks, not {file_format}; leave it out")
    if options.skip_rows and file_format not in (Format.TEXT, Format.WORKBOOK):
        raise InputError(
            f"--skip-rows is for text, not {file_format}; leave it out, or use --start for samples"
        )
    match file_format:
        case Format.TEXT:
            return read_text(content, options)
        case Format.WORKBOOK:
            return read_workbook(content, options, sheet)
        case Format.WAV:
            return read_wav(content)
        case Format.MATLAB:
            return read_matlab(content)
        case Format.HDF5:
            return read_hdf5(content)
    return read_arrays(content)


def _laid_out(table: Table, layout: str | None) -> Table:
    height, width = len(table.rows), len(table.columns)
    if layout == "rows" or (layout is None and height <= 3 and width >= 8):
        return _transposed(table)
    if layout is None and width > height:
        table.notes.append(
            "there are more columns than rows; if rows are signals, give --layout rows"
        )
    return table


def _transposed(table: Table) -> Table:
    limits.check_limit(len(table.rows), limits.MAX_COLUMNS, "signals")
    notes = [*table.notes, "each row was read as one series"]
    first, *rest = table.columns
    kept = rest if first.holds_text and rest else table.columns
    for column in kept:
        if column.problem or column.calendar or column.holds_text:
            raise InputError(column.problem or f"{column} is not numbers; give --layout columns")
    series = np.stack([column.values for column in kept], axis=1)
    columns = list(map(Column, signal_names("row", len(series)), series))
    stated = {name: getattr(table, name) for name in ("step", "time_unit", "statement")}
    return Table(columns, range(1, len(kept) + 1), notes, **stated)
