import datetime
import io
import re
import sys
import zipfile

import numpy as np
import pytest

from nhfs_jax import files
from nhfs_jax.files import limits

openpyxl = pytest.importorskip("openpyxl")

Y = [1.234, -0.25, 0.1 + 2**-40, 987, 1e-7]
ROWS = [["t", "y"], *([k / 4, y] for k, y in enumerate(Y))]
FORMULAS = [["t", "y", "z"], *([*row, f"=B{k}"] for k, row in enumerate(ROWS[1:], 2))]


def workbook(*rows, **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, content in (sheets or {"Data": rows}).items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "Hidden" else "visible"
        for row in content:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def edited(content, pattern, replacement):
    """Change the XML, as another writer would have it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name).decode()))
    assert buffer.getvalue().count(replacement.encode())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        workbook(*ROWS),
        workbook(["Run 7,\nroof"], [], *([None, *row] for row in ROWS), [], [None, "Total", 5]),
        edited(workbook(*ROWS), "A1:B6", "A1:A2"),
        edited(workbook(*ROWS), "A1:B6", "A1:XFD1048576"),
    ],
    ids=["plain", "title and total", "too small a size", "too large a size"],
)
@pytest.mark.parametrize("decimal", [None, ","])
def test_layouts(read, content, decimal):
    recording = read(content, decimal=decimal)
    assert (recording.names, recording.step) == (("y",), 0.25)
    np.testing.assert_allclose(recording.values, [Y], rtol=1e-15)


def test_empty_columns_at_the_left_are_no_part_of_the_table(read):
    recording = read(workbook([], [None, "t", "y"], [None, 0, 1], [None, 1, 5], [None, 2, 3]))
    assert (recording.values.tolist(), recording.notes) == ([[1, 5, 3]], ())


def test_numbers_stored_as_text_leave_the_others_alone(read):
    recording = read(workbook(["a", "b"], [1.234, "0,5"], [-2.345, "1,25"], [1.111, "0,25"]))
    assert recording.values.tolist() == [[1.234, -2.345, 1.111], [0.5, 1.25, 0.25]]


def test_rows_pasted_into_one_column_are_split_as_advised(read, refusal):
    content = workbook(*([f"{t};{y}"] for t, y in ROWS))
    assert "--delimiter" in refusal(content)
    assert read(content, delimiter=";", decimal=".").values.tolist() == [Y]


START = datetime.datetime(2024, 2, 28, 23, 59, 59)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([START + datetime.timedelta(seconds=k / 2) for k in range(5)], 0.5),
        ([START.date() + datetime.timedelta(k) for k in range(5)], 86400),
        ([(START + datetime.timedelta(seconds=k)).time() for k in range(5)], 1),
        (
            [
                datetime.time(22),
                datetime.time(23),
                *(datetime.datetime(1900, 1, 1, k) for k in range(3)),
            ],
            3600,
        ),
        ([datetime.timedelta(hours=10 * k) for k in range(5)], 36000),
    ],
    ids=["instants", "days", "clock", "clock past midnight", "durations"],
)
def test_dates_and_times(read, times, step):
    recording = read(workbook(["when", "y"], *zip(times, Y, strict=True)))
    assert (recording.step, recording.in_hertz) == (pytest.approx(step), True)


def test_error_cells(read, refusal):
    assert read(workbook(*ROWS, [1.25, "#N/A"], [1.5, 2])).missing == (1,)
    content = workbook(["A title\nof two lines"], [], *ROWS, [1.25, "#DIV/0!"], [1.5, 2])
    assert "'#DIV/0!' in row 9" in refusal(content)
    assert read(content, missing=["#DIV/0!"]).missing == (1,)


def test_formulas_count_by_their_saved_results(read, refusal):
    content, no_result = workbook(*FORMULAS), r"<v ?/>|<v></v>"
    assert read(edited(content, no_result, "<v>2.5</v>")).values[1].tolist() == [2.5] * 5
    for unsaved in (content, edited(content, no_result, "<v>0</v>")):
        assert "no result is saved for 5 formulas, first in row 2" in refusal(unsaved)
        assert read(unsaved, columns=["y"]).names == ("y",)


def test_the_first_visible_sheet_of_numbers_is_read(read):
    long = [["y"], *([y] for y in np.cos(np.arange(20)))]
    content = workbook(Cover=[["Gain", 5]], Hidden=long, Data=long, More=long + long[1:])
    assert read(content).notes[0] == (
        "only the sheet 'Data' was read; to read 'Cover', 'Hidden', 'More' instead, give --sheet"
    )


def test_a_sheet_is_chosen_by_name_or_number(saved, refusal):
    def read(content, **options):
        return files.read_coefficients(saved(content), **options)

    content = workbook(A=[["n", "c"], [1, "1+2i"], [2, "3i"]], B=[[5, 0.5, 1.5], [6, 1.5, 0.5]])
    assert read(content).values.tolist() == [[1 + 2j, 3j]]
    for sheet in ("b", 2, "2"):
        assert read(content, sheet=sheet).indices.tolist() == [5, 6]
    assert "the workbook has 'A', 'B'" in refusal(content, read, sheet="C")
    assert "--sheet is for workbooks" in refusal("1,2,3\n", read, sheet="A")


@pytest.mark.parametrize("limit", ["MAX_TEXT_CELLS", "MAX_TEXT_BYTES", "MAX_SHEET_ROWS"])
def test_limits(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    assert "limit of 5" in refusal(workbook(*ROWS))


def test_damage(refusal):
    content = workbook(*ROWS)
    for damaged in (content[:-30], edited(content, "</sheetData>", "</sheet>")):
        assert "cut off or damaged" in refusal(damaged)
    assert "in sheet 'Data'" in refusal(workbook())


def test_a_missing_extra_is_named(refusal, monkeypatch):
    content = workbook(*ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "nhfs-jax[excel]; run: pip install openpyxl" in refusal(content)


def test_samples_come_from_the_sheet_that_is_named(read):
    assert read(workbook(A=ROWS, B=[["z"], [1], [5], [2]]), sheet="B").names == ("z",)
