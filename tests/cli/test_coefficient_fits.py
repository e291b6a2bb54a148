import re
from dataclasses import replace

import numpy as np
import pytest

import nhfs_jax as nhfs

INDICES = np.arange(1, 41)


def coefficients(frequency, period=2.0):
    """Those of 1.5 cos(2π frequency t + 0.4), by integrating its two exponentials."""
    total = 0
    for sign in (1, -1):
        turns = 2j * np.pi * (sign * frequency * period - INDICES)
        total += 0.75 * np.exp(0.4j * sign) * np.expm1(turns) / turns
    return total


@pytest.fixture
def saved(table):
    return lambda values: table({"n": INDICES, "real": values.real, "imag": values.imag})


@pytest.mark.parametrize("options", ["--exact", "--exact --refine"])
def test_exact_coefficients_are_recovered(command, saved, options):
    outcome = command("fit", saved(coefficients(3.3)), "--period", 2, "--json", *options.split())
    (signal,) = outcome.signals
    (term,) = signal["terms"]
    assert (outcome.status, signal["status"]) == (0, "OK")
    assert [term["frequency"], term["amplitude"], term["phase"]] == pytest.approx([3.3, 1.5, 0.4])


@pytest.mark.parametrize("options", ["--exact", "--exact --refine"])
def test_noise_makes_an_exact_fit_incomplete_but_usable(command, saved, rng, options):
    path = saved(coefficients(3.3) + rng.normal(0, 1e-6, 40))
    status, out, _ = command("fit", path, "--period", 2, *options.split())
    assert status == 0
    assert re.search(
        f"INCOMPLETE: .* leave out {' and '.join(options.split())}, or raise --tol", out
    )


def test_a_missing_coefficient_is_not_sent_to_the_missing_option(command, tmp_path):
    values = np.array([coefficients(3.3), coefficients(9.1)])
    values[1, 5] = np.nan
    np.savez(tmp_path / "c.npz", c=values)
    status, out, _ = command("fit", "c.npz", "--period", 2, "--exact")
    assert (status, "remove that index" in out, "--missing" in out) == (1, True, False)


def test_tol_accepts_rounded_coefficients(command, saved):
    path = saved(coefficients(3.3).round(8))
    (signal,) = command("fit", path, "--period=2", "--exact", "--tol=1e-6", "--json").signals
    assert (signal["status"], len(signal["terms"])) == ("OK", 1)


def test_a_failure_to_refine_is_reported(command, saved, monkeypatch):
    def stall(signal, data, **options):
        return replace(nhfs.reconstruct(data), status=np.int32([nhfs.Status.NOT_CONVERGED]))

    monkeypatch.setattr(nhfs, "refine", stall)
    outcome = command(
        "fit", saved(coefficients(3.3)), "--period=2", "--exact", "--refine", "--json"
    )
    assert (outcome.status, outcome.signals[0]["status"]) == (1, "NOT_CONVERGED")


def test_a_batch_keeps_its_order_across_pieces(command, tmp_path, monkeypatch):
    monkeypatch.setattr("nhfs_jax.cli.fit.solving._VALUES_IN_PIECE", 40)
    frequencies = [3.3, 9.1, 0.7]
    np.savez(tmp_path / "c.npz", c=[coefficients(f) for f in frequencies], period=5)
    outcome = command("fit", "c.npz", "--period", 2, "--exact", "--json", "--plot", "c.pdf")
    assert [s["terms"][0]["frequency"] for s in outcome.signals] == pytest.approx(frequencies)
    assert "although the file has 5" in outcome.err
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_demo_recovers_the_examples_and_the_random_signals(command):
    status, out, _ = command("demo", "--signals", 200)
    assert (status, out.count("OK, 6 terms")) == (0, 4)
    assert re.search(r"9\.433981 +9\.433981132", out)  # √89
    assert float(re.search(r"([\d.]+)% recovered", out)[1]) >= 99.5
