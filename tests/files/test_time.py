from datetime import datetime, timedelta, timezone

import numpy as np
import pytest


def table(times, header="time"):
    return f"{header};y\n" + "".join(f"{t};{np.cos(2.0 * k):.4f}\n" for k, t in enumerate(times))


def dates(pattern, first, step, count):
    return [(first + k * step).strftime(pattern) for k in range(count)]


@pytest.mark.parametrize(
    ("step", "pattern"),
    [(1 / 24, ".7f"), (1 / 360, ".3f"), (1 / 48000, ".5f"), (1 / 300, ".4e"), (1 / 3, ".1f")],
)
@pytest.mark.parametrize("absent", [[], [7, *range(500, 900)]])
def test_rounded_times_give_an_accurate_step(read, step, pattern, absent):
    kept = np.delete(np.arange(3000), absent)
    recording = read(table(format(k * step, pattern) for k in kept))
    assert recording.step == pytest.approx(step, rel=1e-5)
    assert np.flatnonzero(~recording.mask[0]).tolist() == absent


def test_a_decimal_step_is_exact(read):
    assert read(table(f"{1700000000 + k / 10:.1f}" for k in range(50))).step == 0.1


def test_slight_jitter_is_accepted_with_a_note(read):
    recording = read(table(np.arange(200) + np.random.default_rng(0).uniform(-0.02, 0.02, 200)))
    assert recording.step == pytest.approx(1, abs=1e-4)
    assert "stray" in recording.notes[0]


def test_rounding_as_coarse_as_gaps_is_pointed_out(read):
    text = table(round(1.25 * k + 0.1) for k in range(40))
    assert "give --step 1.2" in read(text).notes[0]
    assert read(text, step=1.25).missing == (0,)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0, 1, 2, 2, 3], "2 in row 5 of column 'time' repeats"),
        ([0, 1, 3, 2, 4], "2 in row 5 of column 'time' is out of order"),
        ([0, 1, 2, 3.4, 4, 5, 6, 7], "uneven: 3.4 in row 5"),
        (np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 50)), "uneven"),
        ([0, 1, 2, 3, 4, 1e9], "1000000000 in row 7"),
        ([0, 1e9, 1e9 + 1, 1e9 + 2, 1e9 + 3], "0 in row 2"),
        ([0, 1, "", 3], "row 4 has a value but no time"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "'2024-02-30' in row 4"),
        (["2024-01-01T00:00Z", "2024-01-01T01:00", "2024-01-01T02:00Z"], "time zone"),
        (["one", "two", "three"], "not a known way to write a time"),
    ],
)
def test_broken_times_are_named(refusal, times, expected):
    assert expected in refusal(table(times))


def test_step_overrides_the_time_column(read):
    kept_gap = read(table([5, 6, 8, 9]), step=0.25)
    assert (kept_gap.step, kept_gap.origin, kept_gap.missing) == (0.25, "0", (1,))
    repeated = read(table([0, 0, 1, 1]), step=0.5)
    assert (repeated.names, repeated.values.shape) == (("y",), (1, 4))
    assert "repeats" in repeated.notes[0]


def test_without_a_time_column_the_step_is_one_sample(read):
    recording = read("T,y\n3,1\n1,5\n4,2\n1,7\n")
    assert (recording.names, recording.step, recording.time_column) == (("T", "y"), 1, None)
    assert read("1\n2\n3\n").values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("header", ["", "n,y,x\n", "index,y,time_ms\n"])
def test_a_time_wins_over_a_row_number(read, header):
    text = header + "0,3,10\n1,1,12.5\n2,4,15\n3,1,17.5\n"
    assert (read(text).step, read(text).values.tolist()) == (2.5, [[3, 1, 4, 1]])
    assert read(text, time=1).step == 1
    assert read(text, columns=[3]).values.tolist() == [[10, 12.5, 15, 17.5]]
    assert len(read(text, time="none").names) == 3


def test_a_broken_time_gives_way_to_nothing(refusal):
    assert "repeats" in refusal("n,time,y\n0,0,3\n1,0.5,1\n2,0.5,4\n3,1,1\n")
    assert "uneven" in refusal("3 0.1\n1 0.27\n4 0.33\n1 0.52\n5 0.81\n")


@pytest.mark.parametrize(
    ("header", "unit"), [("Time (s)", "s"), ("time_ms", "ms"), ("days", "day"), ("t", None)]
)
def test_units(read, header, unit):
    recording = read(table(range(4), header))
    assert (recording.time_unit, recording.in_hertz) == (unit, unit == "s")


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S,000",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y, %I:%M:%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_spellings_of_dates(read, pattern):
    recording = read(table(dates(pattern, datetime(2024, 1, 30, 9), timedelta(hours=3), 30)))
    assert (recording.step, recording.in_hertz) == (10800, True)
    assert (recording.origin, recording.missing) == ("2024-01-30T09:00:00", (0,))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("date,time,y", "%Y-%m-%d,%H:%M,"),
        ("time,date,y", "%H:%M:%S,%d.%m.%Y,"),
        ("date time y", "%d %b %Y %I:%M %p "),
        ("date,time,y", "%Y%m%d,%H:%M,"),
        ("#YY MM DD hh mm y", "%Y %m %d %H %M "),
        ("date,hour,y", "%Y-%m-%d,%H,"),
    ],
)
def test_dates_spread_over_columns(read, header, pattern):
    stamps = dates(pattern, datetime(2023, 12, 31, 9), timedelta(hours=1), 30)
    recording = read(header + "".join(f"\n{stamp}{k % 3}.5" for k, stamp in enumerate(stamps)))
    assert (recording.names, recording.step) == (("y",), 3600)
    assert (recording.origin, recording.missing) == ("2023-12-31T09:00:00", (0,))


def test_day_or_month_first(read, refusal):
    days = dates("%d/%m/%Y", datetime(2024, 3, 1), timedelta(days=1), 10)
    assert "'01/03/2024' in row 2 of column 'time' is ambiguous" in refusal(table(days))
    assert read(table(days), date_order="dmy").step == 86400
    assert read(table(days, "date (dd/mm/yyyy)")).step == 86400
    assert read(table(days), date_order="mdy").origin == "2024-01-03T00:00:00"
    hours = dates("%m/%d/%Y %H:%M", datetime(2024, 3, 1), timedelta(hours=1), 50)
    assert read(table(hours)).origin == "2024-03-01T00:00:00"
    assert read(table(hours[:20])).origin == "03/01/2024 00:00"


def test_zones_carry_the_times_across_a_clock_change(read):
    first = datetime(2024, 3, 30, 22, tzinfo=timezone(timedelta(0)))
    local = [
        (first + timedelta(hours=k)).astimezone(timezone(timedelta(hours=1 + (k >= 3))))
        for k in range(8)
    ]
    recording = read(table(time.isoformat() for time in local))
    assert (recording.origin, recording.missing) == ("2024-03-30T22:00:00Z", (0,))
    assert "summer time" in read(table(time.isoformat()[:19] for time in local)).notes[-1]


def test_nanoseconds_survive(read):
    recording = read(table(f"2024-01-01 12:00:00.{20 * k:09d}" for k in range(9)))
    assert recording.step == pytest.approx(2e-8, rel=1e-12)


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%Y-%m", "%b %Y", "%b-%y", "%Y%m", "%d/%m/%Y"])
@pytest.mark.parametrize("months", [1, 3])
def test_calendar_months_are_even(read, pattern, months):
    times = [datetime(1998 + k // 12, k % 12 + 1, 1) for k in range(0, 48, months) if k != 6]
    recording = read(table(time.strftime(pattern) for time in times))
    assert recording.step == months * 30.436875 * 86400
    assert (recording.origin, recording.missing) == ("1998-01-01T00:00:00", (1,))


def test_month_ends_and_years(read):
    ends = np.arange("2023-02", "2024-06", dtype="M8[M]").astype("M8[D]") - np.timedelta64(1, "D")
    assert read(table(ends)).step == 30.436875 * 86400
    assert read(table(f"{year}-07-01" for year in range(1990, 2000))).step == 365.2425 * 86400


def test_times_of_day(read):
    recording = read(table(["23:59:58", "23:59:59", "00:00:00", "00:00:02"]))
    assert (recording.step, recording.origin, recording.missing) == (1, "23:59:58", (1,))
    assert read(table(["00:59.5", "01:00.0", "01:00.5"])).step == 0.5
    assert read(table(["00:58", "00:59", "01:00"])).step == 60


def test_start_and_stop(read, refusal):
    text = table(f"{k / 10:.1f}" for k in range(10, 20))
    part = read(text, start=1.2, stop="1.6")
    assert (part.origin, part.start_time) == ("1.2", 1.2)
    assert part.values.tolist() == read(text).values[:, 2:6].tolist()
    assert "runs from 1 to 1.9" in refusal(text, start=5)
    assert "number or a date" in refusal(text, stop="soon")

    text = table(dates("%Y-%m-%d %H:%M+02:00", datetime(2024, 1, 1), timedelta(hours=6), 12))
    for start in ("2024-01-01 12:00", "2024-01-01T10:00Z", "12:00", 12 * 3600):
        part = read(text, start=start, stop="2024-01-03")
        assert (part.origin, part.values.shape) == ("2024-01-01T10:00:00Z", (1, 6))


def test_shuffled_or_coarse_times_do_not_pass_for_a_signal(refusal):
    assert "out of order" in refusal(table((7 * k % 20 for k in range(20)), "t"))
    assert "repeats" in refusal(table((k // 5 for k in range(40)), "x"))


def test_serial_dates_are_pointed_out(read):
    assert "per day" in read(table(range(45292, 45300), "Date")).notes[0]


SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]


@pytest.mark.parametrize(
    ("header", "template", "months"),
    [
        ("Year,Quarter,y", "{d.year},{quarter}", 3),
        ("", "{d.year},{quarter}", 3),
        ("Qtr,Year,y", "{quarter},{d.year}", 3),
        ("Year,Site,Quarter,y", "{d.year},A,{quarter}", 3),
        ("Year,Period,y", "{d.year},Q{quarter}", 3),
        ("Year,Half,y", "{d.year},{half}", 6),
        ("Year,Month,y", "{d.year},{d:%B}", 1),
        ("", "{d.year},{d:%b}.", 1),
        ("", "{d.month},{d.year}", 1),
        ("", "1,{d:%b},{d.year}", 1),
        ("Series,Year,Period,y", "CU0,{d.year},M{d:%m}", 1),
        ("Season,Year,y", "{season},{d.year}", 1),
        ("Year,Season,y", "{d.year},{season}", 3),
    ],
)
def test_a_part_of_the_year_beside_the_year(read, header, template, months):
    lines, values = [header], np.cos(np.arange(40))
    for k, value in enumerate(values):
        year, month = divmod(6 + k * months, 12)
        parts = {"quarter": month // 3 + 1, "half": month // 6 + 1, "season": SEASONS[month]}
        lines.append(f"{template.format(d=datetime(1990 + year, month + 1, 1), **parts)},{value}")
    recording = read("\n".join(lines))
    assert (recording.step, recording.origin) == (months * 2629746, "1990-07-01T00:00:00")
    assert recording.values.tolist() == [values.tolist()]


@pytest.mark.parametrize("template", ["{d.year},{d.month}", "{d.year},{d:%b}"])
def test_the_first_four_months_are_no_quarters(read, template):
    days = (datetime(1990 + k // 4, k % 4 + 1, 1) for k in range(40))
    text = "Year,Month,y\n" + "".join(f"{template.format(d=d)},{d.year % 3}\n" for d in days)
    assert (read(text).step, read(text).missing) == (2629746, (72,))


def test_names_of_months_without_a_year_stay_text(read):
    days = (datetime(2001, k % 12 + 1, 1) for k in range(40))
    assert read("Month,y\n" + "".join(f"{d:%b},{d.month**2 % 7}\n" for d in days)).names == ("y",)


@pytest.mark.parametrize("huge", ["inf", "1e308"])
@pytest.mark.parametrize("row", ["{},2,0.5", "1992,{},0.5"])
def test_a_huge_part_of_a_date_is_refused_without_a_warning(refusal, huge, row):
    lines = [f"{1990 + k // 4},{k % 4 + 1},{k * k % 7}.5" for k in range(40)]
    lines[9] = row.format(huge)
    assert "row" in refusal("\n".join(["Year,Quarter,y", *lines]))
