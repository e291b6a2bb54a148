"""The fits are the true signals, so nothing is estimated."""

import io
import pathlib
import sys

import jax
import matplotlib
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.plots.bands import tracks_figure
from nhfs_jax.plots.style import as_bytes
from nhfs_jax.report.result import Result, Term
from nhfs_jax.report.units import Units

T = 0.01 * np.arange(128)
REAL = nhfs.Signal([2.0, 0.5], [7.3, 21.0], 0.4, offset=1.0)
RINGING = nhfs.Signal([2.0, 0.5], [-7.3, 21.0], 0.4, nhfs.Kind.EXP, 1j, decay=[1.0, 2.0])


def fit_of(signal):
    zeros = np.zeros(signal.offset.shape, int)
    return nhfs.Fit(signal, zeros + 2, zeros, 0.0 * zeros)


def panels(figure):
    return {axes.get_title("left").split(",")[0]: axes for axes in figure.axes}


def masked_samples(signal):
    return nhfs.Samples(np.where(T < 0.1, 99, signal(T)), 0.01, T >= 0.1)


def shuffled_series(signal):
    t = np.random.default_rng(0).uniform(0, 2, 128)
    return nhfs.Series(np.where(t < 0.1, 99, signal(t)), 500 + t, t >= 0.1, 1 + t, origin=500)


def coefficients(signal):
    indices = np.arange(-30, 50)
    return nhfs.Coefficients(signal.coefficients(indices, 2.0), indices, 2.0, not signal.is_complex)


@pytest.mark.parametrize("signal", [REAL, RINGING], ids=["real", "ringing"])
@pytest.mark.parametrize("data_of", [masked_samples, shuffled_series, coefficients])
def test_the_true_signal_leaves_no_misfit_and_its_tones_are_marked(signal, data_of):
    found = panels(nhfs.plot(fit_of(signal), data_of(signal)))
    assert all(np.nanmax(np.abs(line.get_ydata())) < 1e-9 for line in found["Misfit"].lines)
    assert found["Spectrum"].lines[2].get_xdata() == pytest.approx(np.asarray(signal.frequency))
    if data_of is shuffled_series:
        assert 500.1 <= found["Misfit"].lines[0].get_xdata().min() < 500.2


def test_a_batch_shows_its_first_signals_or_those_chosen():
    signal = nhfs.Signal([2.0, 0.5], np.arange(10.0).reshape(2, 5, 1) + [[[3, 20]]], 0.4)
    fit, data = fit_of(signal), nhfs.Samples(signal(T), 0.01)
    figure = nhfs.plot(fit, data)
    assert (len(figure.subfigs), figure.get_suptitle()) == (8, "The first 8 of 10 signals")
    figure = nhfs.plot(fit, data, (1, -1))
    assert figure.subfigs[0].get_suptitle() == "fit[1, 4]: OK"
    assert np.abs(panels(figure)["Misfit"].lines[0].get_ydata()).max() < 1e-9
    figure.savefig(content := io.BytesIO(), format="png")
    assert content.getvalue().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match=r"batch shape \(5,\), but the data have \(2, 5\)"):
        nhfs.plot(fit[0], data)


@pytest.mark.slow
def test_a_series_is_drawn_in_single_precision_too():
    with jax.enable_x64(False):
        signal, t = nhfs.Signal([2.0, 0.5], [7.3, 21.0], 0.4), np.float32(T**2)
        spectrum = panels(nhfs.plot(fit_of(signal), nhfs.Series(signal(t), t)))["Spectrum"].lines[0]
    assert spectrum.get_xdata()[np.argmax(spectrum.get_ydata())] == pytest.approx(7.3, abs=0.2)


@pytest.mark.parametrize(
    ("amplitude", "frequency_error", "dots"),
    [(0.0, 0.0, 0), (1.0, 0.1, 3)],
    ids=["silent", "unsure"],
)
def test_windows_without_a_clear_tone_are_drawn(amplitude, frequency_error, dots):
    tone = Term(nhfs.Kind.COS, 5.0, amplitude, 0.0, frequency_error, 2.0, 1.0)
    windows = [
        Result(nhfs.Status.OK, nhfs.Doubt(0), [tone], 0.0, 0.0, 0.0, "x", k, 1.0) for k in range(3)
    ]
    figure = tracks_figure([windows], 1, 1.0, (0, 3), Units())
    assert sum(len(x.get_offsets()) for x in panels(figure)["All tones"].collections) == dots
    assert as_bytes(figure, "png", 20).startswith(b"\x89PNG")


def test_data_of_another_kind_are_refused():
    with pytest.raises(ValueError, match="data are of complex signals"):
        nhfs.plot(fit_of(REAL), masked_samples(RINGING))
    with pytest.raises(TypeError, match="not Fit and ndarray"):
        nhfs.plot(fit_of(REAL), T)


def test_a_study_returns_its_figure_or_names_what_is_lacking(monkeypatch):
    study = nhfs.Study.load(pathlib.Path(__file__).parents[1] / "releases/0.1.0/study_default.json")
    with matplotlib.rc_context({"text.usetex": True}):  # TeX would take the label's % for a comment
        rates = study.plot().axes[-1]
    assert rates.lines[0].get_ydata() == pytest.approx(100 * study.hit_rate)
    assert not rates.yaxis.label.get_usetex()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for draw in (study.plot, lambda: nhfs.plot(fit_of(REAL), masked_samples(REAL))):
        with pytest.raises(ImportError, match="pip install matplotlib"):
            draw()
