import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import nhfs_jax as nhfs
from nhfs_jax import Kind

SIGNAL = nhfs.Signal(
    [[1.0, 2.0, 3.0], [4.0, 5.0, 0.0]],
    [[5.0, 7.0, 7.3], [7.1, 5.0, 0.0]],
    0.5,
    [[Kind.COS] * 3, [Kind.COS, Kind.COSH, Kind.EMPTY]],
    decay=[0.1, 0.2, 0.3],
)
FIT = nhfs.Fit(SIGNAL, np.array([3, 2]), np.array([0, 1]), np.array([0.1, 0.2]))


@pytest.mark.parametrize("way", [lambda f: f, jax.jit])
def test_the_closest_pairs_are_made_first_and_no_term_is_used_twice(way):
    found = way(nhfs.Fit.matched)(FIT, np.array([6.9, 7.02, 5.1, 0.1]), 0.5)
    np.testing.assert_array_equal(found.signal.amplitude, [[3, 2, 1, 0], [0, 4, 0, 0]])
    np.testing.assert_array_equal(found.signal.decay, [[0.3, 0.2, 0.1, 0], [0, 0.1, 0, 0]])
    np.testing.assert_array_equal(found.signal.kind, [[1, 1, 1, 0], [0, 1, 0, 0]])
    assert (found.num_terms.tolist(), found.status.tolist()) == ([3, 1], [0, 1])


def test_each_signal_and_slot_may_have_its_own_frequency_and_reach():
    found = FIT.matched([[5.2, 7.2], [7.2, 7.4]], [0.05, 0.4])
    np.testing.assert_array_equal(found.signal.frequency, [[0, 7.3], [0, 7.1]])
    with pytest.raises(ValueError, match="frequencies has shape"):
        FIT.matched(np.ones((3, 2)), 1)
    with pytest.raises(ValueError, match="within"):
        FIT.matched([1], -1)


def test_tables_show_a_term_after_an_empty_slot():
    found = FIT.matched([3.0, 7.0], 0.2)
    assert (found.table()["term"].tolist(), found.table()["amplitude"].tolist()) == ([2, 2], [2, 4])
    assert "7.1" in str(found[1])


def test_gradients_pass_through_params_and_matching():
    def total(params):
        fit = nhfs.Fit(SIGNAL.with_params(params), FIT.num_terms, FIT.status, FIT.residual)
        return (fit.matched([7.0], 0.2).signal.amplitude ** 2).sum()

    gradient = jax.grad(total)(SIGNAL.params)
    np.testing.assert_array_equal(gradient["amplitude"], [[0, 4, 0], [8, 0, 0]])


def test_params_flatten_and_are_carried_by_a_scan():
    flat, restore = ravel_pytree(SIGNAL.params)
    assert (flat.shape, flat.dtype) == ((26,), np.float64)

    def doubled(params, _):
        return SIGNAL.with_params(params | {"amplitude": 2 * params["amplitude"]}).params, None

    found = SIGNAL.with_params(jax.lax.scan(doubled, restore(flat), length=2)[0])
    np.testing.assert_allclose(found([0.3]), 4 * SIGNAL([0.3]))
    with pytest.raises(ValueError, match="kind"):
        SIGNAL.with_params({"kind": 1})
