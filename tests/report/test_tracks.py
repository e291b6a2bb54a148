import math
import re
from dataclasses import replace

import numpy as np
import pytest

from nhfs_jax import Doubt, Kind, Status
from nhfs_jax.cli.fit.track_summary import track_summary
from nhfs_jax.report.result import Result, Term
from nhfs_jax.report.split_tones import with_whole_tones
from nhfs_jax.report.term_table import TermTable
from nhfs_jax.report.tracks import tracks_of


def tone(frequency, amplitude=1.0, kind=Kind.COS, **more):
    return Term(kind, frequency, amplitude, 0.0, 0.01, 1e-4, 0.01)._replace(**more)


def windows(terms_at, count=40, hop=1.0):
    """Each lasts 1."""
    return [
        Result(Status.OK, Doubt(0), terms_at(k), 0.0, 0.0, 0.1, "x", k * hop, 1.0)
        for k in range(count)
    ]


def summary(fits):
    return "\n".join(track_summary(fits, 1.0, TermTable(has_errors=True)))


def test_equal_tones_keep_their_courses_through_a_crossing():
    def terms_at(k):
        return [tone(f) for f in sorted({10 + 0.5 * k, 30 - 0.5 * k})]

    ends = [x.values("frequency") for x in tracks_of(windows(terms_at), 1.0)]
    assert sorted((x[0], x[-1]) for x in ends) == [(10, 29.5), (30, 10.5)]
    assert re.search(r"30\.0+ down to 10\.50+ ", summary(windows(terms_at)))


def test_a_side_band_does_not_take_over_a_track(rng):
    def terms_at(_):
        return [tone(50 + rng.uniform(-1, 1), 1e-3), tone(50 + rng.uniform(-0.3, 0.3))]

    assert tracks_of(windows(terms_at), 1.0)[0].values("amplitude") == [1] * 40


def test_windows_far_apart_allow_more_drift():
    assert len(tracks_of(windows(lambda k: [tone(50 + 5 * k)], hop=10), 10)) == 1
    assert len(tracks_of(windows(lambda k: [tone(50 + 5 * (k > 9))]), 1)) == 2


def test_a_tone_that_returns_is_one_track_and_its_mirror_another():
    def terms_at(k):
        return [tone(-7, kind=Kind.EXP, decay=0.25)] + [tone(7, kind=Kind.EXP)] * (k % 30 < 10)

    text = summary(windows(terms_at))
    assert re.search(r"\n +-7\.0+ ± .* 0\.25 .* 40 +0 to 40\n", text)
    assert re.search(r"\n +7\.0+ ± .* 20 +0 to 10, 30 to 40\n", text)


def test_the_summary_hides_no_trouble_and_no_loud_tone():
    fits = windows(lambda k: [tone(5), tone(100 + 10 * k, 0.5 if k == 3 else 1e-3)])
    failed = [tone(5, 1e9, amplitude_error=math.inf), tone(1, kind=Kind.COSH)]
    fits[7] = replace(fits[7], status=Status.NOT_CONVERGED, doubts=Doubt.UNRESOLVED, terms=failed)
    text = summary(fits)
    assert text.startswith("x: 40 windows, 39 OK, 1 NOT_CONVERGED\n  doubts: UNRESOLVED in 1\n")
    assert "NOT_CONVERGED at 7 to 8" in text
    assert np.array(re.findall(r"\n +([\d.]+) ± ", text), float).tolist() == [5, 130]
    assert "38 weak or brief tracks, with amplitudes up to 0.001" in text
    assert "cosh in 1, undetermined tone in 1" in text


def test_windows_without_tones_say_so():
    assert summary(windows(lambda _: [])) == "x: 40 windows, 40 OK\n  no tones"


@pytest.mark.parametrize(
    ("doubts", "error", "split"),
    [(Doubt.DRIFT, 0.01, True), (Doubt(0), 9.0, True), (Doubt(0), 0.01, False)],
)
def test_the_parts_of_a_wandering_tone_are_one_but_a_resolved_group_is_not(doubts, error, split):
    t, parts = np.linspace(0, 1, 2000), np.array([49.8, 50.05, 50.25])
    chirp = 2 * np.exp(2j * np.pi * (50 * t + 0.05 * (t - 0.5) ** 2))
    weights = np.linalg.lstsq(np.exp(2j * np.pi * np.outer(t, parts)), chirp)[0]
    terms = [
        tone(f, abs(w), phase=np.angle(w), amplitude_error=error)
        for f, w in zip(parts, weights, strict=True)
    ]
    fits = windows(lambda k: [*(terms if k == 7 else [tone(50, 2)]), tone(150, 0.1)])
    fits[7] = replace(fits[7], doubts=doubts)
    found = with_whole_tones(fits[7]).terms
    assert len(found) == (2 if split else 4)
    if split:
        assert (found[1].frequency, found[1].amplitude) == pytest.approx((50, 2), abs=2e-3)
        assert re.search(r"strongest tone lies from (50\.0|49\.99)\d* to 50\.0", summary(fits))
