import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.jitter import offsets_matter


@pytest.fixture
def curve(rng):
    """Three points on each of 56 nights."""
    nights = np.sort(rng.choice(300, 56, replace=False))[:, None]
    t = np.sort(2460000.3 + nights + rng.uniform(0, 0.2, (56, 3))).ravel().round(6)
    error = rng.uniform(0.005, 0.05, 168).round(4)
    mag = 16 + 0.15 * np.cos(2 * np.pi * 9.2308 * (t - t[0]) + 1) + error * rng.normal(size=168)
    return {"hjd": t, "mag": mag, "magerr": error}


def tones_of(signal, name="frequency"):
    return [term[name] for term in signal["terms"]]


def test_a_light_curve_is_fitted_at_its_own_times_and_with_its_errors(command, table, curve):
    path = table(curve)
    outcome = command("fit", path, "--sigma", "magerr", "--json")
    (signal,), t = outcome.signals, curve["hjd"]
    assert "uneven" in outcome.err
    assert (signal["status"], signal["start"], outcome.json["even"]) == ("OK", t[0], False)
    assert outcome.json["step"] == pytest.approx(np.median(np.diff(t)))
    assert tones_of(signal) == pytest.approx([9.2308], abs=1e-4)
    assert tones_of(signal, "phase") == pytest.approx([1], abs=0.1)
    bound = np.sqrt(2 / np.sum(curve["magerr"] ** -2.0))
    assert tones_of(signal, "amplitude_error") == pytest.approx([bound], rel=0.2)

    out = command("fit", path, "--sigma", "magerr", "--plot", "curve.png").out
    assert f"band searched is 0 to {outcome.json['band'][1]:.6g} cycles per day" in out
    assert path.with_name("curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_windows_are_cut_by_time(command, table, rng):
    """About 168 samples and 90 cycles in a window share the program of the grid's test below."""
    t = np.sort(
        np.r_[0, rng.uniform(0, 10, 167), rng.uniform(10, 20, 150), rng.uniform(30, 41, 100)]
    )
    x = np.cos(2 * np.pi * np.where(t < 10, 1.3, 2.1) * t) + rng.normal(0, 0.01, t.size)
    words = "--window", 10, "--band", 0, 9, "--json", "--plot", "tracks.png"
    outcome = command("fit", table({"t": 7 + t, "x": x}), *words)
    assert [(x["start"], x["stop"]) for x in outcome.signals] == [(7, 17), (17, 27), (37, 47)]
    assert sum(map(tones_of, outcome.signals), []) == pytest.approx([1.3, 2.1, 2.1], abs=1e-3)
    assert np.cos([tones_of(x, "phase") for x in outcome.signals]) == pytest.approx(1, abs=1e-3)
    assert "left out 1 window with no observed sample" in outcome.err


@pytest.mark.parametrize(
    ("drift", "even"), [(1e-4, True), pytest.param(0.04, False, marks=pytest.mark.slow)]
)
def test_a_grid_is_used_only_where_the_offsets_do_not_matter(command, table, rng, drift, even):
    t = np.arange(168) + drift * np.sin(np.arange(168) / 15)
    x = np.cos(2 * np.pi * 0.37 * t) + rng.normal(0, 0.01, 168)
    outcome = command("fit", table({"t": t, "x": x}), "--json")
    assert (outcome.json["even"], "fitted as they are" in outcome.err) == (even, not even)
    assert tones_of(outcome.signals[0]) == pytest.approx([0.37], abs=2e-5)


@pytest.mark.parametrize(
    "terms", [{}, {"decay": 0.05}, {"kind": nhfs.Kind.EXP}], ids=["real", "damped", "complex"]
)
def test_offsets_matter_from_one_deviation_of_the_noise(results_for, table, terms):
    grid, signal = np.arange(168.0), nhfs.Signal([[1.0]], 0.37, 0.0, **terms)
    t = grid + 1e-3 * np.cos(2 * np.pi * 5 * grid / 167)
    x = np.asarray(signal(t))[0]
    move = np.linalg.norm(x - np.asarray(signal(grid))[0])
    residual = move * np.sqrt(1 + signal.is_complex)  # of noise with that deviation in each part
    path = table({"t": t, "x": x})
    found = [results_for(path, signal=signal, residual=k * residual) for k in (0.9, 1.1)]
    assert list(map(offsets_matter, found)) == [True, False]


@pytest.mark.slow
def test_known_tones_and_a_band(command, table, tones):
    words = "fit", table(tones), "--known", "7.3,40", "--band", 30, 50
    (signal,) = command(*words, "--json").signals
    assert (signal["status"], tones_of(signal)) == ("OK", [7.3, 40])
    assert tones_of(signal, "frequency_error") == [0, 0]
    assert tones_of(signal, "amplitude_error") == pytest.approx([0.01 / 84**0.5] * 2, rel=0.3)
    assert command(*words).out.count("known") == 2


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--band", 5, 1], "--band"),
        (["--band", 60, 70], "Nyquist"),
        (["--known", "1,1"], "--known"),
        (["--known", "-1"], "--known"),
        (["--known", "1,x"], "--known"),
        (["--known", "1,2", "--terms", 1], "--terms"),
        (["--known", 1, "--exact"], "--exact"),
        (["--sigma", "x", "--period", 1], "--period"),
    ],
)
def test_options_that_cannot_be_are_refused(refusal, table, tones, options, expected):
    assert expected in refusal("fit", table(tones), *options)


def test_uneven_times_have_their_limits(refusal, table, curve):
    assert "2,000,000" in refusal("fit", table(curve), "--band", 0, 1e6)
    assert "in row" in refusal("fit", table(curve), "--exact")
    assert "longer than the recording" in refusal("fit", table(curve), "--window", 400)
