"""Files laid out as instruments and data services save them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

WAVE = np.round(np.cos(0.7 * np.arange(400) + 0.3), 5)


def rows(template, count=40, first=0):
    """`template` for each sample: its number k, time t at 1 kHz, value y and negative value z."""
    span = range(first, first + count)
    return "".join(template.format(k=k, t=k / 1000, y=WAVE[k], z=-WAVE[k]) + "\n" for k in span)


def dated(template, step, count, first=datetime(1999, 11, 20)):
    """`template` for each sample: its number k, date d, decimal year, day number and value y."""
    lines = []
    for k in range(count):
        d = first + k * step if step else datetime(1990 + (k + 2) // 12, (k + 2) % 12 + 1, 15)
        start, end = datetime(d.year, 1, 1), datetime(d.year + 1, 1, 1)
        year, day = d.year + (d - start) / (end - start), d.toordinal() - 678576
        lines.append(template.format(d=d, k=k, year=year, day=day, y=WAVE[k % 400]) + "\n")
    return "".join(lines)


def assert_wave(recording, signals=1):
    assert len(recording.values) == signals
    assert recording.mask.all()
    np.testing.assert_array_equal(
        recording.values[0], np.resize(WAVE, recording.values.shape[1]), strict=True
    )


@pytest.mark.parametrize("template", ["{y}", "{k},{y}", "{t}\t{y}"])
@pytest.mark.parametrize(
    "header",
    [
        "take.txt   1 channel (mono)\nSample Rate: 1000 Hz. Values on linear scale.\n"
        "Length processed: 40 samples 0.04000 seconds.\nDC offset: 0.01 linear, -76.7 dB.\n",
        "# fs=1000 N=40",
        "#Sample rate: 1kHz\n#Samples: 40",
        "% Sampling frequency (kHz) = 1",
        "; Sample Rate 1000\n; Channels 1",
        "# Sample rate: 1,000 Hz",
        '# {"device": "a", "sampling rate": 1000, "bits": 16}',
        "# sample_interval_ms: 1",
        "# dt = 1/1000 s",
        "# recorded at 1000 samples/s",
        "1 msec/sample",
        "Interval=\t0.001 s",
        "Time interval :,1000.000uS",
        "Sample Rate,0.001MSa/s\nSample Interval,CH1:1.0E-3",
        '"Sample Interval",1e-3,s',
        "Sampling Period,1.000e-03,\nWaveform Data,",
        "Points:,40\nXInc:,1E-3\nXUnits:,second",
        "Abtastrate;1000,0 Hz",
        "// Update Rate: 1000.0Hz",
        "# dT = 1 ms",
        "# interval = seconds: 0.001",
        "# fs = 1 kHz gain = 3",
        "# dt = 1 ms points: 40",
        "# Increment: 1 ms",
        "# 40 samples, 1000 sps",
        "Logging interval: 00:00:00.001",
    ],
)
def test_a_step_or_rate_in_the_header(read, header, template):
    recording = read(f"{header}\n{rows(template)}")
    assert (recording.step, recording.in_hertz) == (pytest.approx(1e-3, rel=1e-14), True)
    assert not re.search("[:=]|1000", recording.names[0])
    assert_wave(recording)


@pytest.mark.parametrize(
    "remark",
    [
        "Heart rate: 60",
        "Rate: 5",
        "Baud rate, 9600",
        "Sample interval: 5 m",
        "Sample rate: 0 Hz",
        "Step 5 s after the start",
        "Rate 2 Hz stimulation",
        "Step 1 h2o",
        "Interval: 10 s to 20 s",
        "Sr 88",
        "dT = 0.5",
        "delta T: 3",
        "Increment: 5",
        "Data rate: 115200",
        "Recording period: 30 days",
        "Sampling period: 2019",
    ],
)
def test_other_settings_are_no_step(read, remark):
    recording = read(f"# {remark}\n" + rows("{y}"))
    assert (recording.step, recording.time_unit) == (1, None)


def test_keys_above_their_values(read):
    assert read("# Load, increment 5 kN\na,b\n" + rows("{y},{z}")).step == 1
    header = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-02,1.0e-03\n"
    recording = read(header + rows("{k},{y},{z},"))
    assert (recording.names, recording.step, recording.start_time) == (("CH1", "CH2"), 1e-3, -0.02)
    assert "seconds are assumed" in recording.notes[-1]
    assert read(header + rows("{k},{y},{z},"), start=0).values[0, 0] == WAVE[20]
    assert read(header + rows("{k},{y},{z},,,")).step == 1e-3  # As a spreadsheet pads it.
    assert read("CH1V,t0 =-5e-03, tInc = 1e-06,\n" + rows("{y},,")).step == 1e-6


def test_a_time_column_or_an_option_outranks_the_header(read):
    text = "# Sample rate: 250 Hz\ntime,y\n" + rows("{t},{y}")
    assert (read(text).step, read(text).time_unit) == (1e-3, None)
    assert "although the file states 0.004" in read(text).notes[-1]
    assert read("# Sample rate: 250 Hz\n" + rows("{y}"), step=2).step == 2
    assert read("# Sample rate: 1\xa0kHz\ntime,y\n" + rows("{k},{y}")).time_unit == "ms"
    agreeing = read("# Sample rate: 1 kHz\ntime (ms),y\n" + rows("{k},{y}"))
    assert (agreeing.step, agreeing.time_unit, len(agreeing.notes)) == (1, "ms", 1)


def test_a_step_need_not_be_in_seconds(read):
    assert read("# dt = 0.5\n" + rows("{y}")).time_unit is None
    assert read("XUnits,Hz\nXInc,0.5\n" + rows("{y}")).time_unit is None
    assert read("# Sampling interval: 2 days\n" + rows("{y}")).time_unit == "day"


SETTINGS = ["Record Length,4e+01,Points", "Sample Interval,1e-03,s", ",,", "Source,CH1,"]
SETTINGS += [f"Setting {name},0.5," for name in "abcdefghijkl"]


@pytest.mark.parametrize("count", [18, 40, 400])
@pytest.mark.parametrize(
    ("template", "signals"),
    [
        ("{0},{1},", 1),
        ("{1},,{0}", 1),
        ("{0},{1},,{0},{1},", 2),
        ("{0},{2}", 1),
    ],
)
def test_settings_beside_the_data(read, template, signals, count):
    data = zip(SETTINGS + [",,"] * 400, rows("{t},{y}", count).split(), WAVE, strict=False)
    recording = read("\n".join(template.format(*row) for row in data))
    assert (recording.step, recording.in_hertz) == (1e-3, True)
    assert recording.values.shape[1] == count
    assert_wave(recording, signals)


def test_settings_beside_the_names_too(read):
    top = "Record Length,40,,Source,CH1\nSample Interval,CH1:0.001,,Second,Volt\nUnit,CH1:V"
    recording = read(top + rows(",,,{t},{y}")[1:])
    assert (recording.names, recording.in_hertz) == (("CH1",), True)
    assert_wave(recording)


def test_sparse_labels_are_no_settings(read):
    text = "event,y\nstart,1.5\nwarm,2.5\n,0.5\n,3.5\n"
    for variant in (text, text.replace("y\n", "y\n\n"), text.removeprefix("event,y\n")):
        assert read(variant).values.tolist() == [[1.5, 2.5, 0.5, 3.5]]


def segment(first, count, timed=False, start=None, clock="09:18:17.5", names="a\tc"):
    start = first / 1000 if start is None else start
    return (
        f"\t\nChannels\t2\t\t\nSamples\t{count}\t{count}\t\nDate\t2013/08/30\t2013/08/30\t\n"
        f"Time\t{clock}\t{clock}\t\nX_Dimension\tTime\tTime\t\nX0\t{start:.16E}\t{start:.16E}\t\n"
        f"Delta_X\t0.001\t0.001\t\n***End_of_Header***\t\t\t\nX_Value\t{names}\tComment\n"
    ) + rows(("{t}" if timed else "") + "\t{y}\t{z}", count, first)


PREAMBLE = (
    "Measurement\t\nWriter_Version\t2\nSeparator\tTab\nTime\t09:18:09.7\n***End_of_Header***\t\n"
)


@pytest.mark.parametrize("spelling", [{}, {ord("."): ","}, {ord("\t"): ","}, {10: "\r\n"}])
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("sizes", [[8], [300], [20, 20, 20], [4] * 10])
def test_headers_in_several_blocks(read, sizes, timed, spelling):
    text = PREAMBLE + "".join(segment(k * size, size, timed) for k, size in enumerate(sizes))
    recording = read(text.translate(spelling))
    assert (recording.names, recording.step, recording.in_hertz) == (("a", "c"), 1e-3, True)
    assert recording.values.shape[1] == sum(sizes)
    assert_wave(recording, 2)


def test_blocks_start_when_their_headers_say(read, refusal):
    first = PREAMBLE + segment(0, 20)
    assert read(first + segment(25, 20)).missing == (5, 5)
    assert_wave(read(first + segment(20, 20, start=0, clock="09:18:17.52")), 2)
    assert "do not start where" in refusal(first + segment(20, 20, start=0, clock="11:00:00.0"))
    assert "'b' in row 45" in refusal(first + segment(20, 20, names="b\td"))


def test_each_signal_with_its_own_time(read, refusal):
    assert_wave(read("X,a,X,b\n" + rows("{t},{y},{t},{z}")), 2)
    assert "different steps" in refusal("X,a,X,b\n" + rows("{t},{y},{k}.5,{z}"))


@pytest.mark.parametrize(
    "text",
    [
        "SampleRate,Points\n1000,40\n\nleft,right\n" + rows("{y},{z}"),
        "left,right\n" + rows("{y},{z}") + "\nSample rate,1000\nGain,2\n",
        '"Model","A"\n"Size",40,40\n"HResolution",1e-3,1e-3\n"Gain",2,2\n' + rows(",{y},{z}"),
    ],
    ids=["table above", "below", "labelled rows"],
)
def test_settings_that_look_like_data(read, text):
    recording = read(text)
    assert (recording.step, recording.values.shape) == (1e-3, (2, 40))
    assert_wave(recording, 2)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("#---\n# Site        : A\n# Timezone    : UTC\n#---", "column 2"),
        ("# Timezone: UTC", "column 2"),
        ("# Station: Cape Point", "column 2"),
        ("# by hand", "column 2"),
        ("# gain = 3", "column 2"),
        ("# Columns: t level", "level"),
        ("# t level\n# Timezone: UTC", "level"),
        ("# t level\n# s  m", "level"),
        ("# t level\ns m", "level"),
        ("t\tlevel\n5s\t14n", "level"),
    ],
)
def test_names_among_comments(read, header, name):
    assert read(f"{header}\n" + rows("{k}\t{y}" if "\t" in header else "{k} {y}")).names == (name,)


@pytest.mark.parametrize("year", ["%Y", "%y"])
def test_names_above_units_with_marks(read, year):
    header = "#YY  MM DD hh mm WSPD  VIS  DPD\n#yr  mo dy hr mn m/s   nmi  sec\n"
    body = dated(f"{{d:{year} %m %d %H %M}} {{y}} MM {{y}}", timedelta(minutes=10), 60)
    lines = body.replace(f" {WAVE[59]} ", " MM ").splitlines(True)
    recording = read(header + "".join(lines[::-1]))
    assert (recording.names, recording.step, recording.missing) == (("WSPD", "DPD"), 600, (1, 0))
    assert recording.origin == "1999-11-20T00:00:00"
    assert any("'MM' in row 3" in note for note in recording.notes)


DAY, HOUR = timedelta(days=1), timedelta(hours=1)


@pytest.mark.parametrize(
    ("template", "interval", "count", "step", "unit"),
    [
        ("{d.year} {d.month:2} {year:.4f} {y}", None, 60, 1 / 12, "year"),
        ("{d:%Y;%m};{year:.3f};{y};1", None, 30, 1 / 12, "year"),
        ("{d:%Y %m %d} {year:.4f} {y}", DAY, 1500, 1 / 365.2425, "year"),
        ("{d:%Y %m %d} {year:.4f} {y}", 7 * DAY, 200, 7 / 365.2425, "year"),
        ("{d:%Y %m} {y}", None, 60, 2629746, "s"),
        ("{d:%Y %m %d} {y}", None, 60, 2629746, "s"),
        ("{d:%Y,%m,%d},{y}", DAY, 10, 86400, "s"),
        ("{d:%d %m %Y} {y}", DAY, 60, 86400, "s"),
        ("{d:%m %d %Y} {y}", DAY, 60, 86400, "s"),
        ("{d:%y %m %d} {y}", DAY, 60, 86400, "s"),
        ("{d:%Y %m %d %H} {y}", HOUR, 60, 3600, "s"),
        ("{d:%Y %m %d %H} 50 {y}", HOUR, 60, 3600, "s"),
        ("{d:%Y %m %d %H %M %S} {y}", HOUR / 120, 300, 30, "s"),
        ("{d:%Y,%m,%d,%H:%M},{y}", HOUR, 60, 3600, "s"),
        ("{d:%Y %m %d} {d.hour}.0 {y}", HOUR, 60, 3600, "s"),
        ("{d:%Y %m %d} {k}.5 {y}", HOUR, 60, 1, None),
        ("MLO 4711 {d:%Y %m %d} {y}", DAY, 60, 86400, "s"),
        ("{d:%y}{d.month:2}{d.day:2} {day:.2f} {y:9.5f}", DAY, 400, 1, "day"),
        ("{d:%y}{d.month:2}{d.day:2} {day:.2f} I{y:8.5f}", DAY, 60, 1, "day"),
        ("{d:%Y}{d.month:2}{d.day:2}{y:8.5f}", DAY, 60, 86400, "s"),
    ],
)
def test_unnamed_parts_of_a_date_are_no_signals(read, template, interval, count, step, unit):
    recording = read(dated(template, interval, count), uneven=True)
    assert (recording.step, recording.time_unit) == (pytest.approx(step, rel=3e-3), unit)
    assert_wave(recording)


def test_a_decimal_year_beside_named_dates_is_no_signal(read):
    text = "year,month,day,decimal,y\n" + dated("{d:%Y,%m,%d},{year:.4f},{y}", DAY, 1500)
    assert (read(text).names, read(text).step) == (("y",), 86400)


def test_small_whole_numbers_are_no_dates(read):
    yearly = "".join(f"{1950 + k} {1 + k * 5 % 12} {WAVE[k]}\n" for k in range(40))
    assert (read(yearly).step, len(read(yearly).names)) == (1, 2)
    counts = "".join(f"{2000 + k % 3} {1 + k * 5 % 12} {1 + k % 7} 0.5\n" for k in range(40))
    assert len(read(counts).names) == 4


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("", "4711,{t},{y}"),
        ("", "{t} 0042 {y}"),
        ("t,buoy,y\n", "{t},46042,{y}"),
        ("t,y,Latitude\n", "{t},{y},21.3"),
    ],
)
def test_constant_identifiers_are_skipped_unless_chosen(read, header, template):
    recording = read(header + rows(template))
    assert_wave(recording)
    assert "like an identifier" in recording.notes[0]


def test_a_dead_channel_is_no_identifier(read):
    assert len(read("t,a,b,c,d\n" + rows("{t},{y},0,2.5,5")).names) == 4
    assert len(read("t,a,b\n" + "".join(f"{k},{k * 7 % 5},1023\n" for k in range(9))).names) == 2
    assert len(read("t,a,b\n" + rows("{t},{y},1023")).names) == 2
    assert read("t,y,id\n" + rows("{t},{y},7"), columns=["id"]).names == ("id",)


def wrapped(count, width, field):
    cells = [field.format(y) for y in np.resize(WAVE, count)]
    return "".join("".join(cells[k : k + width]) + "\n" for k in range(0, count, width))


@pytest.mark.parametrize(("width", "field"), [(5, "{:15.7E}"), (8, "{:+8.5f}"), (7, "{}\t")])
@pytest.mark.parametrize(
    "header",
    [
        "A RECORD, 5/19/1940\nNPTS=   60, DT=   .0100 SEC",
        "A RECORD\n  60    0.0100    NPTS, DT",
        "60 points of data equally spaced at  .010 sec, in cm/sec2.",
        "SERIES A, 60 samples, 100 sps, Counts",
        "Sampling Freq(Hz) 100Hz\nDuration Time(s)  0.6\nMemo.",
    ],
)
def test_a_series_wrapped_over_rows(read, header, width, field):
    recording = read(f"{header}\n{wrapped(60, width, field)}")
    assert (recording.step, recording.values.shape) == (0.01, (1, 60))
    assert_wave(recording)
    assert "one series" in recording.notes[0]


def test_a_long_wrapped_series_is_not_taken_for_a_plain_table(read):
    assert_wave(read("NPTS=20000, DT=0.01\n" + wrapped(20_000, 5, "{:15.7E}")))


def test_a_wrapped_series_may_lack_a_sample(read):
    assert read("NPTS=9, DT=1\n1 5 2\n4 NaN 3\n7 0 2\n").missing == (1,)


def test_columns_are_not_taken_for_a_wrapped_series(read):
    text = wrapped(60, 3, "{:9.5f}")
    for header in ["Samples: 20", "Samples: 60\nChannels: 3", "Samples: 60\na b c"]:
        assert read(f"fs = 100\n{header}\n{text}").values.shape == (3, 20)
    assert read(f"NPTS=60, DT=1\n{text}", skip_rows=1, step=1).values.shape == (3, 20)
    assert read(f"NPTS=60, DT=1\n{text}", layout="columns").values.shape == (3, 20)


def test_one_row_under_a_stated_rate(read):
    recording = read("Sample Rate: 8000 Hz\n" + ",".join(map(str, WAVE[:40])))
    assert (recording.step, recording.in_hertz) == (1 / 8000, True)
    assert_wave(recording)


def test_a_row_that_may_count_the_others_gets_a_note(read):
    text = "1 msec/sample\na\tb\n40\t40\n" + rows("{y}\t{z}")
    assert "give --skip-rows 3 --step 0.001" in read(text).notes[-1]
    assert_wave(read(text, skip_rows=3, step=0.001), 2)


def test_a_first_row_of_another_width_may_be_skipped(read, refusal):
    text = "1990 1994\n" + rows("{t} {y} {z}")
    assert "--skip-rows 1" in refusal(text)
    assert_wave(read(text, skip_rows=1), 2)


@pytest.mark.parametrize("hours", [1, 24])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_year_and_a_day_of_the_year(read, hours, is_named):
    hour = ["HR,", "{d.hour},"] if hours == 1 else ["", ""]
    text = dated("{d:%Y,%j}," + hour[1] + "{y}", timedelta(hours=hours), 90)
    recording = read(f"YEAR,DOY,{hour[0]}y\n{text}" if is_named else text)
    assert (recording.step, recording.origin[:10]) == (3600 * hours, "1999-11-20")
    assert_wave(recording)


@pytest.mark.parametrize("date", ["%Y%m%d", "%Y-%m-%d"])
@pytest.mark.parametrize(("clock", "minutes"), [("%H", 60), ("%H%M", 30), ("%H%M%S", 22.5)])
def test_a_time_of_day_as_a_run_of_digits(read, date, clock, minutes):
    recording = read(dated(f"{{d:{date} {clock}}} {{y}}", timedelta(minutes=minutes), 90))
    assert recording.step == 60 * minutes
    assert_wave(recording)


def test_a_label_before_the_names_is_none_of_them(read):
    recording = read(";Headers, time,a,b\n" + rows("{t},{y},{z}"))
    assert (recording.names, recording.step) == (("a", "b"), 1e-3)


@pytest.mark.parametrize("drift", [0, 1])
def test_slow_counts_are_no_year_and_month(read, drift):
    text = "".join(f"{2040 + drift * k // 30},{4 + k // 12},{WAVE[k]}\n" for k in range(90))
    timed = "".join(f"{k},{line}\n" for k, line in enumerate(text.split()))
    assert len(read(f"t,a,b,c\n{timed}").names) == 3


def test_fixed_width_fields_may_touch_or_be_blank(read):
    assert_wave(read("  t       a       b\n" + rows("{k:3}{y:8.5f}{z:8.5f}")), 2)
    assert_wave(read(rows("{t:11.4E}{y:12.5E}")))
    assert_wave(read(rows("{k:3} {y:8.5f}", 35) + rows("{k:3} {y:8.5f} *", 5, 35)))
    lines = rows("{k:3}{y:9.5f}{z:9.5f}").splitlines()
    lines[7] = lines[7][:3] + 9 * " " + lines[7][12:]
    assert np.argwhere(~read("\n".join(lines)).mask).tolist() == [[0, 7]]


def test_rows_out_of_line_are_not_cut_by_width(refusal):
    aligned = rows("{k:3}{y:9.5f}")
    assert "row 41" in refusal(aligned + " 40  0.10000  7\n")
    assert "row 41" in refusal(aligned + " 40  0.1 0.2\n")


def test_a_zone_in_a_column_of_its_own(read):
    stamps = ["00:00\tEDT", "01:00\tEDT", "01:00\tEST", "02:00\tEST"]
    text = "".join(f"2020-11-01 {stamp}\t{y}\n" for stamp, y in zip(stamps, WAVE, strict=False))
    assert (read(text).step, read(text).origin) == (3600, "2020-11-01T04:00:00Z")


def test_milliseconds_after_a_colon(read):
    assert read(rows("2020-01-02 10:00:00:{k:03},{y}")).step == 1e-3


@pytest.mark.parametrize("row", [0, 5, 39])
@pytest.mark.parametrize("mark", ["9.9E+37", "-9.9e37", "+9.91E+37", "1E+38", "∞", "-∞", "MM"])
@pytest.mark.parametrize("template", ["{y}", "{t},{y}", "{t} {y}"])
def test_marks_of_instruments_are_missing_samples(read, template, mark, row):
    lines = rows(template).splitlines()
    lines[row] = template.format(t=row / 1000, y=mark)
    recording = read("\n".join(lines))
    assert np.flatnonzero(~recording.mask[0]).tolist() == [row]
    assert any(f"row {row + 1}" in note and "missing" in note for note in recording.notes)


def test_what_resembles_a_mark_is_none(read):
    assert read("t,y\n0,1\n1,9.8e37\n2,1.1e38\n3,2\n").mask.all()
    assert read("t,y\n0,9.7e37\n1,9.95e37\n2,1.1e38\n3,9e37\n").mask.all()
    assert read("gap\nmm\n1.5\n0.5\n2.5\n").values.shape == (1, 3)
    assert read(np.float32([1, 9.9e37, 2, 1e38, 0])).missing == (2,)


@pytest.mark.parametrize(
    ("setting", "step"),
    [
        ("SampleRate=1k", 1e-3),
        ("Sample rate: 2.5 M", 4e-7),
        ("fs=44k1", 1 / 44100),
        ("Sample rate: 6k samples/min", 0.01),
        ("Sample Interval,10u", 1e-5),
        ("dt = 2n", 2e-9),
        ("fs = 100 M = 4", 0.01),
        ("Sample interval: 1M", 1),
        ("Sample interval: 5m", 1),
    ],
)
def test_a_prefix_without_a_unit(read, setting, step):
    assert read(f"{setting}\n" + rows("{y}")).step == pytest.approx(step, rel=1e-14)


def test_the_note_on_an_identifier_says_how_to_have_it(read):
    text = rows("{t},{y},7")
    assert "--column 3" in read(text).notes[0]
    assert read(text, columns=["3"]).values.tolist() == [[7] * 40]


@pytest.mark.parametrize(("period", "first"), [(256, 200), (16, 0)])
@pytest.mark.parametrize("lost", [(), (30, 31, 32)])
def test_a_counter_that_starts_again_under_a_stated_rate(read, period, first, lost):
    kept = [k for k in range(400) if k not in lost]
    body = "".join(f"{(k + first) % period},{WAVE[k]}\n" for k in kept)
    recording = read("% Sample Rate = 250 Hz\nSample Index,y\n" + body)
    assert (recording.step, recording.time_unit, recording.names) == (0.004, "s", ("y",))
    assert np.flatnonzero(recording.mask).tolist() == kept
    np.testing.assert_array_equal(recording.values[0, kept], WAVE[kept])


def test_a_mistake_or_a_new_capture_is_no_wrap(refusal):
    body = rows("{k},{y}", 100).replace("\n50,", "\n5,")
    header = "# fs = 250 Hz\nindex,y\n"
    assert "5 in row 53" in refusal(header + body)
    assert "0 in row 103" in refusal(header + 2 * rows("{k},{y}", 100))
    assert "start again" in refusal(2 * (header + rows("{k},{y}", 64)))


@pytest.mark.parametrize(
    "template", ["{d:%Y-%m-%d %H:%M:%S},{y}", "{d:%H:%M:%S},{y}", "{d:%S},{y}"]
)
@pytest.mark.parametrize("rate", [10, 12.5])
def test_a_clock_that_is_coarser_than_the_stated_step(read, refusal, template, rate):
    start = datetime(2024, 1, 31, 10, 0, 0, 400_000)
    lines = dated(template, timedelta(seconds=1 / rate), 400, start).splitlines(True)
    header = f"Sample rate,{rate} Hz\ntime,y\n"
    recording = read(header + "".join(lines))
    assert (recording.step, recording.time_unit) == (pytest.approx(1 / rate), "s")
    assert_wave(recording)
    assert "repeats" in refusal(header + "".join(lines[:200] + lines[201:]))
    assert "repeats" in refusal(header.replace(str(rate), "11") + "".join(lines))


def test_rows_with_words_are_not_taken_for_a_wrapped_series(read):
    body = dated("{k},{d:%m/%d/%Y %I:%M:%S %p},{y}", timedelta(seconds=1), 248)
    assert_wave(read("Sampling Rate: 1\nSample Count: 245\nNumber,Date,y\n" + body))


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ('"t","a","b"\n"TS","V","%"\n"","Avg","Smp"', "{t},{y},{z}"),
        ("  t   a   b\n    degC  degC", "{t} {y} {z}"),
        ("  t   a   b   |", "{t} {y} {z}"),
    ],
)
def test_names_above_partial_rows(read, header, template):
    assert read(f"{header}\n" + rows(template)).names == ("a", "b")


@pytest.mark.parametrize(("form", "days"), [("%G-W%V", 7), ("%GW%V", 7), ("%G-W%V-%u", 1)])
def test_weeks_of_the_year(read, refusal, form, days):
    text = dated(f"{{d:{form}}},{{y}}", days * DAY, 400, datetime(2019, 12, 30))
    assert (read(text).step, read(text).origin) == (days * 86400, "2019-12-30T00:00:00")
    assert_wave(read(text))
    assert "not a date" in refusal("2021-W52,1\n2021-W53,5\n2022-W01,2\n")


@pytest.mark.parametrize("word", ["inf", "Infinity", "-Infinity"])
def test_infinity_may_be_written_out(read, word):
    assert read(rows("{t};{y}").replace(f";{WAVE[9]}", f";{word}")).values[0, 9] == float(word)


@pytest.mark.parametrize(
    ("name", "form", "hours"),
    [
        ("DOY", "%j", 24),
        ("Day", "%j", 24),
        ("day", "%d", 24),
        ("weekday", "%u", 24),
        ("dow", "%w", 24),
        ("Month", "%m", 24),
        ("Year", "%Y", 24),
        ("hr", "%H", 1),
        ("min", "%M", 0.25),
        ("sec", "%S", 0.005),
    ],
)
@pytest.mark.parametrize("zone", ["", "+05:30"])
def test_a_part_of_the_date_beside_it_is_no_signal(read, name, form, hours, zone):
    template = f"{{d:%Y-%m-%dT%H:%M:%S}}{zone},{{d:{form}}},{{y}}"
    body = dated(template, timedelta(hours=hours), 400, datetime(1969, 11, 20))
    recording = read(f"when,{name},y\n{body}")
    assert_wave(recording)
    assert any(f"'{name}' runs like the time" in note for note in recording.notes)
    assert read(f"when,{name},y\n{body}", columns=[name]).names == (name,)
    assert read(f"when,level,y\n{body}").names == ("level", "y")


def test_a_quarter_beside_dates_is_no_signal(read):
    days = (datetime(1969, 11, 20) + k * DAY for k in range(400))
    body = (f"{d:%Y-%m-%d},{(d.month + 2) // 3},{y}\n" for d, y in zip(days, WAVE, strict=True))
    assert_wave(read("when,Quarter,y\n" + "".join(body)))


def test_a_signal_that_is_only_named_like_a_part_of_the_date(read):
    body = dated("{d:%Y-%m-%d %H:%M},{y},{y},0", timedelta(minutes=5), 100)
    assert read("when,hr,min,sec\n" + body).names == ("hr", "min", "sec")
