import csv
import dataclasses
import functools
import json
import pathlib
import re

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.files import InputError
from nhfs_jax.study.fingerprint import Program


def stop_at(count):
    def progress(study):
        if study.completed.sum() >= count:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def unfinished(toy, tmp_path):
    path = tmp_path / "checkpoint.json"
    with pytest.raises(KeyboardInterrupt):
        toy.run(checkpoint=path, batch_size=50, progress=stop_at(150))
    return path


def test_saving_keeps_every_digit(expected, tmp_path):
    study = dataclasses.replace(
        expected, bound=expected.bound._replace(phase=np.full((2, 2), np.inf))
    )
    study.save(tmp_path / "study")
    jax.tree.map(np.testing.assert_array_equal, nhfs.Study.load(tmp_path / "study"), study)
    json.loads((tmp_path / "study").read_text(), parse_constant=pytest.fail)


def test_a_version_1_checkpoint_opens():
    """Never write this file again: it stands for those that users have."""
    study = nhfs.Study.load(pathlib.Path(__file__).with_name("version_1.json"))
    assert (study.trials, study.completed.tolist()) == (501, [100, 50])
    assert study.signal.frequency.tolist() == [7.3, 19.1]
    assert study.hits.tolist() == [81, 39]
    assert study.rmse.frequency[1, 0] == pytest.approx(0.039502491)


def test_the_table_has_a_row_for_each_level_and_term(expected, tmp_path):
    expected.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [(row["noise"], row["frequency"]) for row in rows] == [
        (level, frequency) for level in ("0.01", "0.1") for frequency in ("7.3", "19.1")
    ]
    assert float(rows[2]["phase_rmse"]) == expected.rmse.phase[1, 0]
    assert float(rows[1]["hit_rate"]) == expected.hit_rate[0]
    assert (rows[3]["kind"], rows[3]["status_ok"], rows[3]["found_2_terms"]) == (
        "cos",
        *["501"] * 2,
    )


def test_an_interrupted_study_resumes_with_any_batch_size(toy, unfinished, expected, assert_same):
    assert nhfs.Study.load(unfinished).completed.tolist() == [100, 50]
    reports = []
    assert_same(toy.run(checkpoint=unfinished, progress=reports.append), expected)
    assert [x.completed.sum() for x in reports] == [150, 601, 1002]
    assert_same(toy.run(checkpoint=unfinished, progress=reports.append), expected)
    assert len(reports) == 4


def test_another_study_is_refused_and_left_alone(toy, unfinished):
    before = unfinished.read_bytes()
    for name, changes in {
        "key": {"key": jax.random.key(1)},
        "signal": {"signal": nhfs.Signal(*(toy.TRUTH + 1e-9))},
        "data": {"data": nhfs.Samples(toy.CLEAN + 1e-9, 0.01)},
        "noise levels": {"noise": [0.01, 0.2]},
        "number of trials": {"trials": 502},
        "solver": {"solver": functools.partial(toy.linear, gain=2.0)},
        "noise function": {"noise_fn": lambda key, clean, level: level * clean},
    }.items():
        with pytest.raises(InputError, match=rf"checkpoint.json' belongs to .* in: {name}\."):
            toy.run(checkpoint=unfinished, **changes)
    assert unfinished.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda x: b"", "damaged"),
        (lambda x: x[: len(x) // 2], "damaged"),
        (lambda x: b"\x80\x04\xff" + x, "damaged"),
        (lambda x: b"[" * 10**5, "damaged"),
        (lambda x: x.replace(b'"hits": [', b'"hits": [1'), "checksum"),
        (lambda x: x.replace(b'"version": 1', b'"version": 2'), "version 2.*upgrade"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_left_alone(toy, unfinished, damage, message):
    content = damage(unfinished.read_bytes())
    unfinished.write_bytes(content)
    with pytest.raises(InputError, match=f"{re.escape(str(unfinished))}.*{message}"):
        toy.run(checkpoint=unfinished)
    assert unfinished.read_bytes() == content


def test_an_unusable_path_fails_before_any_trial(toy, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        toy.run(checkpoint=tmp_path / "absent" / "file", progress=pytest.fail)
    with pytest.raises(InputError, match="must be a file"):
        toy.run(checkpoint=tmp_path, progress=pytest.fail)


@dataclasses.dataclass
class Scaler:
    factor: object

    def __call__(self, x):
        return np.asarray(x) * self.factor


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda x: k * x,
        lambda k: functools.partial(lambda x, scale: scale * x, scale=k),
        lambda k: jax.jit(lambda x: x + np.where(np.arange(5000) == 2500, k, 0.0)),
        lambda k: lambda x: jax.lax.fori_loop(0, int(k), lambda _, y: jax.nn.relu(y), x),
        lambda k: lambda x: jax.pure_callback(lambda y: k * y, x, x),
        lambda k: lambda x: k * np.asarray(x),
        lambda k: (lambda x: np.sin(x)) if k == 2 else (lambda x: np.cos(x)),
        lambda k: functools.partial(np.percentile, q=k),
        lambda k: Scaler({"nested": [k]}),
        lambda k: Scaler(k).__call__,
    ],
)
def test_functions_are_told_apart_by_what_they_do(make):
    functions = [make(k) for k in (2.0, 2.0, 3.0)]
    first, same, other = (
        Program.of(f, lambda x, f=f: f(x), np.zeros(5000)).digest for f in functions
    )
    assert first == same != other
