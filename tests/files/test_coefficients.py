import numpy as np
import pytest

from nhfs_jax import files

VALUES = np.array([0.5 - 1.5j, -2 + 0.25j, 1e-3j, 4])
INDICES = [3, -1, 0, 7]
BODY = "3,0.5,-1.5\n-1,-2,0.25\n0,0,1e-3\n7,4,0\n"


@pytest.fixture
def read(saved):
    return lambda content, **options: files.read_coefficients(saved(content), **options)


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        "index,real,imaginary\n" + BODY,
        ("n;Re(c);Im(c)\n" + BODY.replace(",", ";").replace(".", ",")).encode("utf-16"),
        "IMAG,abs,Real,K\n-1.5,1.6,0.5,3\n0.25,2,-2,-1\n1e-3,0,0,0\n0,4,4,7\n",
        "n,c\n3,0.5-1.5i\n-1,-2 + 0.25I\n0,1e-3i\n7,4\n",
        "3 (0.5-1.5j)\n-1 (-2+0.25j)\n0 0.001j\n7 (4+0j)\n",
        "3  0.5 - 1.5i\n-1  -2 + 0.25i\n0  0 + 0.001i\n7  4 + 0i\n",
        "3;0,5+-1,5i\n-1;-2+0,25i\n0;0,001i\n7;4\n",
        "n,re,im\n" + BODY + "8,NA,NA\n",
        np.c_[INDICES, VALUES.real, VALUES.imag],
        {"values": VALUES, "indices": INDICES},
        {"n": INDICES, "imag": VALUES.imag, "real": VALUES.real},
    ],
    ids=lambda content: "",
)
def test_ways_to_write_one_signal(read, content):
    found = read(content)
    assert (found.values.tolist(), found.indices.tolist()) == ([VALUES.tolist()], INDICES)


def test_several_signals_pair_up_by_name(read):
    text = "n,a_re,b_re,b_im,a_im\n1,1,2,3,4\n2,5,6,7,8\n"
    found = read(text)
    assert found.names == ("a", "b")
    assert found.values.tolist() == [[1 + 4j, 5 + 8j], [2 + 3j, 6 + 7j]]
    for key in ("b", "b_im", 3):
        assert read(text, columns=[key]).values.tolist() == [[2 + 3j, 6 + 7j]]


@pytest.mark.parametrize("content", [VALUES, "re,im\n0.5,-1.5\n-2,0.25\n0,1e-3\n4,0\n"])
def test_indices_default_to_one_upwards(read, content):
    found = read(content)
    assert (found.values.tolist(), found.indices.tolist()) == ([VALUES.tolist()], [1, 2, 3, 4])
    assert "1 to 4" in found.notes[-1]


def test_a_batch_keeps_its_precision_period_and_flaws(read):
    batch = np.tile(VALUES, (2, 3, 1)).astype(np.complex64)
    batch[0, 1, 2] = np.nan
    found = read({"c": batch, "period": 4})
    np.testing.assert_array_equal(found.values, batch.reshape(6, 4), strict=True)
    assert found.period == 4
    assert "'c 2' at index 3" in found.notes[-1]
    assert read(batch, columns=[6]).names == ("signal 6",)


def test_parts_of_a_batch_in_two_arrays(read):
    batch = np.outer([1, 2], VALUES)
    assert read({"real": batch.real, "imag": batch.imag}).values.tolist() == batch.tolist()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (BODY.replace("7,", "3,"), "the index 3 in row 4"),
        (BODY.replace("7,", "7.5,"), "row 4 of column 1 is 7.5"),
        (BODY.replace("7,", "1e30,"), "row 4"),
        (BODY.replace("0.25", "oops"), "'oops' in row 2"),
        ("n,magnitude,phase\n" + BODY, "not a real or imaginary part"),
        ("n,real\n1,0.5\n2,0.25\n", "no imaginary part"),
        ("1,0.5\n2,0.25\n", "do not pair up"),
        ({"values": VALUES, "indices": [1, 2]}, "differ in length"),
        (b"RIFF\0\0\0\0WAVE", "leave out --period"),
    ],
)
def test_flaws_are_named(refusal, content, expected):
    assert expected in refusal(content)
