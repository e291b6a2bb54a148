import io
import re

import jax
import numpy as np
import pytest
from scipy.io import wavfile

import nhfs_jax as nhfs
from nhfs_jax.report.result import Term


def column(signal, field):
    return [term[field] for term in signal["terms"]]


def test_json_gives_the_tones_in_the_units_of_the_file(command, table, tones):
    outcome = command("fit", table(tones), "--json")
    (signal,) = outcome.signals
    assert (outcome.status, outcome.json["version"], outcome.json["frequency_unit"]) == (0, 1, "Hz")
    assert (signal["name"], signal["status"], signal["start"]) == ("x", "OK", 5)
    assert column(signal, "kind") == ["COS", "COS"]
    assert column(signal, "frequency") == pytest.approx([7.3, 21], abs=3e-3)
    assert column(signal, "amplitude") == pytest.approx([2, 0.5], abs=5e-3)
    assert column(signal, "phase") == pytest.approx([1, 4], abs=2e-2)
    assert (signal["offset"], signal["residual"]) == pytest.approx((3, 0.01), abs=3e-3)
    # The Cramér-Rao bound of a lone tone's amplitude is noise √(2/N).
    assert column(signal, "amplitude_error") == pytest.approx([0.01 / 84**0.5] * 2, rel=0.15)


def test_the_table_says_what_was_used(command, table, tones):
    out = command("fit", table(tones)).out
    assert "168 samples, step 0.01 s, time origin 5, time column 't (s)'" in out
    assert re.search(r"x: OK, 2 terms, residual 0\.0\d+, 0 samples missing", out)
    assert re.search(r"7\.(29|30)\d+ ± 0\.000\d\d +0\.13\d+ ± 0\.0+\d\d s +[\d.]+ ± 0\.00\d\d", out)


def test_monthly_data_are_shown_per_year_and_stored_in_hertz(command, table, tones, tmp_path):
    months = np.arange("1990-01", "2004-01", dtype="M8[M]")
    path = table({"month": months, "x": tones["x"] + 0.01 * np.arange(168)})
    out = command("fit", path, "--plot", "fit.svg").out
    assert "Frequencies are in cycles per year" in out
    assert "--band, --window, JSON and CSV use Hz and seconds" in out
    assert re.search(r"0\.87[56]\d+ ± \S+ +1\.141\d+ ± \S+ yr", out)  # 0.073 a month
    assert re.search(r"slope 0\.1(2|19)\d* per year", out)
    assert "frequency (cycles per year)" in (tmp_path / "fit.svg").read_text("utf-8")
    stored = command("fit", path, "--json")
    assert stored.json["frequency_unit"] == "Hz"
    assert column(stored.signals[0], "frequency")[1] == pytest.approx(0.073 / 2629746, rel=1e-3)


def test_step_overrides_the_time_column(command, table, tones):
    outcome = command("fit", table(tones), "--step", 0.1, "--json")
    assert column(outcome.signals[0], "frequency") == pytest.approx([0.73, 2.1], abs=3e-4)
    assert outcome.json["frequency_unit"] == "cycles per unit of the step"


def test_phases_refer_to_the_first_sample_kept(command, table):
    t = (0.01 * np.arange(-100, 200)).round(2)
    path = table({"other": t**2, "x": np.cos(2 * np.pi * 7.3 * t), "t": t})
    outcome = command("fit", path, "--column=x", "--start", "-1e-1", "--stop", 1.58, "--json")
    (signal,) = outcome.signals
    assert column(signal, "phase") == pytest.approx([2 * np.pi * (1 - 0.73)], abs=1e-9)


def test_standard_input(command, table, tones, monkeypatch):
    path = table(tones)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert command("fit", "-") == command("fit", path)


def test_a_failed_signal_sets_the_status_and_spares_the_others(command, table, tones):
    path = table({**tones, "broken": [np.inf, *tones["x"][1:]]})
    outcome = command("fit", path, "--json", "--plot", "fit.svg")
    good, broken = outcome.signals
    assert (outcome.status, good["status"], broken["status"]) == (1, "OK", "INVALID_INPUT")
    assert (broken["residual"], broken["offset"], broken["terms"]) == (None, None, [])
    assert "infinite in row 2" in outcome.err
    assert "INVALID_INPUT: a value is not finite" in command("fit", path).out


@pytest.mark.parametrize(
    ("cycles", "error", "is_trend"),
    [(0.0013, np.inf, True), (0.005, 1e-9, False), (0.05, 0.008, False), (0.05, 0.01, True)],
)
def test_a_trend_is_slow_and_its_frequency_unsure(cycles, error, is_trend):
    assert Term(nhfs.Kind.COS, cycles, 1.0, 0.0, error, 0.0, 0.0).is_trend(1.0) == is_trend


def test_noise_seldom_makes_a_tone_of_a_parabola(rng):
    """The fit is linear in the square of a slow frequency, so that square scatters normally."""
    cycles = np.sqrt(np.abs(rng.normal(0, 1e-4, 2000)))
    terms = (Term(nhfs.Kind.COS, x, 1.0, 0.0, 1e-4 / (2 * x)) for x in cycles)
    assert np.mean([term.is_trend(1.0) for term in terms]) > 0.99


def test_trends_and_other_terms_that_are_no_tones_are_labelled(command, table):
    n = np.arange(168)
    noise = np.random.default_rng(0).normal(0, 0.01, n.size)
    shapes = {"line": 3 + 0.05 * n, "bowl": 0.002 * (n - 50) ** 2, "decay": 5 * np.exp(-n / 30)}
    shapes["zigzag"] = (-1.0) ** n
    path = table({"n": n, **{name: y + np.cos(0.7 * n) + noise for name, y in shapes.items()}})
    _, line, bowl, decay, zigzag = command("fit", path, "--plot", "fit.png").out.split("\n\n")
    assert re.search(r"trend: slope 0\.0(5|49)\d* per unit of 'n' and level 7\.[12]", line)
    assert "trend: curved, slope 0.136 " in bowl
    assert re.search("cosh|sinh", decay)
    assert "at Nyquist" in zigzag
    assert "e+" not in line + bowl

    trend, tone = command("fit", path, "--json").signals[0]["terms"]
    assert trend["slope"] == pytest.approx(0.05, abs=1e-4)
    assert (trend["amplitude_error"], trend["period"], tone["slope"]) == (None, None, None)


@pytest.mark.slow
def test_dates_and_missing_samples(command, table):
    hours = np.arange(480)
    dates = np.datetime64("2024-02-01T00:00") + hours * np.timedelta64(1, "h")
    level = np.cos(2 * np.pi * hours / 12.42).astype(object)
    level[[5, 90]] = "NA", ""
    kept = (hours < 200) | (hours >= 230)
    path = table({"when": dates[kept], "level": level[kept], "spare": [""] * kept.sum()})
    status, out, err = command("fit", path)
    assert status == 0
    assert "time origin 2024-02-01T00:00:00" in out
    assert "32 samples missing" in out
    assert re.search(r"12\.420* ± \S+ h", out)
    assert "'spare' holds no data" in err


@pytest.mark.slow
def test_windows_track_each_channel(command, rng, tmp_path):
    t = np.arange(4100) / 400
    stepping = np.cos(2 * np.pi * np.where(t < 4, 50, 60) * t)
    channels = np.stack([stepping, np.cos(2 * np.pi * 31.7 * t)], axis=1)
    wavfile.write(tmp_path / "a.wav", 400, 0.5 * channels + rng.normal(0, 1e-3, channels.shape))
    outcome = command("fit", "a.wav", "--window", 2, "--hop", 4, "--json", "--plot", "tracks.png")
    places = [(s["name"], s["start"], s["stop"]) for s in outcome.signals]
    assert places == [(f"channel {c}", start, start + 2) for c in (1, 2) for start in (0, 4, 8)]
    found = [column(signal, "frequency")[0] for signal in outcome.signals]
    assert found == pytest.approx([50, 60, 60, 31.7, 31.7, 31.7], abs=1e-3)
    assert column(outcome.signals[4], "phase") == pytest.approx([2 * np.pi * 0.8], abs=2e-3)
    assert "left out 100 samples" in outcome.err
    assert re.search(
        r"lies from (50|49\.99)\S* to (60|59\.99)", command("fit", "a.wav", "--window", 2).out
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--max-terms 0", "give a whole number from 1"),
        ("--max-terms 129", "limit of 128"),
        ("--terms 1000000000", "limit of 128"),
        ("--terms 5 --max-terms 3", "above --max-terms"),
        ("--step nan", "give a positive number"),
        ("--step 1e308", "from 1e-300 to 1e300"),
        ("--noise -1", "zero or a positive number"),
        ("--column y", "no column is called 'y'"),
        ("--hop 1", "give --window too"),
        ("--window 100", "lasts 1.68 s"),
        ("--window 1e308", "lasts 1.68 s"),
        ("--window 0.02", "shorter than 5 samples"),
        ("--window 1 --hop 0.001", "shorter than 1 sample"),
        ("--period 1 --window 1", "--window is for samples"),
        ("--refine", "go with --exact"),
        ("--exact --noise 1", "leave out --exact"),
        ("--date-order abc", "--date-order must be"),
        ("--colour red", "unrecognized arguments"),
    ],
)
def test_bad_options_get_one_line(refusal, table, tones, options, cause):
    assert cause in refusal("fit", table(tones), *options.split())


def test_bad_files_get_one_line(refusal, table, tones):
    assert "cannot read 'absent.csv'" in refusal("fit", "absent.csv")
    x = list(tones["x"])
    assert "'oops' in row 4" in refusal("fit", table({**tones, "x": [*x[:2], "oops", *x[3:]]}))
    assert "'x' has gaps" in refusal("fit", table({**tones, "x": [*x[:-1], "NA"]}), "--exact")


def test_running_out_of_memory_is_one_line(command, table, tones, monkeypatch):
    def exhaust(*_, **options):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes.")

    monkeypatch.setattr("nhfs_jax.estimate", exhaust)
    status, out, err = command("fit", table(tones))
    assert (status, out) == (2, "")
    assert err.splitlines() == ["nhfs-jax: out of memory; ask for less at a time"]


def test_what_is_too_large_is_refused_before_fitting(refusal, tmp_path):
    np.save(tmp_path / "long.npy", np.zeros(400_000, np.int8))
    assert "raise --hop" in refusal("fit", "long.npy", "--window", 100_000, "--hop", 1)
    assert "lower --max-terms" in refusal("fit", "long.npy", "--max-terms", 128)
