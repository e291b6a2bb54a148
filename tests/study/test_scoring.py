import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.study.scoring import Target, score

EMPTY, COS, COSH, SINH = (int(nhfs.Kind[x]) for x in ("EMPTY", "COS", "COSH", "SINH"))
NOTHING = (0, 0, 0, EMPTY)
TRUE = [(-2.0, 0.1, 0.5, COSH), (1.0, 5.0, 6.2, COS), (3.0, 5.1, 1.0, COS)]
GROWTH, LOW, HIGH = TRUE


@pytest.mark.parametrize(
    ("found", "hit", "errors"),
    [
        ([LOW, HIGH, GROWTH, NOTHING], 1, {}),
        ([NOTHING, HIGH, GROWTH, LOW], 1, {}),
        ([(1, 5, 0.1, COS), HIGH, GROWTH, NOTHING], 1, {(2, 1): 0.1 + 2 * np.pi - 6.2}),
        ([LOW, HIGH, (-2, 0.1, 7.5, COSH), NOTHING], 1, {(2, 0): 7}),
        ([LOW, (-3, -5.1, np.pi - 1, COS), GROWTH, NOTHING], 1, {}),
        # Both are nearest to the first true cosine, but each stands for its own.
        ([LOW, (3, 5.02, 1, COS), GROWTH, NOTHING], 1, {(1, 2): -0.08}),
        ([LOW, (3, 5.31, 1, COS), GROWTH, NOTHING], 0, {(1, 2): 0.21}),
        ([LOW, HIGH, (-2, 0.1, 0.5, SINH), NOTHING], 0, {}),
        ([(9, 2, 0, COS), LOW, HIGH, GROWTH], 0, {}),
        (
            [LOW, (np.nan, 5.1, 1, COS), GROWTH, NOTHING],
            0,
            {(0, 2): -2, (1, 2): -0.1, (2, 2): 5.2 - 2 * np.pi},
        ),
    ],
)
def test_one_trial(toy, found, hit, errors):
    tally = scored(toy, found)
    wanted = np.zeros((3, 3))
    for place, error in errors.items():
        wanted[place] = error
    assert tally.hits == hit
    np.testing.assert_allclose(tally.hit_mean, hit * wanted, atol=1e-14)
    np.testing.assert_allclose(tally.all_squares, wanted**2, atol=1e-14)


def test_finding_nothing_is_an_error_the_size_of_the_term(toy):
    tally = scored(toy, [NOTHING] * 4, status=3)
    np.testing.assert_allclose(tally.all_squares[:2], [[4, 1, 9], [0.01, 25, 26.01]])
    assert tally.status_counts.tolist() == [0, 0, 0, 1]
    assert tally.term_counts.tolist() == [1, 0, 0, 0, 0]


def scored(toy, found, status=0):
    target = Target(nhfs.Signal(*np.array(TRUE).T), np.full(3, 0.2), np.ones((3, 3)))
    fit = toy.as_fit(*np.array([found, [NOTHING] * 4], float).transpose(2, 0, 1), status=status)
    return jax.jit(score)(target, fit, np.array([True, False]))
