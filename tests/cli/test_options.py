"""Options reach the readers and the library, shown without compiling a fit for each."""

import functools

import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax import files
from nhfs_jax.cli.fit.even_batch import EvenBatch


class Reached(Exception):
    pass


@pytest.fixture
def estimated(command, monkeypatch, tmp_path):
    """Return the arguments with which `estimate` is called."""

    @functools.wraps(nhfs.estimate)
    def stop(data, max_terms, num_terms, noise, **others):
        raise Reached(data, max_terms, num_terms, noise)

    def arguments(content, options):
        (tmp_path / "data").write_bytes(content)
        with pytest.raises(Reached) as caught:
            command("fit", "data", *options.split())
        return caught.value.args

    monkeypatch.setattr(nhfs, "estimate", stop)
    return arguments


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", (8, None, None)),
        ("--max-terms 3 --noise 0.5", (3, None, 0.5)),
        ("--terms 2", (8, 2, None)),
        ("--terms 12", (12, 12, None)),
    ],
)
def test_method_options(estimated, options, expected):
    data, *given = estimated(b"3\n1\n4\n1\n", options)
    assert (tuple(given[:3]), data.mask) == (expected, None)


@pytest.mark.parametrize(
    ("content", "options", "values", "step"),
    [
        (b"9\n3\n1\n4\n", "--skip-rows 1", [3, 1, 4], 1),
        (b"0:3\n2:1\n4:4\n", "--delimiter :", [3, 1, 4], 2),
        (b"3,5\n1,5\n4,5\n", "--decimal ,", [3.5, 1.5, 4.5], 1),
        (b"01/01/2024,3\n01/02/2024,1\n01/03/2024,4\n", "--date-order mdy", [3, 1, 4], 86400),
        ("ч,y\n3,5\n1,9\n4,2\n".encode("cp1251"), "--encoding cp1251 --column ч", [3, 1, 4], 1),
        (b"3\n-999\nbad\n4\n", "--missing -999 --missing bad", [3, None, None, 4], 1),
        (b"3\n1\n\n4\n1\n", "--empty-rows missing", [3, 1, None, 4, 1], 1),
        (b"3,1,4\n", "--layout rows", [3, 1, 4], 1),
        (b"2\n4\n6\n", "--time none", [2, 4, 6], 1),
        (b"a,b,y\n0,0,3\n1,5,1\n2,10,4\n", "--time b", [3, 1, 4], 5),
    ],
)
def test_reading_options(estimated, content, options, values, step):
    data = estimated(content, options)[0]
    missing = False if data.mask is None else ~np.asarray(data.mask)
    assert (np.ma.array(data.values, mask=missing).tolist(), data.step) == ([values], step)


def test_coefficients_are_estimated_unless_they_are_called_exact(estimated):
    data = estimated(b"n,c\n3,1-2i\n1,0.5j\n", "--period 2.5")[0]
    assert (data.values.tolist(), data.indices.tolist()) == ([[1 - 2j, 0.5j]], [3, 1])
    assert data.period == 2.5


def test_windows_inside_a_gap_are_left_out_with_a_note(tmp_path):
    values = np.stack([np.arange(20.0) ** 2, np.arange(20.0) ** 3])
    values[0, 4:11] = values[1, 19] = np.nan
    np.save(tmp_path / "gaps.npy", values)
    batch = EvenBatch.windows(files.read_samples(tmp_path / "gaps.npy", time="none"), 5, 5, False)
    assert [batch.start(k) for k in range(len(batch))] == [0, 10, 15, 0, 5, 10, 15]
    assert batch.missing.tolist() == [1, 1, 0, 0, 0, 0, 1]
    assert "1 window with no observed sample" in batch.notes[-1]
    assert batch.data(np.array([4])).values.tolist() == [[125, 216, 343, 512, 729]]
