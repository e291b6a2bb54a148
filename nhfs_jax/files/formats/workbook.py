"""Excel's .xlsx. A sheet is written out as CSV, so that it is laid out as text is."""

import csv
import datetime
import io
import re
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, counted, listed, quoted
from nhfs_jax.files.formats.guards import import_extra, refusing_damage
from nhfs_jax.files.table import Table
from nhfs_jax.files.text.options import TextOptions
from nhfs_jax.files.text.reader import read_text

_FEW_ROWS = 16  # A sheet with fewer rows of numbers may be a cover, or a list of settings.
_NO_RESULT = "#UNCALCULATED!"
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


@dataclass
class _Sheet:
    title: str
    rows: list[list[Any]] = field(default_factory=list)
    rows_of_numbers: int = 0
    margin: int = sys.maxsize
    """The number of empty columns at the left."""
    formulas: list[tuple[int, int]] = field(default_factory=list)
    """Row and column, from 0."""


def read_workbook(content: bytes, options: TextOptions, wanted: str | int | None) -> Table:
    openpyxl = import_extra("openpyxl", "excel", "a workbook")

    def worksheets(with_results: bool) -> dict[str, Any]:
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=with_results, keep_links=False
        )
        return {worksheet.title: worksheet for worksheet in book.worksheets}

    with refusing_damage("workbook"):
        by_title = worksheets(with_results=False)
        sheet = _choose(by_title, wanted)
        if sheet.formulas:  # openpyxl gives either the formulas or their results.
            _fill_in_results(sheet, worksheets(with_results=True)[sheet.title], content)
        uncalculated = _uncalculated(sheet)
        sheet.rows = [row[sheet.margin :] for row in sheet.rows]
        is_pasted_text = bool(options.delimiter) and all(len(row) < 2 for row in sheet.rows)
        text = _as_csv(sheet.rows, options.decimal or ".", is_pasted_text)
    others = [title for title in by_title if title != sheet.title]
    choice = f"to read {listed(others)} instead, give --sheet"
    sheet.rows.clear()

    delimiter = options.delimiter if is_pasted_text else ","
    try:
        table = read_text(text, replace(options, delimiter=delimiter, encoding="utf-8"))
    except InputError as error:
        message = uncalculated or f"in sheet {quoted(sheet.title)}, {error}"
        raise InputError(f"{message} ({choice})" if others else message) from error
    for column in table.columns:
        if _NO_RESULT in column.problem + column.skipped:
            column.problem, column.skipped = uncalculated, ""
    if uncalculated:
        table.notes.append(uncalculated)
    if others and wanted is None:
        table.notes.insert(0, f"only the sheet {quoted(sheet.title)} was read; {choice}")
    return table


def _choose(by_title: dict[str, Any], wanted: str | int | None) -> _Sheet:
    """Take the sheet that is wanted, or else the first visible one with a table of numbers."""
    titles = list(by_title)
    if not titles:
        raise InputError(
            "the workbook has no sheet that can be read; save it as plain .xlsx or CSV"
        )
    if wanted is not None:
        by_key = {str(k): title for k, title in enumerate(titles, 1)}
        if isinstance(wanted, str):
            by_key |= {title.strip().casefold(): title for title in titles}
        if (title := by_key.get(str(wanted).strip().casefold())) is None:
            raise InputError(
                f"no sheet is called {quoted(str(wanted))}; give --sheet a name or a number from "
                f"1: the workbook has {listed(titles)}"
            )
        return _read_sheet(by_title[title])
    visible = [x for x in by_title.values() if x.sheet_state == "visible"]
    best = None
    for sheet in map(_read_sheet, visible or by_title.values()):
        if best is None or sheet.rows_of_numbers > best.rows_of_numbers:
            best = sheet
        if best.rows_of_numbers >= _FEW_ROWS:
            break
    assert best
    return best


def _rows(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    worksheet.reset_dimensions()  # Some writers state a wrong size, at which openpyxl would stop.
    visited = 0
    for number, cells in enumerate(worksheet.iter_rows(), 1):
        visited += len(cells)
        limits.check_limit(number, limits.MAX_SHEET_ROWS, "rows in a sheet")
        limits.check_limit(visited, limits.MAX_VALUES, "cells, with the empty ones,")
        yield cells


def _read_sheet(worksheet: Any) -> _Sheet:
    sheet, width = _Sheet(worksheet.title), 0
    for row, cells in enumerate(_rows(worksheet)):
        filled = [(k, cell) for k, cell in enumerate(cells) if cell.value is not None]
        if filled:
            end = filled[-1][0] + 1
            width = max(width, end)
            limits.check_limit((row + 1) * width, limits.MAX_TEXT_CELLS, "cells")
            sheet.rows += [[]] * (row - len(sheet.rows)) + [[cell.value for cell in cells[:end]]]
            sheet.formulas += [(row, k) for k, cell in filled if cell.data_type == "f"]
            sheet.rows_of_numbers += any(
                cell.data_type in ("n", "d", "f") or re.match(r"\s*[-+(]?\d", str(cell.value))
                for _, cell in filled
            )
            sheet.margin = min(sheet.margin, filled[0][0])
    return sheet


def _fill_in_results(sheet: _Sheet, worksheet: Any, content: bytes) -> None:
    """Replace each formula by the result that was saved with it."""
    places = set(sheet.formulas)
    for row, cells in enumerate(_rows(worksheet)):
        for k, cell in enumerate(cells):
            if (row, k) in places:
                is_saved = cell.value is not None or cell.data_type == "str"  # Such as "".
                sheet.rows[row][k] = cell.value if is_saved else _NO_RESULT
    # Some writers save 0 for every result, and ask the spreadsheet to calculate on opening.
    if all(sheet.rows[row][k] == 0 for row, k in places):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"):
                for row, k in places:
                    sheet.rows[row][k] = _NO_RESULT


def _uncalculated(sheet: _Sheet) -> str:
    rows = [row + 1 for row, k in sheet.formulas if sheet.rows[row][k] == _NO_RESULT]
    if not rows:
        return ""
    return (
        f"no result is saved for {counted(len(rows), 'formula')}, first in row {rows[0]}; open the "
        "workbook in a spreadsheet, recalculate it and save it"
    )


def _as_csv(rows: list[list[Any]], decimal: str, is_pasted_text: bool) -> bytes:
    """One line for each row, so that messages count rows as the sheet does."""
    width = max(map(len, rows), default=0)
    clocks = {k for row in rows for k, value in enumerate(row) if isinstance(value, datetime.time)}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_spelled(value, decimal, k in clocks) for k, value in enumerate(row)]
        # Cells can share one long string, so a small file may hold much text.
        size = text.tell() + sum(map(len, cells))
        limits.check_limit(size, limits.MAX_TEXT_BYTES, "bytes of text")
        if is_pasted_text:
            print(*cells, file=text)
        else:
            writer.writerow(cells + [""] * (width - len(row)))
    return text.getvalue().encode(errors="replace")


def _spelled(value: Any, decimal: str, among_clocks: bool) -> str:
    if isinstance(value, float):
        text = repr(value)
        return (text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text).replace(".", decimal)
    if isinstance(value, datetime.datetime) and among_clocks and value.year <= 1904:
        value = value.time()  # Past midnight, a time of day turns into the calendar's first days.
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} s".replace(".", decimal)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
