import csv
import io
import re

import numpy as np
import pytest

import nhfs_jax as nhfs


@pytest.fixture
def rotor(table, rng):
    """Orders 1, 2, 3 and 7 of a speed that wanders by 0.4%."""
    t = np.arange(1024) / 512
    angle = 2 * np.pi * np.cumsum(29.9 * (1 + 0.004 * np.sin(2 * t))) / 512
    x = sum(size * np.cos(k * angle + k) for k, size in {1: 1, 2: 0.4, 3: 0.15, 7: 0.5}.items())
    return table({"t": t, "x": x + rng.normal(0, 0.03, t.size)})


def test_orders_are_followed_in_short_windows_in_every_output(command, rotor, tmp_path):
    options = "--harmonics", 7, "--window", 0.25
    status, out, _ = command("fit", rotor, *options, "--plot", "a.png", "--out", "a.csv")
    tracks = [line for line in out.splitlines() if line.endswith("0 to 2")]
    assert (status, len(tracks)) == (0, 7)
    assert float(re.search(r"median THD (\S+)%", out)[1]) == pytest.approx(65.8, abs=1)
    assert (tmp_path / "a.png").stat().st_size
    rows = list(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text())))
    amplitude = np.reshape([float(row["amplitude"]) for row in rows], (8, 7))
    np.testing.assert_allclose(amplitude[:, [0, 1, 2, 6]] / [1, 0.4, 0.15, 0.5], 1, rtol=0.1)
    assert list(rows[0])[-2:] == ["thd", "sinad"]


@pytest.mark.parametrize("kind", ["samples", "uneven", "coefficients", "a dropout"])
def test_thd_and_sinad(kind, command, table, rng):
    truth = nhfs.Signal([2.0, 0.06, 0.08], [7.3, 14.6, 21.9], 1.0)
    t = np.sort(rng.uniform(0, 1, 400)) if kind == "uneven" else np.arange(400) / 400
    x = np.asarray(truth(t)) + rng.normal(0, 0.05, 400)
    columns, options = {"t": t, "x": x}, ["--band", 5, 10]
    if kind == "a dropout":
        x[77] = -30
        options.append("--robust")
    if kind == "coefficients":
        c = np.asarray(truth.coefficients(range(200), 1.0)) + np.fft.rfft(x - truth(t))[:200] / 400
        columns, options = {"n": range(200), "re": c.real, "im": c.imag}, ["--period", 1]
    (signal,) = command(
        "fit", table(columns), "--harmonics", 3, "--json", "--plot", "a.png", *options
    ).signals
    assert signal["status"] == "OK"
    assert [x["frequency"] for x in signal["terms"]] == pytest.approx([7.3, 14.6, 21.9], abs=0.02)
    assert signal["thd"] == pytest.approx(0.05, abs=0.006)
    assert signal["sinad"] == pytest.approx(10 * np.log10(2 / (0.005 + 0.0025)), abs=0.8)


def test_a_signal_without_data_has_no_terms(command, table, tones):
    path = table(tones | {"y": [np.inf, *tones["x"][1:]]})
    outcome = command("fit", path, "--harmonics", 3, "--json")
    good, bad = outcome.signals
    assert (len(good["terms"]), bad["terms"], bad["thd"], outcome.status) == (3, [], None, 1)
    assert command("fit", path, "--harmonics", 3).out.count("THD") == 1


@pytest.mark.parametrize("option", [["--damped"], ["--terms", 0], ["--known", 3], ["--exact"]])
def test_options_for_free_terms_are_refused(option, refusal, rotor):
    assert option[0] in refusal("fit", rotor, "--harmonics", 3, *option)


def test_too_many_multiples_are_refused(refusal, rotor):
    assert "--harmonics: count must be at most" in refusal("fit", rotor, "--harmonics", 101)


def test_the_mains_have_the_distortion_that_scipy_gives(command, recordings):
    path = recordings / "enf_whu_092_ref.wav"
    windows = command("fit", path, "--harmonics", 3, "--window", 2, "--json").signals
    assert all(49.96 < x["terms"][0]["frequency"] < 50.04 for x in windows)
    assert np.median([x["thd"] for x in windows]) == pytest.approx(0.01186, abs=1e-5)
