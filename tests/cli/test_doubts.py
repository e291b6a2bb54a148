import csv
from dataclasses import replace

import numpy as np
import pytest

from experiments.flaws import autoregression
from nhfs_jax import Doubt
from nhfs_jax.cli.fit.advice import advice
from nhfs_jax.model.fit import status_of


def test_an_outlier_is_doubted_and_the_advice_recovers_the_tones(command, table, tones):
    tones["x"][40] = -500
    path = table(tones)
    status, out, _ = command("fit", path)
    assert status == 0
    assert "doubts: OUTLIERS" in out
    assert "--robust" in out
    assert "--max-terms" not in out
    assert command("fit", path, "--json").signals[0]["doubts"] == ["OUTLIERS"]
    (row,) = csv.DictReader(command("fit", path, "--out", "-").out.splitlines())
    assert (row["status"], row["doubts"]) == ("INCOMPLETE", "OUTLIERS")


@pytest.mark.slow
def test_robust_says_what_it_masked(command, table, tones):
    tones["x"][[40, 90]] = -500, 30
    outcome = command("fit", table(tones), "--robust", "--json")
    (signal,) = outcome.signals
    assert "masked 2 samples of 'x', at t = 5.4, 5.9" in outcome.err
    assert outcome.json["notes"][-1] in outcome.err
    assert (signal["status"], signal["doubts"], signal["missing"]) == ("OK", [], 0)
    assert signal["outliers"] == pytest.approx([5.4, 5.9])
    assert [term["frequency"] for term in signal["terms"]] == pytest.approx([7.3, 21], abs=0.01)


@pytest.mark.slow
def test_red_noise_is_doubted_and_the_advice_leaves_only_the_tone(command, table, rng):
    values = autoregression(rng, (168,), 0.9) + np.cos(2 * np.pi * 0.31 * np.arange(168))
    path = table({"t": range(168), "x": values})
    assert "give --coloured" in command("fit", path).out
    (signal,) = command("fit", path, "--coloured", "--json").signals
    assert signal["status"] == "OK"
    assert [term["frequency"] for term in signal["terms"]] == pytest.approx([0.31], abs=0.002)


def test_the_advice_for_colour_drops_a_given_noise(results_for, table, tones):
    results = results_for(table(tones), "--noise", 1, doubts=Doubt.NOT_WHITE)
    assert "give --coloured in place of --noise." in next(advice(results))


@pytest.mark.parametrize(
    "options",
    [
        ["--coloured", "--exact"],
        ["--robust", "--exact"],
        ["--coloured", "--noise", "1"],
        ["--robust", "--period", "1"],
    ],
)
def test_remedies_that_cannot_apply_are_refused(refusal, table, tones, options):
    assert options[0] in refusal("fit", table(tones), *options)


def test_the_footer_names_only_statuses_that_the_fits_have(results_for, table, tones):
    results = results_for(table(tones), doubts=Doubt.SLOTS_FULL)
    doubts = np.array([Doubt.SLOTS_FULL | Doubt.NOT_SETTLED], np.int32)
    fit = replace(results.fit, doubts=doubts, status=np.asarray(status_of(doubts)))
    lines = advice(replace(results, fit=fit))
    assert [line.partition(":")[0] for line in lines] == ["INCOMPLETE"] * 2
