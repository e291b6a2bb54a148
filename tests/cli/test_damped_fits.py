import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.fading import dies_away
from nhfs_jax.cli.main import _parser
from nhfs_jax.files import InputError, read_samples

T = 0.01 * np.arange(168)
RINGING = 2 * np.exp((2j * np.pi * -7.3 - 1.5) * T + 1j)


def test_complex_channels_share_a_decay(command, table, rng, tmp_path):
    a, b = np.array([RINGING, 3j * RINGING]) + rng.normal(0, 0.01, (2, 168, 2)) @ [1, 1j]
    path = table({"t (s)": T.round(2), "ar": a.real, "ai": a.imag, "br": b.real, "bi": b.imag})
    options = "--complex", "--damped", "--shared", "--no-offset"
    first, second = command("fit", path, *options, "--json").signals
    (term,), (other,) = first["terms"], second["terms"]
    assert (first["name"], first["offset"], first["offset_imag"]) == ("ar + i ai", 0, 0)
    assert (term["kind"], term["decay"]) == ("EXP", other["decay"])
    found = [term[name] for name in ("frequency", "decay", "q", "time_constant", "amplitude")]
    np.testing.assert_allclose(found, [-7.3, 1.5, np.pi * 7.3 / 1.5, 1 / 1.5, 2], rtol=0.005)
    assert other["amplitude"] == pytest.approx(6, rel=0.005)

    shown = command("fit", path, *options, "--plot", "fit.png", "--out", "fit.csv").out
    assert "exp(-decay t) · exp(i" in shown
    assert " Q" in shown
    heading = (tmp_path / "fit.csv").read_text().splitlines()[0]
    assert "slope,decay,decay_error,q,time_constant,offset_imag," in heading.replace('"', "")


def test_an_undamped_fit_of_a_decaying_tone_suggests_damped(command, table, tones, rng):
    fading = RINGING.real + rng.normal(0, 0.3, 168)
    _, steady, ringing, *_ = command("fit", table({**tones, "y": fading})).out.split("\n\n")
    assert "--damped" in ringing
    assert "--damped" not in steady


@pytest.mark.slow
def test_pure_decays_have_time_constants(command, table):
    x = 0.05 * np.arange(24)
    y = [0.2, 0.9, 1.4] @ np.exp(-np.outer([1, 3, 5], x))
    path = table({"x": x.round(2), "y": [f"{value:.12e}" for value in y]})
    terms = command("fit", path, "--damped", "--json").signals[0]["terms"]
    found = [(term["frequency"], term["decay"], term["amplitude"]) for term in terms]
    np.testing.assert_allclose(found, [(0, 1, 0.2), (0, 3, 0.9), (0, 5, 1.4)], rtol=1e-5)
    shown = command("fit", path, "--damped", "--plot", "fit.png").out
    assert shown.count("pure decay") == 3
    assert "time constant" in shown


@pytest.mark.slow
def test_the_modes_of_a_ring_resonator(command, recordings):
    path = recordings / "ring_resonator.csv"
    terms = command("fit", path, "--damped", "--shared", "--json").signals[0]["terms"]
    for frequency, quality in ((0.118068, 78), (0.147165, 348), (0.175248, 1668)):
        term = min(terms, key=lambda term: abs(term["frequency"] - frequency))
        assert term["frequency"] == pytest.approx(frequency, abs=5e-5)
        assert term["q"] == pytest.approx(quality, rel=0.1)


def test_short_forms_of_older_flags_keep_their_meaning():
    words = ["fit", "f", "--co", "x", "--no=0.5", "--da", "dmy", "--dam", "--sh"]
    args = _parser().parse_args(words)
    assert (args.column, args.noise, args.date_order) == (["x"], 0.5, "dmy")
    assert (args.damped, args.shared, args.complex, args.no_offset) == (True, True, False, False)


def test_complex_cells_need_no_option_and_pairs_must_be_whole(table):
    path = table({"t": T.round(2), "z": RINGING})
    np.save(path.with_suffix(".npy"), RINGING)
    for found in map(read_samples, (path, path.with_suffix(".npy"))):
        np.testing.assert_array_equal(found.values, [RINGING])
        assert "give --period" in found.notes[0]
    path = table({"a": RINGING.real, "b": RINGING.imag, "c": RINGING.real**2})
    with pytest.raises(InputError, match="3 real signals"):
        read_samples(path, complex_pairs=True)
    paired = read_samples(path, columns=["b", "a"], complex_pairs=True)
    np.testing.assert_array_equal(paired.values, [1j * RINGING.conj()])


def test_named_parts_pair_off_in_any_order(table):
    parts = {
        "a_im": RINGING.imag,
        "b_im": -RINGING.imag,
        "a_re": RINGING.real,
        "b_re": RINGING.real,
    }
    found = read_samples(table(parts), complex_pairs=True)
    np.testing.assert_array_equal(found.values, [RINGING, RINGING.conj()])


@pytest.mark.parametrize("phase", np.linspace(0, 3, 7))
def test_two_steady_cycles_do_not_die_away(results_for, table, phase):
    steady = nhfs.Signal([[1.0]], 50.0, phase)
    t = np.arange(40) / 1000
    results = results_for(table({"t": t, "y": steady(t)[0].tolist()}), signal=steady, residual=1e-3)
    assert not dies_away(results.batch, 0, next(iter(results)))
