import math

import pytest

from nhfs_jax import Doubt, Kind, Status
from nhfs_jax.report.result import Result, Term
from nhfs_jax.report.term_table import TermTable
from nhfs_jax.report.typeset import with_error
from nhfs_jax.report.units import Clock, Units

DAY = 86400


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (44.1176, 0.9214, "44.12 ± 0.92"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (12345.6, 234, "12346 ± 234"),
        (149, 120, "149 ± 120"),
        (0.4, 300, "0.400 ± 300"),
        (0.4, 3e12, "0.400 ± 3.0e+12"),
        (0, 0.0054, "0.0000 ± 0.0054"),
        (-0.00001, 0.0054, "-1.00e-05 ± 0.0054"),
        (2.23657e-5, 4e-9, "2.23657e-05 ± 0.00040e-05"),
        (7.3, 2e-16, "7.3 ± 2e-16"),
        (1e-320, 5e-321, "1.000e-320 ± 0.50e-320"),
        (0.5, math.inf, "0.5 ± inf"),
        (1.5, 0, "1.5 ± 0"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert with_error(value, error) == text


def test_no_error_rounds_a_value_away(rng):
    for value, error in 10 ** rng.uniform(-12, 12, (2000, 2)):
        shown = [float(x) for x in with_error(value, error).split(" ± ")]
        assert abs(shown[0] - value) <= min(0.005 * value, max(0.06 * error, 1e-12 * value))


def test_close_tones_differ_and_a_phase_stays_within_a_turn():
    terms = [Term(Kind.COS, f, 1.0, 6.28317, 3.0, 0.1, 0.002) for f in (50.001, 50.004)]
    result = Result(Status.OK, Doubt(0), terms, 0.0, 0.1, 0.1, span=1.0)
    _, *rows, _ = TermTable(has_errors=True).lines(result)
    first, second = ([float(x) for x in row.split()[::3]] for row in rows)
    assert first[0] < second[0] and first[1] > second[1]
    assert first[3] < math.tau


@pytest.mark.parametrize(
    ("step", "span", "unit"),
    [
        (30.4 * DAY, 730 * DAY, "cycles per year"),
        (DAY, 3650 * DAY, "cycles per day"),
        (360, 2 * DAY, "cycles per day"),
        (60, 7200, "cycles per hour"),
        (5, 600, "cycles per minute"),
        (0.01, DAY, "Hz"),
    ],
)
def test_dates_get_a_unit_that_suits_their_step_and_length(step, span, unit):
    assert Units.for_dates(step, span, Clock()).frequency == unit


def test_decays_and_periods_follow_the_unit():
    table = TermTable(Units.for_dates(3600, 30 * DAY, Clock()))
    term = Term(Kind.COS, 2 / DAY, 1.0, 0.0, decay=0.5 / DAY)
    _, row, _ = table.lines(Result(Status.OK, Doubt(0), [term], 0.0, 0.0, 0.1))
    assert row.split()[:6] == ["2", "12", "h", "1", "0", "0.5"]
