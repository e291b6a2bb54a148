"""Programs and files from every release keep working. Each folder here was written by one."""

import csv
import json
import pathlib
import shutil

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.cli import main
from nhfs_jax.files import InputError
from nhfs_jax.study import noise
from tests.releases import scenario

FIRST = pathlib.Path(__file__).with_name("0.1.0")
RELEASES = sorted(path.parent for path in FIRST.parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def command(monkeypatch, capsys):
    monkeypatch.setattr(main, "configure_jax", lambda: None)

    def output(*words):
        assert main.main(list(map(str, words))) == 0
        return capsys.readouterr().out

    return output


@pytest.fixture
def resumed(tmp_path):
    def run(release, stored, name, **changes):
        path = shutil.copy(release / f"checkpoint_{stored}.json", tmp_path / "checkpoint.json")
        return scenario.study(name, checkpoint=path, **changes)

    return run


def assert_holds(new, old):
    """`new` has all that `old` has, in the same order, and perhaps more fields at the end."""
    if isinstance(old, dict):
        assert list(new)[: len(old)] == list(old)
        for name in old:
            assert_holds(new[name], old[name])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-6)
    else:
        assert new == old


def rows(text):
    return list(csv.DictReader(text.splitlines(), quoting=csv.QUOTE_NONNUMERIC))


def assert_same_study(found, expected):
    assert found.completed.tolist() == expected.completed.tolist() == [100, 100]
    np.testing.assert_allclose(found.hits, expected.hits, atol=1)
    np.testing.assert_allclose(found.rmse, expected.rmse, rtol=0.02)


@each_release
def test_every_name_and_argument_stays(release):
    today = scenario.interface()
    for name, old in json.loads((release / "interface.json").read_text()).items():
        assert name in today
        if old is not None:
            assert today[name][: len(old)] == old, name
            assert all(default is not None for *_, default in today[name][len(old) :]), name


@each_release
def test_every_flag_and_its_short_forms_stay(release, command, capsys):
    def complaint(name, flag):
        assert main.main([name, f"{flag}=?"]) == 2
        return capsys.readouterr().err

    for name, old in json.loads((release / "flags.json").read_text()).items():
        assert {*old} <= scenario.flags_in(command(name, "--help"))
        for short in {flag[:end] for flag in old for end in range(3, len(flag))}:
            meant = [flag for flag in old if flag.startswith(short)]
            if len(meant) == 1:
                assert complaint(name, short) == complaint(name, meant[0])


@each_release
def test_the_commands_json_and_csv_keep_their_fields(release, command, tmp_path):
    scenario.write_recording(recording := tmp_path / "recording.csv")
    printed = json.loads(command("fit", recording, "--json"))
    assert_holds(printed, json.loads((release / "fit.json").read_text()))
    assert_holds(
        rows(command("fit", recording, "--out", "-")), rows((release / "fit.csv").read_text())
    )


@each_release
def test_a_stored_study_opens_whole(release, tmp_path):
    study = nhfs.Study.load(release / "study_default.json")
    study.to_csv(tmp_path / "table.csv")
    expected = rows((release / "study_default.csv").read_text())
    assert_holds(rows((tmp_path / "table.csv").read_text()), expected)
    jax.tree.map(np.testing.assert_array_equal, nhfs.Study.from_bytes(study.to_bytes()), study)


def test_a_checkpoint_opens_at_any_stage():
    study = nhfs.Study.load(FIRST / "checkpoint_toy.json")
    assert (study.trials, study.completed.tolist()) == (501, [100, 50])
    assert study.signal.frequency.tolist() == [7.3, 19.1]
    assert study.hits.tolist() == [81, 39]
    assert study.rmse.frequency[1, 0] == pytest.approx(0.039502491)


@each_release
@pytest.mark.parametrize("name", ["default", "verb"])
def test_a_half_finished_checkpoint_resumes(release, name, resumed):
    reports = []
    study = resumed(release, name, name, progress=reports.append)
    assert reports[0].completed.tolist() == [50, 50]
    assert_same_study(study, nhfs.Study.load(release / f"study_{name}.json"))


@pytest.mark.parametrize(
    ("name", "unknown"), [("laplace", "noise function"), ("own_solver", "solver")]
)
def test_an_old_fingerprint_resumes_with_a_warning(name, unknown, resumed, tmp_path):
    with pytest.warns(UserWarning, match=f"able to check the {unknown}, [^,]*fingerprint\\."):
        study = resumed(FIRST, name, name)
    assert_same_study(study, nhfs.Study.load(FIRST / f"study_{name}.json"))
    scenario.study(name, checkpoint=tmp_path / "checkpoint.json")  # it can be checked from now on


@pytest.mark.parametrize(
    ("stored", "name", "changes", "differing"),
    [
        ("laplace", "default", {}, "noise function"),
        ("default", "default", {"noise_fn": noise.uniform}, "noise function"),
        ("own_solver", "default", {}, "solver"),
        ("default", "own_solver", {}, "solver"),
    ],
)
def test_an_old_checkpoint_of_another_study_is_refused(resumed, stored, name, changes, differing):
    with pytest.raises(InputError, match=rf"differs in: {differing}\."):
        resumed(FIRST, stored, name, **changes)
