import numpy as np
import pytest

from nhfs_jax.files import read_samples

WAVE = 160 + 235 * np.cos(0.136 * np.arange(400) + 0.5)


@pytest.fixture
def saved(tmp_path):
    def save(heading, *columns):
        rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
        (path := tmp_path / "data.csv").write_text("\n".join([heading, *rows]))
        return path

    return save


@pytest.mark.parametrize("digits", [0, 6])
def test_samples_on_a_rail_get_a_note_whose_advice_masks_them(digits, saved):
    values = np.clip(WAVE, -20, 290.25).round(digits + 2)
    path = saved("t,y", range(400), values)
    (note,) = read_samples(path).notes
    assert f"{np.sum((WAVE < -20) | (WAVE > 290.25))} samples on a rail" in note
    marks = [word.removeprefix("--missing=") for word in note.split() if "--missing" in word]
    masked = read_samples(path, missing=marks)
    np.testing.assert_array_equal(masked.mask[0], (WAVE > -20) & (WAVE < 290.25))
    assert not masked.notes


@pytest.mark.parametrize(
    "values",
    [WAVE.round(), (WAVE / 30).round(), np.sign(WAVE - 160), np.arange(400) % 12, WAVE * 0],
    ids=["rounded", "coarse", "square", "sawtooth", "constant"],
)
def test_repeated_extremes_alone_are_no_rail(values, saved):
    assert not read_samples(saved("t,y", range(400), values)).notes


@pytest.mark.parametrize("mark", ["0", "0.0", "3"])
def test_a_mark_leaves_the_time_column_alone(mark, saved):
    found = read_samples(saved("t,y", range(6), [float(mark), 5, 1, 7, mark, 2]), missing=[mark])
    assert (found.start_time, found.step) == (0, 1)
    assert found.mask[0].tolist() == [False, True, True, True, False, True]


def test_a_mark_leaves_the_parts_of_a_date_alone(saved):
    hours = np.arange(30)
    columns = [2024] * 30, [5] * 30, 1 + hours // 24, hours % 24, hours * 7 % 5
    found = read_samples(saved("year,month,day,hour,y", *columns), missing=["0"])
    assert (found.step, found.missing, found.values.shape) == (3600, (6,), (1, 30))


def test_a_row_that_is_all_marks_is_a_gap(saved):
    times = [*range(10), -999, *range(11, 30)]
    values = [-999 if t < 0 else t * 7 % 5 for t in times]
    assert read_samples(saved("t,y", times, values), missing=["-999"]).missing == (1,)


@pytest.mark.parametrize("as_text", [False, True])
def test_infinity_can_be_named_as_missing(as_text, saved, tmp_path):
    values = np.where(np.arange(400) == 7, np.inf, WAVE)
    np.save(tmp_path / "data.npy", values)
    path = saved("y", values) if as_text else tmp_path / "data.npy"
    assert np.flatnonzero(~read_samples(path, missing=["inf"]).mask[0]).tolist() == [7]


@pytest.mark.parametrize("filler", ["99.00", "-99", "99.9", "999", "-9.99"])
@pytest.mark.parametrize("count", [3, 350, 400])
def test_a_row_of_nines_gets_a_note_whose_advice_masks_it(filler, count, saved):
    heights = [filler] * count + [f"{x / 100 + 1:.2f}" for x in WAVE[count:]]
    path = saved("t,y,other", range(400), heights, WAVE)
    (note,) = read_samples(path).notes
    masked = read_samples(path, missing=[note.partition("--missing=")[2]])
    assert masked.missing == (count, 0)


def test_a_measurement_that_reaches_99_gets_no_note(saved):
    humidity = np.round(60 + 39 * np.cos(0.7 * np.arange(40)))
    assert not read_samples(saved("t,y", range(40), humidity)).notes
