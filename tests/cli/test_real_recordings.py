"""Published answers, from the files as they were saved."""

import json
import re

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def fit(command, recordings):
    def signals(name, *options):
        outcome = command("fit", recordings / name, "--json", *options)
        assert outcome.status == 0
        return outcome.signals

    return signals


def strongest(signal):
    return max(signal["terms"], key=lambda term: term["amplitude"])["frequency"]


@pytest.mark.parametrize("options", [(), ("--skip-rows", 60)])
def test_enso(fit, options):
    (signal,) = fit("ENSO.dat", *options)
    periods = [term["period"] for term in signal["terms"]]
    assert periods == pytest.approx([44.118, 26.815, 11.934], abs=1e-3)
    assert 168 * signal["residual"] ** 2 <= 773.52


def test_honolulu_tides(fit):
    (signal,) = fit("HNL2010.asc", "--max-terms", 16)
    per_hour = [term["frequency"] / 24 for term in signal["terms"]]
    for tide in (0.0805114007, 0.0833333333, 0.0417807462, 0.0387306544):
        assert min(abs(found - tide) for found in per_hour) < 1e-5


def test_lhc_tunes(fit):
    tunes = map(strongest, fit("lhc_b1_2024-03-08_250turns.csv"))
    assert list(tunes) == pytest.approx([0.27] * 4 + [0.322] * 4, abs=1e-4)


def test_mains_summary_and_track(command, recordings, tmp_path):
    status, out, _ = command(
        "fit", recordings / "enf_whu_092_ref.wav", "--window", 2, "--out", "track.json"
    )
    lines = out.splitlines()
    whole = [float(line.split()[0]) for line in lines if line.endswith("134      0 to 268")]
    assert (status, whole) == (0, pytest.approx([50, 150], abs=0.02))
    assert len(lines) < 30
    track = list(map(strongest, json.loads((tmp_path / "track.json").read_text())["signals"]))
    assert len(track) == 134
    assert (min(track), max(track)) == pytest.approx((49.972, 50.022), abs=5e-3)
    low, high = re.search(r"strongest tone lies from (\S+) to (\S+)", out).groups()
    assert 49.97 < float(low) < float(high) < 50.024  # by SciPy, a split tone is at 49.9917 Hz


def test_square_wave(fit):
    terms = fit("DS1204B-A-original.csv")[0]["terms"][:4]
    assert [t["frequency"] for t in terms] == pytest.approx([1000, 3000, 5000, 7000.02], abs=0.05)
    ratios = [terms[0]["amplitude"] / term["amplitude"] for term in terms]
    assert ratios == pytest.approx([1, 3, 5, 7], rel=0.01)


def test_tide_gauge(fit):
    found = [(signal["name"], signal["missing"]) for signal in fit("CO-OPS_1612340_met.csv")]
    assert found == [("Predicted (m)", 0), ("Preliminary (m)", 68)]
