import jax
import numpy as np
import pytest

import nhfs_jax as nhfs

VALUES, TIMES = np.ones((2, 5)), np.array([3.0, 1, 2, 7, 4])


def test_arguments_broadcast_and_survive_a_rebuild():
    data = nhfs.Series(VALUES, 100 + TIMES, sigma=[[1], [2]], origin=[100, 101])
    assert data.times.tolist() == [(100 + TIMES).tolist()] * 2
    second = jax.tree.map(lambda x: x[1], data)
    assert (second.times - second.origin).tolist() == (TIMES - 1).tolist()
    assert (second.sigma.tolist(), second.window) == ([2] * 5, 6)
    assert data.with_values(np.zeros((3, 2, 5))).elapsed.shape == (3, 2, 5)


def test_whole_numbers_are_subtracted_exactly():
    start = 1_700_000_000_123_456_789
    data = nhfs.Series(VALUES, start + TIMES.astype(np.int64), origin=start)
    assert data.elapsed[0].tolist() == TIMES.tolist()


def test_the_default_band_ends_at_the_nyquist_frequency_of_the_short_intervals(rng):
    assert nhfs.Series(np.ones(50), 0.25 * rng.permutation(50)).default_band == (0, 2)
    assert nhfs.Series(np.ones(50, complex), 0.25 * np.arange(50)).default_band == (-2, 2)
    nights = (np.arange(20)[:, None] + [0, 0.01, 0.01, 0.03]).ravel()
    assert nhfs.Series(np.ones(80), nights).default_band[1] == pytest.approx(50)
    twins = np.repeat(np.arange(9.0), 2) + np.tile([0, 1e-12], 9)
    assert nhfs.Series(np.ones(18), twins).default_band[1] == pytest.approx(2**18 / 8)


def test_masked_entries_may_hold_anything():
    times = np.ma.masked_invalid([1, np.nan, 2, 3, 4])
    data = nhfs.Series(VALUES, times, [True] * 4 + [False], [1, 1, 1, 1, -1])
    assert (data.mask[0].tolist(), data.window[0]) == ([True, False, True, True, False], 2)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"times": TIMES[:4]}, "times"),
        ({"times": TIMES * np.inf}, "times"),
        ({"times": TIMES + 1e15}, "origin"),
        ({"times": TIMES.astype("M8[D]")}, "times"),
        ({"sigma": TIMES - 1}, "sigma"),
        ({"sigma": np.ones(3)}, "sigma"),
        ({"mask": np.ones(3)}, "mask"),
        ({"origin": np.nan}, "origin"),
        ({"origin": np.ones(3)}, "origin"),
        ({"span": 5}, "span"),
        ({"span": [7, 8]}, "span"),
    ],
)
def test_a_mistake_is_named(changes, named):
    with pytest.raises(ValueError, match=named):
        nhfs.Series(VALUES, **{"times": TIMES} | changes)
