import dataclasses
import re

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


@pytest.fixture(params=[np.asarray, jnp.asarray])
def batch(request):
    """Shaped (3, 4), with the frequencies k + 1 and k + 20 in signal k, and no term in the last."""
    k = np.arange(12).reshape(3, 4)
    count = np.where(k < 11, 2, 0)
    kind = np.where(np.arange(3) < count[..., None], nhfs.Kind.COS, nhfs.Kind.EMPTY)
    signal = nhfs.Signal(1.0, k[..., None] + np.array([[[1.0, 20, 0]]]), 0.5, kind, 0.25)
    status = np.select([k == 5, k == 11], [1, 3])
    return jax.tree.map(request.param, nhfs.Fit(signal, count, status, 0.5 * k))


MASK = np.arange(12).reshape(3, 4) % 5 == 0


@pytest.mark.parametrize(
    "index",
    [1, -1, np.int64(2), slice(1, None), (1, 2), (..., 0), (None, 0), [2, 0], [], MASK, MASK[:, 0]],
    ids=str,
)
def test_an_index_picks_from_the_batch_axes_alone(batch, index):
    k, picked = np.arange(12.0).reshape(3, 4)[index], batch[index]
    assert (picked.batch_shape, picked.signal.phase.shape) == (k.shape, (*k.shape, 3))
    np.testing.assert_array_equal(picked.signal.frequency[..., 1], k + 20)
    np.testing.assert_array_equal(picked.residual, k / 2)


def test_an_index_may_be_traced(batch):
    assert jax.jit(lambda fit, i: fit[i, -1])(batch, 1).residual == 3.5
    assert jax.vmap(lambda i: batch[0, i])(jnp.arange(2)).residual.tolist() == [0, 0.5]
    assert batch[batch.status == 1].residual.tolist() == [2.5]


@pytest.mark.parametrize("index", [3, -4, (0, 4), (0, 0, 0), [0, 3], MASK[0], 1.0, "signal"])
def test_an_index_beyond_the_batch_is_refused(batch, index):
    with pytest.raises(IndexError):
        batch[index]


def test_one_signal_is_no_batch(batch):
    assert [float(fit.residual) for fit in batch[1]] == [2, 2.5, 3, 3.5]
    with pytest.raises(IndexError, match="one signal"):
        batch[0, 0][0]
    with pytest.raises(TypeError, match="one signal"):
        iter(batch[0, 0])


def test_a_fit_stays_one_object(batch):
    for fit in (batch, batch[0, 0], batch[:0]):
        assert fit and np.asarray(fit).shape == ()
        assert np.array([fit, fit]).shape == (2,)


def test_the_table_has_a_row_for_each_term_and_loses_no_signal(batch):
    table = batch.table()
    assert {(type(x), x.shape) for x in table.values()} == {(np.ndarray, (23,))}
    row, empty = ({name: x[k] for name, x in table.items()} for k in (11, -1))
    expected = {"signal": 5, "axis_0": 1, "axis_1": 1, "term": 2, "kind": "cos", "frequency": 25}
    expected |= {"status": "INCOMPLETE", "doubts": "MISFIT_LEFT", "offset": 0.25, "residual": 2.5}
    assert expected.items() <= row.items()
    assert (empty["signal"], empty["term"], empty["status"]) == (11, 0, "INVALID_INPUT")
    assert np.isnan([empty["frequency"], empty["offset"]]).all()
    assert batch[0, 1].table()["frequency"].tolist() == [2, 21]
    assert {len(x) for x in batch[:0].table().values()} == {0}


def test_the_table_takes_errors(batch):
    terms = np.asarray(batch.signal.frequency) / 100
    errors = nhfs.StandardErrors(terms, terms, terms, batch.residual)
    table = batch.table(errors)
    np.testing.assert_allclose(table["frequency_error"], table["frequency"] / 100)
    with pytest.raises(ValueError, match="errors has the shape"):
        batch[0].table(errors)


def test_a_large_batch_prints_its_ends_and_all_its_doubts(batch):
    text = str(batch)
    assert text.startswith("12 signals in a batch of shape (3, 4), 10 OK, 1 INCOMPLETE, 1 INVALID")
    assert re.findall(r"fit\[(\d), (\d)\]", text) == list(zip("000222", "012123", strict=True))
    assert "... 6 more" in text
    assert "MISFIT_LEFT: The misfit is above" in text


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"frequency": [4.0, 5.0]}, r"OK, 2 terms, residual 0.1\n.*\n +4 +0.25 +1 +0.5\n"),
        ({"frequency": [4, 4.00000002]}, r"4\.00000002 "),
        ({"kind": [nhfs.Kind.COS, nhfs.Kind.SINH]}, r"5 +1 +0.5 +sinh"),
        ({"kind": nhfs.Kind.EXP, "offset": 1 - 2j}, r"offset \(1\) \+ \(-2\) i"),
        ({"frequency": [0, 5], "phase": 0, "decay": [4, np.pi]}, r"4 +0.25 +pure decay\n.* 5\n"),
        (
            {"frequency": [1e-7, 5], "amplitude": [1e7, 1], "phase": -np.pi / 2, "offset": 3},
            r"trend: slope 6.283 .* level 3 at",
        ),
    ],
)
def test_each_kind_of_term_prints(terms, expected):
    signal = nhfs.Signal(**{"amplitude": 1.0, "frequency": [4.0, 5.0], "phase": 0.5} | terms)
    assert re.search(expected, str(nhfs.Fit(signal, 2, 0, 0.1)))


def test_a_fit_without_numbers_prints_its_leaves(batch):
    texts = [str(jax.eval_shape(lambda: batch)), str(nhfs.Fit(0, 0, 0, 0))]
    jax.jit(lambda fit: texts.append(str(fit)))(batch)
    assert [text[:11] for text in texts] == ["Fit(signal="] * 3
    with pytest.raises(TypeError, match=r"outside jax\.jit"):
        jax.jit(nhfs.Fit.table)(batch)
