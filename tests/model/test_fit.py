import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax import Doubt, Status
from nhfs_jax.model.fit import status_of

SIGNAL = nhfs.Signal(np.ones((4, 1)), 1.0, 0.0)


@pytest.mark.parametrize("array", [np.array, jnp.array])
def test_a_fit_of_four_fields_takes_its_doubts_from_its_status(array):
    fit = nhfs.Fit(SIGNAL, array([1] * 4), array([0, 1, 2, 3]), array([0.0] * 4))
    expected = [0, Doubt.MISFIT_LEFT, Doubt.NOT_SETTLED, Doubt.INVALID_INPUT]
    assert [Doubt(x) for x in fit.doubts] == expected
    assert status_of(fit.doubts).tolist() == [0, 1, 2, 3]
    whole = dataclasses.replace(fit, doubts=array([0, 256, 2, 4]))
    assert jax.tree.structure(fit) == jax.tree.structure(whole)
    assert jax.jit(lambda x: x)(whole).doubts.tolist() == [0, 256, 2, 4]


def test_a_fit_of_four_fields_can_be_built_under_vmap_and_name_its_axes():
    def one(status):
        return nhfs.Fit(nhfs.Signal([1.0], 1.0, 0.0), status, status, 0.0)

    fit = jax.vmap(one, out_axes=nhfs.Fit(0, 0, 0, 0))(jnp.arange(4))
    assert fit.doubts.tolist() == [0, 1, 2, 4]
    assert jax.eval_shape(lambda: fit).doubts.shape == (4,)


@pytest.mark.parametrize(
    ("doubts", "status"),
    [
        (Doubt(0), Status.OK),
        (Doubt.RIVAL, Status.INCOMPLETE),
        (Doubt.NOT_WHITE | Doubt.OUTLIERS, Status.INCOMPLETE),
        (Doubt.NOT_WHITE | Doubt.UNRESOLVED, Status.NOT_CONVERGED),
        (Doubt.SLOTS_FULL | Doubt.NOT_SETTLED, Status.INCOMPLETE),
        (Doubt.SLOTS_FULL | Doubt.INVALID_INPUT, Status.INVALID_INPUT),
    ],
)
def test_the_gravest_doubt_names_the_status(doubts, status):
    assert Status(status_of(jnp.int32(int(doubts)))) is status


def test_each_doubt_has_its_own_remedy():
    assert len({doubt.message for doubt in Doubt}) == len(Doubt)
    assert [doubt for doubt in Doubt if "max_terms" in doubt.message] == [Doubt.SLOTS_FULL]
    both = (Doubt.NOT_WHITE | Doubt.OUTLIERS).message
    assert "white=False" in both
    assert "without_outliers" in both
