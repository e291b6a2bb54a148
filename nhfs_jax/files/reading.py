"""The columns of a file of samples, whatever its format."""

from collections.abc import Sequence

import numpy as np

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.formats.archives import unpack
from nhfs_jax.files.formats.hdf5 import read_hdf5
from nhfs_jax.files.formats.matlab import read_matlab
from nhfs_jax.files.formats.npy import read_arrays
from nhfs_jax.files.formats.signatures import Format
from nhfs_jax.files.formats.wav import read_wav
from nhfs_jax.files.formats.workbook import read_workbook
from nhfs_jax.files.table import Table
from nhfs_jax.files.tables.arrangement import arranged
from nhfs_jax.files.tables.arrays import array_table
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.reader import read_text
from nhfs_jax.files.workspace.samples import workspace_table
from nhfs_jax.files.workspace.tree import Workspace

_TEXT_FORMATS = (Format.TEXT, Format.WORKBOOK)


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
    if layout == "wrapped" and file_format not in _TEXT_FORMATS:
        raise InputError(f"--layout wrapped is for text, not {file_format}; leave it out")
    if isinstance(found, Table):
        table = found if file_format is Format.WAV else arranged(found, layout, keys)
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
    if options.skip_rows and file_format not in _TEXT_FORMATS:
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
