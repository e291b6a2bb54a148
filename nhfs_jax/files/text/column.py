"""Read the cells of one column as numbers or as dates."""

import re
import shlex
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from nhfs_jax.files.errors import InputError, quoted
from nhfs_jax.files.table import Column
from nhfs_jax.files.text import numbers
from nhfs_jax.files.text.dates import parse_dates
from nhfs_jax.files.text.delimiter import VALUE_KINDS
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.spelling import (
    MONTHS_OF_LABELS,
    Kind,
    kind_of,
    match_date,
    plain,
    shapes_of,
)
from nhfs_jax.files.time.calendar import Calendar
from nhfs_jax.files.time.zones import zone_hours

_OFFSET = re.compile(r"(?:utc|gmt)[+-]99?(?::?99)?|[+-]99?:99")
_LEAST_SHARE_OF_VALUES = 0.1  # With fewer, a column is text that happens to hold some numbers.


class TextColumn:
    """The cells of one column, on their way into `column`."""

    def __init__(
        self, column: Column, written: list[str], rows: list[int], options: TextOptions
    ) -> None:
        self.column, self.written, self.rows, self.options = column, written, rows, options
        self.cells, column.first_cell = plain(written), written[0].strip()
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
        if row is None:
            return
        if self.shapes[row] in alike:
            other = numbers.OTHER_MARK[mark]
            helps = all(numbers.fits(shape, other) for shape in alike)
            helps &= numbers.first_false_group(self.cells, alike, other) is None
            raise InputError(
                f"{self.place(row)} is not a number with the decimal mark '{mark}'; correct it"
                + (f", or give --decimal {other}" if helps else "")
            )
        # A stray row near the top may be the end of a header.
        is_header = row < 3 and len(self.rows) > row + 2
        skip = f", give --skip-rows {self.rows[row]}" if is_header else ""
        raise InputError(
            f"{self.place(row)} is not a number like the others; correct it{skip}, or give "
            f"--missing={shlex.quote(self.written[row].strip()[:200])}"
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

    def read_months(self) -> None:
        """Number labels like Jan or Q1. The column stays text, unless it becomes part of a date."""
        middle = self.cells[len(self.cells) // 2]
        if self.kind is Kind.TEXT and middle.rstrip(".") in MONTHS_OF_LABELS:
            months = (MONTHS_OF_LABELS.get(cell.rstrip("."), np.nan) for cell in self.cells)
            self.column.values = np.fromiter(months, float)
            self.column.month_labels = self.written

    def _first(self, is_wrong: Callable[[str], bool]) -> int | None:
        """Return the first row that is not missing and whose shape is wrong."""
        wrong = (s for s in self.counts if kind_of(s) is not Kind.MISSING and is_wrong(s))
        shape = next(wrong, None)
        return None if shape is None else self.shapes.index(shape)


def join_dates_to_clocks(texts: list[TextColumn]) -> None:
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
    texts[days[0]] = TextColumn(day.column, written, day.rows, day.options)
    clock.kind, clock.column.part_of = Kind.TEXT, day.column


def join_zones_to_dates(texts: list[TextColumn]) -> None:
    """Put a zone into the column of dates before it, if it changes, as with summer time."""
    apart = [k for k, text in enumerate(texts) if not text.column.part_of]
    for k, after in zip(apart, apart[1:], strict=False):
        day, zone = texts[k], texts[after]
        if day.kind is not Kind.DATE or day.date_fields & {"hour", "zone", "sign"} != {"hour"}:
            continue
        names = zone_hours(zone.counts)
        if all(x in names or _OFFSET.fullmatch(x) for x in zone.counts) and len({*zone.cells}) > 1:
            written = list(map(" ".join, zip(day.written, zone.written, strict=True)))
            texts[k] = TextColumn(day.column, written, day.rows, day.options)
            zone.kind, zone.column.part_of = Kind.TEXT, day.column
