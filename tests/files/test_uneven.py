import numpy as np
import pytest

from tests.files.test_time import table

NIGHTS = [50112.3085, 50112.3305, 50112.3415, 50148.3194, 50148.3324, 50190.2871, 50190.2990]


@pytest.mark.parametrize("header", ["time", "t", "HJD", "BJD_TDB", "x"])
def test_uneven_times_are_kept_as_they_are(read, refusal, header):
    text = table(NIGHTS, header)
    recording = read(text, uneven=True)
    assert (recording.is_even, recording.names, recording.origin) == (False, ("y",), "50112.3085")
    np.testing.assert_array_equal(recording.times, np.subtract(NIGHTS, NIGHTS[0]))
    assert recording.step == np.median(np.diff(NIGHTS))
    assert "uneven" in recording.notes[0]
    assert "row" in refusal(text)


@pytest.mark.parametrize("header", ["mjd", "t"])
@pytest.mark.parametrize("order", [[6, 5, 4, 3, 2, 1, 0], [3, 0, 5, 1, 6, 2, 4]])
def test_rows_in_another_order_are_sorted(read, order, header):
    recording = read(table(np.take(NIGHTS, order), header), uneven=True)
    np.testing.assert_allclose(recording.values[0], np.cos(2 * np.argsort(order)), atol=1e-4)
    assert recording.time_unit == {"mjd": "day", "t": None}[header]


def test_a_temperature_named_t_stays_a_signal(read):
    assert read(table(20 + np.sin(np.arange(99) / 5), "t"), uneven=True).names == ("t", "y")


def test_dates_repeats_and_cropping(read):
    stamps = [f"2024-03-01T00:{x}" for x in ("00:00.0", "00:07.3", "00:07.3", "00:11.9", "41:02.1")]
    recording = read(table([*stamps, "2024-03-01T00:50:00.7"]), uneven=True, start=5)
    assert recording.origin == "2024-03-01T00:00:07.3"
    np.testing.assert_allclose(recording.times, [0, 0, 4.6, 2454.8, 2993.4])


def test_a_grid_stays_one_and_keeps_times_that_stray_beyond_rounding(read):
    assert read(table(f"{k / 3:.2f}" for k in range(50)), uneven=True).times is None
    assert read(table(np.cumsum(np.full(5000, 0.1))), uneven=True).times is None
    times = np.delete(np.arange(200) + 1e-4 * np.sin(np.arange(200) / 30), 7)
    recording = read(table(times), uneven=True)
    assert (recording.is_even, recording.missing) == (True, (1,))
    np.testing.assert_allclose(recording.times[recording.mask[0]], times)
    assert read(table(NIGHTS), uneven=True, step=2).is_even


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("row", [0, 1, 9, 18, 19])
@pytest.mark.parametrize("time", [1e9, -1e9])
def test_a_stray_time_is_refused_with_its_own_row(refusal, uneven, row, time):
    times = np.arange(20.0)
    times[row] = time
    assert f"{time:.0f} in row {row + 2} " in refusal(table(times), uneven=uneven)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0, 1, 2, 2, 3], "2 in row 5 of column 'time' repeats"),
        ([5, 5, 5], "repeats"),
        ([*NIGHTS[:3], 5148.3194, *NIGHTS[4:]], "5148.3194 in row 5"),
        ([*NIGHTS, 501902.99], "501902.99 in row 9"),
        ([*NIGHTS[:3], "", *NIGHTS[4:]], "row 5 has a value but no time"),
    ],
)
def test_other_mistakes_are_no_uneven_times(refusal, times, expected):
    assert expected in refusal(table(times), uneven=True)


def test_a_falling_signal_is_not_taken_for_the_time(refusal):
    text = "".join(f"{np.exp(-k / 5):.5f},{np.cos(k):.5f}\n" for k in range(20))
    assert "--time none" in refusal(text, uneven=True)


@pytest.mark.parametrize(
    "name", ["magerr", "mag_err", "MagError", "e_mag", "sigma_mag", "dmag", "mag unc (mag)", "err"]
)
def test_a_column_named_as_an_error_is_no_signal(read, name):
    text = f"t,mag,{name},flux\n0,3,0.1,1\n1,1,0.3,7\n2,4,,2\n3,1,0.2,9\n"
    recording = read(text)
    assert (recording.names, recording.sigma) == (("mag", "flux"), None)
    assert "--sigma" in recording.notes[0]
    assert read(text, columns=[name]).names == (name,)
    weighted = read(text, columns=["mag"], sigma=[name])
    assert weighted.sigma[weighted.mask].tolist() == [0.1, 0.3, 0.2]
    assert "skipped 1 sample" in weighted.notes[-1]


def test_a_derivative_is_a_signal(read):
    assert read("t,x,dx\n0,3,1\n1,1,-2\n2,4,3\n3,1,-3\n").names == ("x", "dx")


def test_errors_that_cannot_be_are_refused(refusal):
    text = "t,a,b,c,w\n0,3,1,5,1\n1,1,7,2,0\n2,4,2,6,2\n3,1,9,1,1\n"
    assert "holds 0 in row 3" in refusal(text, sigma=["w"])
    assert "once for each" in refusal(text, columns=["a"], sigma=["b", "c"])
    assert "cannot hold the errors" in refusal(text, columns=["a"], sigma=["a"])
