import csv
import dataclasses
import functools
import json
import re
import shutil

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.files import InputError
from nhfs_jax.study import noise, storage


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


def test_checking_a_solver_again_compiles_nothing(toy, unfinished, caplog):
    with jax.log_compiles():
        toy.run(checkpoint=unfinished, batch_size=50)
    assert "Compiling" not in caplog.text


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
        (lambda x: re.sub(rb'"version": \d+', b'"version": 99', x), "version 99.*upgrade"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_left_alone(toy, unfinished, damage, message):
    content = damage(unfinished.read_bytes())
    unfinished.write_bytes(content)
    with pytest.raises(InputError, match=f"{re.escape(str(unfinished))}.*{message}"):
        toy.run(checkpoint=unfinished)
    assert unfinished.read_bytes() == content


def test_a_study_with_fewer_kinds_of_doubt_opens(unfinished):
    fields = storage.decode(unfinished.read_bytes(), "")
    fields["tally"]["doubt_counts"] = [[7] * 13 for _ in fields["noise"]]
    counts = nhfs.Study.from_bytes(storage.encode(fields)).doubt_counts
    assert (counts[nhfs.Doubt.RIVAL][0], counts[nhfs.Doubt.EXTRA_SCATTER][0]) == (7, 0)


def test_an_unusable_path_fails_before_any_trial(toy, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        toy.run(checkpoint=tmp_path / "absent" / "file", progress=pytest.fail)
    with pytest.raises(InputError, match="must be a file"):
        toy.run(checkpoint=tmp_path, progress=pytest.fail)


def test_a_noise_function_is_known_by_what_it_returns(toy, tmp_path):
    def scaled(scale):
        return lambda key, clean, level: scale * noise.laplace(key, clean, level)

    run = functools.partial(toy.run, checkpoint=tmp_path / "kept", noise=[1e-9, 1e-8])
    first = run(noise_fn=scaled(1.0))
    respelled = run(noise_fn=jax.jit(lambda *given: noise.laplace(*given) / 3 * 3))
    np.testing.assert_array_equal(respelled.rmse, first.rmse)
    for other in (scaled(10.0), scaled(1.001), scaled(-1.0), noise.uniform, None):
        with pytest.raises(InputError, match=r"differs in: noise function\."):
            run(noise_fn=other)


def test_our_noise_functions_are_told_apart(toy, tmp_path):
    toy.run(checkpoint=tmp_path / "kept", noise_fn=noise.laplace)
    with pytest.raises(InputError, match=r"differs in: noise function\."):
        toy.run(checkpoint=tmp_path / "kept", noise_fn=noise.uniform)


def test_a_solver_is_known_by_what_it_returns(toy, unfinished, expected, assert_same):
    def with_status(where):
        def solver(data):
            fit = toy.on_host(data)
            return dataclasses.replace(fit, status=where(np.asarray(data.values)).astype(int))

        return solver

    def misfit(values):
        return (values - toy.CLEAN)[:, 0]

    at_high_noise = with_status(lambda values: np.std(values - toy.CLEAN, axis=1) > 0.05)
    for other in (functools.partial(toy.linear, gain=3.01), at_high_noise):
        with pytest.raises(InputError, match=r"differs in: solver\."):
            toy.run(checkpoint=unfinished, solver=other)
    with pytest.warns(UserWarning, match=r"the solver, which now differs on \d of 64"):
        rarely = with_status(lambda values: misfit(values) > 0.12)
        toy.run(checkpoint=shutil.copy(unfinished, f"{unfinished}.copy"), solver=rarely)
    assert_same(toy.run(checkpoint=unfinished, solver=toy.on_host), expected)


def test_a_solver_for_one_batch_size_can_be_checked_too(toy, unfinished, expected, assert_same):
    def solver(data):
        return toy.linear(data.with_values(data.values + np.zeros((501, 64))))

    assert_same(toy.run(checkpoint=unfinished, solver=solver), expected)


def test_a_solver_with_its_own_randomness_resumes_with_a_warning(toy, tmp_path, rng):
    def solver(data):
        return toy.linear(data.with_values(data.values + rng.normal(0, 0.01, data.values.shape)))

    toy.run(checkpoint=tmp_path / "kept", solver=solver)
    with pytest.warns(UserWarning, match="the solver, which does not repeat"):
        toy.run(checkpoint=tmp_path / "kept", solver=solver)
