import jax
import numpy as np
import pytest

import nhfs_jax as nhfs

TRUTH = nhfs.Signal([[1.0, 0.5], [2.0, 1.0]], [-7.3, 9.1], 1.0, nhfs.Kind.EXP, 1 - 2j, [2.0, 0.5])
DATA = nhfs.Samples(TRUTH(np.arange(48) / 48), 1 / 48)


def refine(data):
    return nhfs.refine(TRUTH, data, shared=True)


@pytest.fixture(scope="module")
def study():
    return nhfs.monte_carlo(jax.random.key(0), TRUTH, DATA, [0.01, 0.03], 400, refine, shared=True)


def test_every_parameter_of_every_channel_meets_its_bound(study):
    assert study.hits.tolist() == [400, 400]
    amplitude, frequency, phase = study.rmse
    for name, rmse in zip(
        ("amplitude", "frequency", "phase", "decay"),
        (amplitude, frequency, phase, study.rmse.decay),
        strict=True,
    ):
        assert rmse.shape == (2, 2, 2)
        np.testing.assert_allclose(rmse, getattr(study.bound, name), rtol=0.15)


def test_new_columns_go_last(study):
    table = study.table()
    assert [name for name in table if not name.startswith("doubt_")][-6:] == [
        "decay",
        "decay_rmse",
        "decay_bias",
        "decay_bound",
        "decay_rmse_all",
        "channel",
    ]
    assert table["channel"].tolist() == [1, 1, 2, 2] * 2
    assert table["amplitude"].tolist() == [1, 0.5, 2, 1] * 2
    assert table["decay_rmse"][5] == study.rmse.decay[1, 0, 1]


def test_it_is_stored_whole(study, tmp_path):
    study.save(tmp_path / "study.json")
    loaded = nhfs.Study.load(tmp_path / "study.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(study)
    for found, expected in zip(jax.tree.leaves(loaded), jax.tree.leaves(study), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
