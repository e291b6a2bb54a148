import dataclasses
import pathlib

import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs
from nhfs_jax import Doubt, Status
from nhfs_jax.model.fit import status_of
from tests.study import toy

BOTH = Doubt.NOT_WHITE | Doubt.RIVAL


def doubting(data):
    """It doubts the trials whose first sample is too high."""
    doubts = jnp.where(data.values[:, 0] > toy.CLEAN[0], int(BOTH), 0)
    return dataclasses.replace(toy.linear(data), status=status_of(doubts), doubts=doubts)


def test_doubts_are_counted_stored_and_tabled():
    study = nhfs.Study.from_bytes(toy.run(solver=doubting, batch_size=50).to_bytes())
    doubted = study.status_counts[:, Status.INCOMPLETE]
    np.testing.assert_allclose(doubted, 250, atol=45)
    for doubt, counts in study.doubt_counts.items():
        np.testing.assert_array_equal(counts, doubted * (doubt in BOTH))
    table = study.table()
    assert list(table)[-len(Doubt) :] == [f"doubt_{doubt.name.lower()}" for doubt in Doubt]
    np.testing.assert_array_equal(table["doubt_rival"], np.repeat(doubted, 2))
    assert f"RIVAL {doubted.sum()}" in str(study)


def test_a_replaced_status_overrules_the_doubts():
    def overruling(data):
        fit = doubting(data)
        return dataclasses.replace(fit, status=jnp.full_like(fit.status, 2))

    counts = toy.run(solver=overruling).doubt_counts
    assert (counts[Doubt.NOT_SETTLED].tolist(), counts[Doubt.RIVAL].tolist()) == (
        [501] * 2,
        [0] * 2,
    )


def test_a_study_stored_without_doubts_takes_them_from_its_statuses():
    for path in pathlib.Path(__file__).parents[1].glob("releases/0.1.0/study_*.json"):
        study = nhfs.Study.load(path)
        np.testing.assert_array_equal(
            sum(study.doubt_counts.values()), study.completed - study.status_counts[:, Status.OK]
        )
