import doctest
import importlib
import pathlib
import re
import runpy
import shutil
import sys

import jax
import pytest

import nhfs_jax
from nhfs_jax.cli import main

ROOT = pathlib.Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


@pytest.fixture(autouse=True)
def _default_promotion():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def assert_reads_alike(printed, shown):
    """But for spaces, and for the last digits, which differ between machines."""
    assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split()
    found, expected = (list(map(float, NUMBER.findall(x))) for x in (printed, shown))
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(x, marks=pytest.mark.slow) for x in PAGES[1:])],
    ids=lambda page: page.name,
)
def test_examples_print_what_is_shown_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    text, names = page.read_text("utf-8"), {}
    for skipped, code, shown in BLOCK.findall(text):
        if not skipped:
            exec(compile(code, page.name, "exec"), names)
            assert_reads_alike(capsys.readouterr().out, shown)
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_readmes_command_prints_what_is_shown(capsys, monkeypatch):
    monkeypatch.setattr(main, "configure_jax", lambda: None)
    assert main.main(["fit", str(ROOT / "examples" / "recording.csv")]) == 0
    shown = re.search(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1]
    assert shown in capsys.readouterr().out


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: nhfs_jax\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.M)
    assert set(listed) >= set(nhfs_jax.__all__)
    assert all(getattr(nhfs_jax, name).__doc__ for name in nhfs_jax.__all__)


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.slow
def test_the_example_study_crosses_the_threshold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = run_example("noise_study.py", monkeypatch, "100")["study"]
    assert study.hit_rate[0] > 0.95
    assert study.hit_rate[-1] < 0.2
    assert (tmp_path / "threshold.png").exists()


@pytest.mark.slow
def test_in_the_example_sweep_esprit_never_clearly_resolves_more(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run_example("threshold.py", monkeypatch, "12")["result"]
    mean, interval = result.difference("resolved", "estimate", "ESPRIT")
    assert mean.mean() > 0.03
    assert interval[..., 1].min() >= 0
    assert result.mean["resolved"][:, -1, -1].tolist() == [1, 1, 1]
    assert (tmp_path / "threshold.png").exists()


@pytest.mark.slow
def test_the_example_batch_is_found(monkeypatch):
    with jax.enable_x64(False):
        assert run_example("batch.py", monkeypatch, "200")["right"].mean() > 0.97


@pytest.mark.slow
def test_the_example_pipeline_learns_the_inverse_of_its_sensor(monkeypatch):
    # artanh(x / 4) · 4 = x + x³ / 48 + ...
    assert run_example("pipeline.py", monkeypatch)["cubic"] == pytest.approx(1 / 48, rel=0.15)


@pytest.mark.slow
def test_the_example_times_give_a_better_bound_than_even_ones(monkeypatch):
    found = run_example("sample_times.py", monkeypatch)
    assert found["chosen"] < 0.8 * found["even"]


@pytest.mark.slow
def test_the_example_fringe_is_doubted_as_modes_and_right_as_one_tone(monkeypatch):
    found = run_example("ramsey.py", monkeypatch)
    assert "refine_model" in nhfs_jax.Doubt(found["modes"].doubts).message
    result = found["result"]
    assert result.status == 0
    for name in "MHz", "contrast", "T2*":
        assert abs(result.params[name] - found["truth"][name]) < 3 * result.errors[name] < 0.1


@pytest.mark.slow
def test_the_example_spectrum_has_the_phosphocreatine_of_pyamares(monkeypatch, recordings):
    found = run_example("phosphorus.py", monkeypatch, str(recordings / "brain_31p_fid.txt"))
    params, k = found["result"].params, list(found["COMPOUNDS"]).index("PCr")
    assert [params["amplitude"][k], params["width"][k]] == pytest.approx([4.435, 15.75], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("module", sorted(set(nhfs_jax._HOMES.values())))
def test_docstring_examples(module):
    assert doctest.testmod(importlib.import_module(f"nhfs_jax.{module}")).failed == 0
