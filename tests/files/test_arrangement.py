"""One series that is written over several columns, and headers that are bare numbers."""

import numpy as np
import pytest

from tests.files.test_layouts import WAVE, assert_wave, rows, wrapped

NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
NUMBERS = [str(month) for month in range(1, 13)]


def years(header=(), separator=",", summary=None, count=20, width=12):
    lines = [header] if header else []
    for year, values in enumerate(WAVE[: width * count].reshape(count, width), 1990):
        lines.append([year, *values, *([round(summary(values), 3)] if summary else [])])
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)


def assert_monthly(recording, count=240):
    assert (recording.step, recording.time_unit) == (pytest.approx(1 / 12), "year")
    assert (recording.start_time, recording.values.shape) == (1990, (1, count))
    assert_wave(recording)


@pytest.mark.parametrize("separator", ",; \t")
@pytest.mark.parametrize("summary", [None, np.mean, np.sum])
@pytest.mark.parametrize(
    "names", [["Year", *NAMES], ["YR", *NUMBERS], ["", *NUMBERS], ["Year", *"JFMAMJJASOND"], []]
)
def test_years_by_months_are_one_series(read, names, summary, separator):
    if names[:1] == [""] and separator == " ":
        names = ["", *NAMES]
    text = years(names + ["Annual"] * bool(names and summary), separator, summary)
    assert_monthly(read(text))
    assert any("--layout columns" in note for note in read(text).notes)


def test_months_may_be_had_as_signals(read):
    text = years(["Year", *NAMES])
    assert read(text, layout="columns").names == tuple(NAMES)
    assert read(text, columns=["Feb"]).values.tolist() == [WAVE[1:240:12].tolist()]
    assert_monthly(read(text, time="Year", stop=2000), 120)


def test_years_may_be_few_reversed_absent_or_unfinished(read):
    header, *lines = years(["Year", *NAMES]).splitlines(True)
    assert_monthly(read("".join([header, *lines[:2]])), 24)
    assert_monthly(read("".join([header, *lines[::-1]])))
    assert read("".join([header, *lines[:5], *lines[6:]])).missing == (12,)
    unfinished = "".join([header, *lines, f"2010,{WAVE[240]}\n"])
    assert_monthly(read(unfinished), 241)
    assert_monthly(read(unfinished.replace(",", " "), layout="wrapped"), 241)


def test_named_months_may_stand_in_any_order(read):
    columns = zip(*(line.split(",") for line in years(["Year", *NAMES]).split()), strict=True)
    assert_monthly(read("\n".join(map(",".join, zip(*sorted(columns), strict=True)))))


def test_a_title_names_no_columns(read):
    assert_monthly(read("An index" + 12 * "," + "\n" + years()))
    assert_wave(read("A record,,,,\n" + wrapped(103, 5, "{},").replace(",\n", "\n")))


def test_quarters_and_years_that_begin_late(read):
    assert read(years(["Year", "Q1", "Q2", "Q3", "Q4"], width=4)).step == 0.25
    assert read(years(["Year", *NAMES[9:], *NAMES[:9]])).start_time == 1990.75


@pytest.mark.parametrize("skip_rows", [0, 1])
def test_a_range_of_years_above_and_a_mark_below(read, skip_rows):
    last = f"2010 {WAVE[240]}" + 11 * " -99.990"
    text = f" 1990 2010\n{years(separator='  ')}{last}\n  -99.99\n An index, 5N-5S\n 1981 2010\n"
    assert_monthly(read(text, skip_rows=skip_rows), 241)
    assert read(text.replace(f" {WAVE[30]} ", " -99.99 "), skip_rows=skip_rows).missing == (1,)


def test_twelve_signals_are_no_months(read):
    assert len(read(years(["Year", *"abcdefghijkl"])).names) == 12
    assert len(read(years(["t", *NUMBERS])).names) == 12
    assert len(read(years(width=13)).names) == 13


@pytest.mark.parametrize("field", ["{},", "{}\t", "{:10.5f}"])
def test_rows_that_run_on_and_end_short_are_one_series(read, field):
    text = wrapped(103, 5, field)
    assert read(text).values.tolist() == [WAVE[:103].tolist()]
    assert read(text, layout="columns").values.shape == (5, 21)


@pytest.mark.parametrize(("count", "width"), [(100, 5), (103, 8), (20_000, 5)])
def test_one_sign_of_wrapping_gets_a_note(read, count, width):
    text = wrapped(count, width, "{:10.5f}")
    assert len(read(text).names) == width
    assert any("--layout wrapped" in note for note in read(text).notes)
    assert read(text, layout="wrapped").values.tolist() == [np.resize(WAVE, count).tolist()]


def test_wrapping_on_request(read, refusal):
    assert "--layout wrapped" in refusal(wrapped(103, 5, "{} "))
    assert_wave(read(wrapped(103, 5, "{} "), layout="wrapped"))
    assert_wave(read(wrapped(103, 5, "{};").replace(".", ","), layout="wrapped"))
    timed = read(years(width=5), layout="wrapped")
    assert (timed.step, timed.values.tolist()) == (pytest.approx(0.2), [WAVE[:100].tolist()])
    assert "is for text" in refusal(WAVE, layout="wrapped")


def test_signals_are_not_taken_for_wrapped(read):
    for text in (rows("{y},{y},{y}"), rows("{y},{z}"), rows("{t},{y},{z}") + "0.04,1\n"):
        assert not any("wrapped" in note for note in read(text).notes)


@pytest.mark.parametrize(
    ("header", "count"),
    [("40", 40), ("40.0", 40), ("8", 8), ("40\n0.01", 40), ("0.01\n40", 40), ("8000", 40)]
    + [("41", 40), ("40\n8000\n1", 40), ("8000\n40", 40)],
)
def test_bare_numbers_above_a_column_get_a_note(read, header, count):
    text, length = f"{header}\n" + rows("{y}", count), len(header.split())
    assert read(text).notes[-1].endswith(f"--skip-rows {length}")
    below = read(text, skip_rows=length)
    assert (below.values.tolist(), len(below.notes)) == ([WAVE[:count].tolist()], 1)


def turned(text):
    return "\n".join(map(",".join, zip(*(line.split(",") for line in text.split()), strict=True)))


@pytest.mark.parametrize("corner", ["Month", ""])
@pytest.mark.parametrize("summary", [None, np.mean])
def test_months_by_years_are_one_series(read, corner, summary):
    text = years([corner, *NAMES] + ["Annual"] * bool(summary), summary=summary)
    assert_monthly(read(turned(text)))
    assert_monthly(read(turned(text + "Normal" + ",0.5" * (12 + bool(summary)))))


def test_months_by_years_may_be_quarters_or_flawed(read, refusal):
    assert read(turned(years(["", "Q1", "Q2", "Q3", "Q4"], width=4))).step == 0.25
    assert_monthly(read(turned("\n".join(years(["Month", *NAMES]).split()[::-1]))))
    text = turned(years(["Month", *NAMES]))
    assert len(read(text, layout="columns").names) == 20
    assert "'low' in row 8" in refusal(text.replace(f",{WAVE[30]},", ",low,"))


def test_an_empty_column_does_not_hide_a_wrapped_series(read):
    text = wrapped(103, 5, "{},").replace("\n", ",,\n")
    assert read(text).values.tolist() == [WAVE[:103].tolist()]


def test_some_months_by_years_are_a_yearly_signal_each(read):
    recording = read(turned(years(["Month", *NAMES[3:10]], width=7)))
    assert (recording.names, recording.time_unit) == (tuple(NAMES[3:10]), "year")
    np.testing.assert_array_equal(recording.values, WAVE[:140].reshape(20, 7).T)


def test_totals_above_the_months_are_no_years(read):
    text = "Total,1700,1850\n" + "".join(f"{x},{k * k % 7},{k % 5}\n" for k, x in enumerate(NAMES))
    assert read(text).values.shape == (2, 13)
