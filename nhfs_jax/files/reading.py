"""The columns of a file of samples, whatever its format."""

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.array_table import array_table
from nhfs_jax.files.arrays import read_arrays, signal_names
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.source import detect_format
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.reader import read_text
from nhfs_jax.files.wav import read_wav


def read_table(content: bytes, options: TextOptions, layout: str | None) -> Table:
    file_format = detect_format(content)
    if file_format != "text":
        if options.skip_rows:
            raise InputError(f"--skip-rows is for text, not {file_format}; use --start")
        return (
            read_wav(content) if file_format == "wav" else array_table(read_arrays(content), layout)
        )
    table = read_text(content, options)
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
    return Table(columns, range(1, len(kept) + 1), notes)
