import io
import sys

import numpy as np
import pytest

from nhfs_jax import files

BODY = "0,1.5,-20\n0.5,-2.25,30\n1,0.125,10\n1.5,4,-40\n"
CLEAN = "time,left,right\n" + BODY
VALUES = [[1.5, -2.25, 0.125, 4], [-20, 30, 10, -40]]


def each_row(template):
    return "".join(template.format(*line.split(",")) + "\n" for line in CLEAN.splitlines())


SAME_TABLE = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Größe in µm\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": each_row("{:>8} {:>8} {:>8}"),
    "spaces and decimal commas": each_row("{} {} {}").replace(".", ","),
    "aligning tabs": CLEAN.replace(",", "\t").replace("1\t", "1\t\t"),
    "quotes": each_row('"{}", "{}", "{}"').replace(".", ","),
    "trailing separator": each_row("{},{},{}, "),
    "markdown": each_row("| {} | {} | {} |").replace("\n", "\n|---|:--|--:|\n", 1),
    "fence": f"```csv\n{CLEAN}```\n",
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "empty rows": CLEAN.replace("\n1,", "\n\n,,\n  \n1,") + ",,\n\n",
    "title": 'Run 7, the "long one\n\n' + CLEAN,
    "metadata": "Device,Logger,B\nRate,2,Hz\n2024-01-05,12:00\n" + CLEAN,
    "comments": "# by hand\n# " + CLEAN.replace("\n1,", "\n# paused, 3\n1,"),
    "units": "time,left,right\ns,mV,furlongs\n" + BODY,
    "groups": ",Sensors,\n" + CLEAN,
    "broken name": CLEAN.replace("left", '"\nleft"'),
    "totals": CLEAN + "Total,3.375,-20\nExported by the logger\n",
    "time last": each_row("{1},{2},{0}"),
    "newest first": "time,left,right\n" + "".join(BODY.splitlines(True)[::-1]),
    "text column": each_row("{},site,{},{}"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_ordinary_files_read_like_the_clean_one(read, content):
    recording = read(content)
    assert recording.values.tolist() == VALUES
    assert recording.mask.all()
    assert (recording.names, recording.time_column) == (("left", "right"), "time")
    assert (recording.step, recording.origin) == (0.5, "0")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert files.read_samples("-").values.tolist() == VALUES


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "-2.5", "1,000,000"], [1234.5, -2.5, 1e6]),
        (["1.234,5", "-2,5", "1\xa0000"], [1234.5, -2.5, 1000]),
        (["1,234", "0,125", "2,500"], [1.234, 0.125, 2.5]),
        (["1.234", "5.678", "2.500"], [1.234, 5.678, 2.5]),
        (["(1.5)", "2.5-", "+.5"], [-1.5, -2.5, 0.5]),
        (["1.5D+02", "2E-1", "３."], [150, 0.2, 3]),
        (["1.5 mV", "-2 mV", "3mV"], [1.5, -2, 3]),
    ],
)
def test_spellings_of_numbers(read, cells, values):
    text = "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    assert read(text).values.tolist() == [values]


def test_a_lone_thousands_or_decimal_mark_needs_evidence_or_an_option(read, refusal):
    text = "t;y\n0;1,234\n1;5,678\n2;2,500\n"
    assert "'1,234' in row 2 of column 'y' is ambiguous" in refusal(text)
    assert read(text, decimal=",").values[0, 0] == 1.234
    assert read(text, decimal=".").values[0, 0] == 1234
    assert read("0,0;1,234\n0,5;5,678\n1,0;2,500\n").values[0, 0] == 1.234
    assert read("0.0;1,234\n0.5;5,678\n1.0;2,500\n").values[0, 0] == 1234
    assert "ambiguous" in refusal("t;y\n0;1.234\n1;987\n2;2.500\n")


def test_one_column_with_commas(read, refusal):
    assert read("level\n1,5\n-2,25\n3\n").values.tolist() == [[1.5, -2.25, 3]]
    assert read("level\n1,234.5\n987.5\n1,100.5\n").values.tolist() == [[1234.5, 987.5, 1100.5]]
    assert read("1,5\n-0,25\n3,5\n").values.tolist() == [[1.5, -0.25, 3.5]]
    assert read("0,5\n1,25\n2,7\n").values.tolist() == [[5, 25, 7]]
    assert read("0.001,5\n0.002,25\n0.003,7\n").values.tolist() == [[5, 25, 7]]
    assert "one number or two" in refusal("3,5\n1,25\n2,7\n")
    assert read("3,5\n1,25\n2,7\n", decimal=",").values.tolist() == [[3.5, 1.25, 2.7]]
    assert read("3,5\n1,25\n2,7\n", delimiter=",").values.tolist() == [[3, 1, 2], [5, 25, 7]]


@pytest.mark.parametrize("marker", ["", "NA", "-", "NaN", "#N/A", '"null"'])
@pytest.mark.parametrize("row", [0, 2, 3])
def test_missing_cells_are_masked(read, marker, row):
    recording = read(CLEAN.replace(f",{VALUES[0][row]},", f",{marker},"))
    assert np.argwhere(~recording.mask).tolist() == [[0, row]]
    assert (recording.missing, recording.values[0, row]) == ((1, 0), 0)


def test_fillers_are_pointed_out_and_can_be_named(read):
    text = CLEAN.replace("0.125", "-999.0")
    assert "--missing=-999" in read(text).notes[0]
    assert read(text.replace("30", "ERR"), missing=["-999", "ERR"]).missing == (1, 1)


def test_an_infinity_stays_in_its_signal(read):
    recording = read(CLEAN.replace("0.125", "-inf"))
    assert recording.values[0, 2] == -np.inf
    assert "row 4" in recording.notes[0]


def test_empty_rows_without_a_time_column_are_skipped_with_a_note(read):
    text = "y\n1.5\n-2\n\n3\n0\n"
    assert read(text).values.tolist() == [[1.5, -2, 3, 0]]
    assert "row 4; if a sample is missing there, give --empty-rows missing" in read(text).notes[0]
    assert read(text, empty_rows="skip").notes[0] == "skipped 1 empty row, first at row 4"
    assert read(text, empty_rows="missing").mask.tolist() == [[True, True, False, True, True]]


@pytest.mark.parametrize("text", ["1.5\n\n-2\n\n3\n\n", "\n\ny\n\n1.5\n-2\n3\n\n\n"])
def test_empty_rows_that_cannot_be_samples_raise_no_doubt(read, text):
    assert read(text).values.tolist() == [[1.5, -2, 3]]
    assert not any("--empty-rows" in note for note in read(text).notes)


def test_a_quoted_empty_cell_alone_in_its_row_is_a_missing_sample(read):
    assert read('y\n1.5\n""\n3\n0\n').mask.tolist() == [[True, False, True, True]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace("0.125", "low"), "'low' in row 4 of column 'left'"),
        (CLEAN.replace("1.5,-20", "low,-20"), "'low' in row 2"),
        (CLEAN.replace("0,1.5", "start,1.5"), "'start' in row 2"),
        (CLEAN.replace("1.5,4", "late,4"), "'late' in row 5"),
        (CLEAN.replace("0.125", "1_000"), "'1_000' in row 4"),
        (CLEAN.replace("0.125", "5 kV"), "'5 kV' in row 4"),
        (CLEAN.replace("0.125", '"0,125"'), "'0,125' in row 4"),
        (CLEAN.replace("0.125", "0,125"), "row 4 ('1,0,125,10') has 4 cells"),
        (CLEAN.replace("0.125", '"0.125'), "row 4"),
        ("#DIV/0!" + BODY[1:], "'#DIV/0!' in row 1"),
        ("about 0.0" + BODY[1:], "'about 0.0' in row 1"),
        (CLEAN + CLEAN, "row 6"),
        ("t,y\n0,1,5\n1,2,5\n2,1,7\n", "row 1 names 2 columns"),
        ("0 1 2\n1 5\n2 3 4\n3 1 1\n", "row 2"),
        ("y\nabout 1.5\n2.5\n1.5\n", "row 2"),
        ("time,left\n", "no rows of numbers"),
        ("t,y\n0,1\n", "two"),
        ("", "empty"),
        (bytes(range(256)) * 4, "not text"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        ('{"t": [1, 2]}', "JSON"),
        (b"\x1f\x8b\x08", "compressed"),
    ],
)
def test_flaws_are_named(refusal, content, expected):
    assert expected in refusal(content)


def test_a_file_that_cannot_be_opened(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(files.InputError, match="cannot read"):
            files.read_samples(path)


def test_columns_are_chosen_by_name_or_number(read, refusal):
    text = CLEAN.replace("right", "Right (V)").replace("0.125", "low")
    for key in ("Right (V)", "right", 3, "3"):
        assert read(text, columns=[key]).values.tolist() == VALUES[1:]
    assert "'time', 'left'" in refusal(text, columns=["middle"])
    assert "no column" in refusal(text, columns=[0])


def test_what_is_skipped_is_noted(read):
    notes = read("Run 7\nt,y,spare,site\n0,1,,A\n1,3,-,A\n2,2,,B\nTotal,6\n").notes
    for expected in ("(row 1)", "row 6", "'spare' holds no data", "'site' holds text"):
        assert any(expected in note for note in notes)


def test_names(read):
    assert read("# Time (s) Level (m)\n0 1\n1 3\n2 2\n").names == ("Level (m)",)
    assert read("t,y,y\n0,1,2\n1,3,1\n2,2,5\n").names == ("y (column 2)", "y (column 3)")
    assert read(",0,1\n0,1.5,2\n1,3,1\n2,2,5\n").names == ("0", "1")
    assert read("t,50,60\n0,1.5,2\n1,3,1\n2,2,5\n").names == ("50", "60")
    text = "t,уровень\n0,1\n1,3\n2,2\n".encode("cp1251")
    assert read(text, encoding="cp1251").names == ("уровень",)


def test_skipped_rows_still_count_in_messages(read, refusal):
    assert read("1,2,3\nnotes\n" + CLEAN, skip_rows=2).values.tolist() == VALUES
    assert "row 6" in refusal("1,2,3\nnotes\n" + CLEAN.replace("0.125", "x"), skip_rows=2)


def test_signals_in_rows(read):
    assert read("3,1,4,1,5,9,2,6\n").values.tolist() == [[3, 1, 4, 1, 5, 9, 2, 6]]
    recording = read("0 2 4 6\n3 1 4 1\n", layout="rows")
    assert (recording.values.tolist(), recording.step) == ([[3, 1, 4, 1]], 2)


def test_headers_of_instruments(read):
    logger = "TOA5,roof,model,1,2\nTIMESTAMP,left,right\nTS,mV,Deg C\n,Avg,Avg\n"
    assert read(logger + BODY).names == ("left", "right")
    assert read("Rate,1\nPoints,3\n0,1\n1,3\n2,2\n").names == ("column 2",)
    assert read("time y\n2024-01-01 00:00 1\n2024-01-01 00:10 3\n").names == ("y",)
