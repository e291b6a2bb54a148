"""Turn delimited text into a table."""

import os
from bisect import bisect
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, counted
from nhfs_jax.files.formats.foreign import refuse_by_content
from nhfs_jax.files.signals.marks import blank, marked_words
from nhfs_jax.files.table import Block, Column, Table
from nhfs_jax.files.text import layout
from nhfs_jax.files.text.blocks import take_repeated_headers, take_side_settings
from nhfs_jax.files.text.column import TextColumn, join_dates_to_clocks, join_zones_to_dates
from nhfs_jax.files.text.delimiter import Dialect, detect_dialect
from nhfs_jax.files.text.header import read_header
from nhfs_jax.files.text.lines import join_quoted_lines, read_lines
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.plain import extend_to_end
from nhfs_jax.files.text.settings import (
    Line,
    stated_clock,
    stated_lengths,
    stated_start,
    stated_step,
)
from nhfs_jax.files.text.spelling import INSTRUMENT_MARKS, Kind, kinds_of
from nhfs_jax.files.text.wrapped import unwrap
from nhfs_jax.files.text.year_range import strip_frame

_TOP_BYTES = 2**17
_TOP_LINES = 1300
_LINES_THAT_DECIDE = 1000  # So many tell rows like 12,5 from decimal commas.
_MAX_LINES_OF_SETTINGS = 2000


@dataclass(frozen=True)
class _Reading:
    table: Table
    dialect: Dialect
    shown_marks: set[str | None]
    """The decimal marks that some column needs."""
    header: list[Line]


def read_text(content: bytes, options: TextOptions) -> Table:
    is_long = _TOP_BYTES < len(content) <= limits.MAX_TEXT_BYTES
    table = _read_plain(content[:_TOP_BYTES], content, options) if is_long else None
    return table or _read_any(content, options).table


def read_plain_file(path: str | os.PathLike[str], options: TextOptions) -> Table | None:
    """Read a long file of plain numbers without holding its text. None for any other file."""
    try:
        if path == "-" or not _TOP_BYTES < os.path.getsize(path) <= limits.MAX_TEXT_BYTES:
            return None
        with open(path, "rb") as file:
            refuse_by_content(top := file.read(_TOP_BYTES))
            return _read_plain(top, os.path.abspath(path), options)
    except OSError:
        return None


def _read_plain(top: bytes, source: str | bytes, options: TextOptions) -> Table | None:
    # NumPy would take a mark like "inf" for a number. Finite ones are blanked later, by value.
    if b"\0" in top or Kind.NUMBER in kinds_of(marked_words(options.missing)):
        return None
    top = b"\n".join(top.split(b"\n", options.skip_rows + _TOP_LINES)[:-1])
    try:
        reading = _read_any(top, options)
    except InputError:
        return None
    table, delimiter = reading.table, reading.dialect.delimiter
    if (
        any(x.skipped or x.problem or x.calendar or x.notes for x in table.columns)
        or len(table.rows) < (_LINES_THAT_DECIDE if len(table.columns) == 2 else 4)
        or table.rows[-1] != top.count(b"\n") + 1
        or reading.dialect.edges
        or "," in reading.shown_marks | {options.decimal}
    ):
        return None
    # Until a number shows the decimal mark, 1.234 may mean thousands in such a file.
    is_open = delimiter in ";\t" and not (reading.shown_marks or options.decimal)
    is_utf8 = top.decode("utf-8", "ignore").encode() == top
    encoding = options.encoding or ("utf-8-sig" if is_utf8 else "latin-1")
    whole = extend_to_end(table, delimiter, encoding, b"." if is_open else b"", source)
    count = len(whole.rows) * len(whole.columns) if whole and whole.columns[1:] else None
    return None if count in stated_lengths(reading.header) else whole  # It may be one series.


def _read_any(content: bytes, options: TextOptions) -> _Reading:
    notes: list[str] = []
    lines = read_lines(content, options.encoding, notes)[options.skip_rows :]
    rows = join_quoted_lines(lines, options.skip_rows + 1, notes)
    fillers = strip_frame(lines, rows, notes)
    if options.layout != "columns":
        lines, rows = unwrap(lines, rows, notes)
    dialect = detect_dialect(lines, options)
    beside, side_columns = take_side_settings(lines, rows, dialect)
    if beside:
        dialect = detect_dialect(lines, options)
    start = layout.find_start(lines, dialect)
    names, units = read_header(lines[:start], rows, dialect, notes)
    end = layout.find_end(lines, rows, start, dialect, notes)
    above = list(zip(rows, lines[:start], strict=False))[-_MAX_LINES_OF_SETTINGS:]
    below = list(zip(rows[end:], lines[end:], strict=True))[:_MAX_LINES_OF_SETTINGS]
    lines, rows, repeats = take_repeated_headers(
        lines[start:end], rows[start:end], lines[:start], dialect
    )
    cells = layout.cut_into_cells(lines, rows, dialect, len(names), options.layout, notes)
    del lines

    texts = []
    headed = zip_longest(cells.columns, names, units[: len(cells.columns)], fillvalue="")
    for number, (written, name, unit) in enumerate(headed, 1):
        # The space after a trailing separator is not a column.
        if name or any(map(str.strip, written)) or number < len(cells.columns):
            column = Column(name or f"column {number}", np.full(len(written), np.nan), unit)
            texts.append(TextColumn(column, list(written), cells.rows, options))
            if number - 1 in side_columns:
                column.skipped = "holds settings"
    shown = _read_values(texts, dialect.delimiter)
    notes += _describe_marks(texts)

    table = Table([text.column for text in texts], cells.rows, notes, cells.empty_rows)
    blank(table, fillers)
    mark = options.decimal or ("," if shown == {","} else ".")
    headers = [above, *(repeat for repeat in repeats if repeat[0][0] < cells.rows[-1])]
    around = [line for lines in (*headers, beside, below) for line in lines]
    table.step, table.time_unit, table.statement = stated_step(around, dialect.delimiter, mark)
    if headers[1:]:
        table.blocks = [_block(header, cells.rows, dialect.delimiter, mark) for header in headers]
        notes.append(
            f"the header repeats in row {table.blocks[1].row}; the {len(headers):,} blocks were "
            "read as one table"
        )
    return _Reading(table, dialect, shown, above)


def _read_values(texts: list[TextColumn], delimiter: str) -> set[str | None]:
    """Fill in the columns, and return the decimal marks that they show."""
    join_dates_to_clocks(texts)
    join_zones_to_dates(texts)
    shown = {text.marks.likeliest for text in texts if text.kind is Kind.NUMBER} - {None}
    for text in texts:
        try:
            if text.kind is Kind.DATE:
                text.read_dates()
            elif text.kind is Kind.NUMBER:
                text.read_numbers(text.decimal_mark(shown, delimiter))
        except InputError as error:
            text.column.problem = str(error)
    if not any(text.column.calendar and text.column.calendar.dated for text in texts):
        for text in texts:
            text.read_months()
    return shown


def _describe_marks(texts: list[TextColumn]) -> list[str]:
    marked = [(x, mark) for x in texts for mark in INSTRUMENT_MARKS if mark in x.counts]
    marked = [(text, mark) for text, mark in marked if text.kind is Kind.NUMBER]
    if not marked:
        return []
    count = sum(text.counts[mark] for text, mark in marked)
    row, text = min(((x.shapes.index(mark), x) for x, mark in marked), key=lambda found: found[0])
    return [
        f"took {counted(count, 'sample')} as missing, first {text.place(row)}: instruments write "
        "that for a value that is absent or out of range"
    ]


def _block(header: list[Line], rows: list[int], delimiter: str, mark: str) -> Block:
    start = stated_start(header, delimiter, mark)
    return Block(header[0][0], bisect(rows, header[0][0]), start, stated_clock(header))
