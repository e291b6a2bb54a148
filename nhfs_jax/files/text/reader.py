"""Turn delimited text into a table."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import zip_longest

import numpy as np

from nhfs_jax.files.calendar import Calendar
from nhfs_jax.files.errors import InputError, quoted
from nhfs_jax.files.table import Column, Table
from nhfs_jax.files.text import layout, numbers
from nhfs_jax.files.text.dates import parse_dates
from nhfs_jax.files.text.delimiter import VALUE_KINDS, detect_dialect
from nhfs_jax.files.text.header import read_header
from nhfs_jax.files.text.lines import join_quoted_lines, read_lines
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.spelling import Kind, kind_of, match_date, plain, shapes_of

_LEAST_SHARE_OF_VALUES = 0.1  # With fewer, a column is text that happens to hold some numbers.


def read_text(content: bytes, options: TextOptions) -> Table:
    notes: list[str] = []
    lines = read_lines(content, options.encoding, notes)[options.skip_rows :]
    rows = join_quoted_lines(lines, options.skip_rows + 1, notes)
    dialect = detect_dialect(lines, options)
    start = layout.find_start(lines, dialect)
    names, units = read_header(lines[:start], rows, dialect, notes)
    end = layout.find_end(lines, rows, start, dialect, notes)
    cells = layout.cut_into_cells(lines[start:end], rows[start:end], dialect, len(names), notes)
    del lines

    texts = []
    headed = zip_longest(cells.columns, names, units[: len(cells.columns)], fillvalue="")
    for number, (written, name, unit) in enumerate(headed, 1):
        # The space after a trailing separator is not a column.
        if name or any(map(str.strip, written)) or number < len(cells.columns):
            column = Column(name or f"column {number}", np.full(len(written), np.nan), unit)
            texts.append(_TextColumn(column, list(written), cells.rows, options))
    _join_dates_to_clocks(texts)

    shown = {text.marks.likeliest for text in texts if text.kind is Kind.NUMBER} - {None}
    for text in texts:
        try:
            if text.kind is Kind.DATE:
                text.read_dates()
            elif text.kind is Kind.NUMBER:
                text.read_numbers(text.decimal_mark(shown, dialect.delimiter))
        except InputError as error:
            text.column.problem = str(error)
    return Table([text.column for text in texts], cells.rows, notes, cells.empty_rows)


class _TextColumn:
    """The cells of one column, on their way into `column`."""

    def __init__(
        self, column: Column, written: list[str], rows: list[int], options: TextOptions
    ) -> None:
        self.column, self.written, self.rows, self.options = column, written, rows, options
        self.cells = plain(written)
        if markers := set(plain(options.missing)):
            self.cells = ["" if cell in markers else cell for cell in self.cells]
        self.shapes = shapes_of(self.cells)
        self.counts = Counter(self.shapes)

        kinds: Counter[Kind] = Counter()
        for shape, count in self.counts.items():
            kinds[Kind.NUMBER if kind_of(shape) is Kind.QUANTITY else kind_of(shape)] += count
        present = len(written) - kinds[Kind.MISSING]
        self.kind = max(VALUE_KINDS, key=kinds.__getitem__)
        if kinds[self.kind] <= _LEAST_SHARE_OF_VALUES * present:
            self.kind = Kind.TEXT
            column.skipped = "holds no data"
            if present:
                example = written[self._first(lambda shape: kind_of(shape) is Kind.TEXT) or 0]
                column.skipped = f"holds text such as {quoted(example.strip())}"

    @cached_property
    def number_shapes(self) -> set[str]:
        return {s for s in self.counts if kind_of(s) in (Kind.NUMBER, Kind.QUANTITY)}

    @cached_property
    def marks(self) -> numbers.Marks:
        return numbers.find_marks(self.cells, self.shapes, self.number_shapes)

    @cached_property
    def date_fields(self) -> set[str]:
        matches = (match_date(shape) for shape in self.counts if kind_of(shape) is Kind.DATE)
        return {name for m in matches if m for name, part in m.groupdict().items() if part}

    def place(self, row: int) -> str:
        return f"{quoted(self.written[row].strip())} in row {self.rows[row]} of {self.column}"

    def decimal_mark(self, shown: set[str | None], delimiter: str) -> str:
        """Go by the user, then the column, then the marks `shown` by the other columns."""
        if mark := self.options.decimal or self.marks.likeliest:
            return mark
        row = self.marks.doubtful
        if row is None:
            return "."
        if shown in ({"."}, {","}):
            mark = "." if "." in shown else ","
            if mark not in self.cells[row]:
                self.column.notes.append(
                    f"{self.place(row)} was read as thousands, since the file's decimal mark is "
                    f"'{mark}'"
                )
            return mark
        # A point is a decimal point, unless 1.234 stands among numbers like 987 in a file
        # that may come from a country of decimal commas.
        may_group = delimiter in ";\t" and any(s.lstrip("-") == "999" for s in self.counts)
        if "." in self.cells[row] and not shown and not may_group:
            return "."
        self.read_numbers(".")  # Enough to tell whether this is the time column.
        raise InputError(
            f"{self.place(row)} is ambiguous: the mark may separate decimals or thousands; give "
            "the file's decimal mark with --decimal . or --decimal ,"
        )

    def read_numbers(self, mark: str) -> None:
        units: Counter[str] = Counter()
        for shape, count in self.counts.items():
            units[numbers.unit_of(shape)] += count * (shape in self.number_shapes)
        unit = units.most_common(1)[0][0]
        alike = {shape for shape in self.number_shapes if numbers.unit_of(shape) == unit}
        readable = {shape for shape in alike if numbers.fits(shape, mark)}
        self.column.values = numbers.parse_numbers(self.cells, self.shapes, readable, mark)
        self.column.unit = unit or self.column.unit
        if unit:
            self.column.notes.append(f"the numbers in {self.column} were read without '{unit}'")
        row = self._first(lambda shape: shape not in readable)
        if row is None:
            row = numbers.first_false_group(self.cells, readable, mark)
        if row is not None and self.shapes[row] in alike:
            raise InputError(
                f"{self.place(row)} is not a number with the decimal mark '{mark}'; correct it, "
                "or give --decimal"
            )
        if row is not None:
            raise InputError(
                f"{self.place(row)} is not a number like the others; correct it, name it with "
                f"--missing, or leave it out with {self._way_around(row)}"
            )

    def read_dates(self) -> None:
        column, heading = self.column, f"{self.column.name} {self.column.unit}"
        column.calendar = Calendar(column.values, column.values)  # Marks it as dates if it fails.
        calendar = parse_dates(
            self.cells, self.shapes, heading, self.options.date_order, self.place, column.notes
        )
        column.set_calendar(calendar)
        row = self._first(lambda shape: kind_of(shape) is not Kind.DATE)
        if row is not None:
            raise InputError(f"{self.place(row)} is not a date or time like the others; correct it")

    def _first(self, is_wrong: Callable[[str], bool]) -> int | None:
        """Return the first row that is not missing and whose shape is wrong."""
        wrong = (s for s in self.counts if kind_of(s) is not Kind.MISSING and is_wrong(s))
        shape = next(wrong, None)
        return None if shape is None else self.shapes.index(shape)

    def _way_around(self, row: int) -> str:
        return f"--skip-rows {self.rows[row]} or --column" if row < 3 else "--column"


def _join_dates_to_clocks(texts: list[_TextColumn]) -> None:
    """Put the times of day into the column of dates, if the file has the two apart."""
    dates = [k for k, text in enumerate(texts) if text.kind is Kind.DATE]
    days = [k for k in dates if "hour" not in texts[k].date_fields]
    clocks = [k for k in dates if not texts[k].date_fields & {"year", "first", "month_name"}]
    if not (days and clocks):
        return
    day, clock = texts[days[0]], texts[clocks[0]]
    written = [
        # A date without its time must not pass for midnight.
        f"{date.strip()} {time.strip() or ('?' if date.strip() else '')}"
        for date, time in zip(day.written, clock.written, strict=True)
    ]
    if clock.column.is_named:
        day.column.name += f" + {clock.column.name}"
    texts[days[0]] = _TextColumn(day.column, written, day.rows, day.options)
    clock.kind, clock.column.part_of = Kind.TEXT, day.column
