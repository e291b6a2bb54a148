import csv
import io
import json
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from nhfs_jax.cli.fit import picture

AWKWARD_NAME = "=$\\frac{$ \x1b[31m 潮"


def test_files_hold_what_json_prints(command, table, tones):
    path = table({**tones, "flat": [1.5] * 168})
    printed = command("fit", path, "--json", "--out", "a.json").json
    assert json.loads(Path("a.json").read_text()) == printed
    assert "x: OK" in command("fit", path, "--out", "a.CSV").out
    assert command("fit", path, "--out", "-").out == Path("a.CSV").read_text()
    *terms, flat = csv.DictReader(io.StringIO(Path("a.CSV").read_text()))
    for row, term in zip(terms, printed["signals"][0]["terms"], strict=True):
        assert (row["name"], float(row["frequency"])) == ("x", term["frequency"])
    assert (flat["name"], flat["offset"], flat["kind"]) == ("flat", "1.5", "")


def test_a_name_stays_text(command, table, tones):
    path = table({f"{AWKWARD_NAME} t": tones["t (s)"], AWKWARD_NAME: tones["x"]})
    outcome = command("fit", path, "--out", "a.csv", "--plot", "a.svg")
    spelled = AWKWARD_NAME.replace("\x1b", "\\x1b")
    assert "\x1b" not in outcome.out + outcome.err
    assert f"{spelled}: OK" in outcome.out
    assert f'"\'{spelled}"' in Path("a.csv").read_text("utf-8")
    assert f"{spelled}: OK" in Path("a.svg").read_text("utf-8")
    assert command("fit", path, "--json").signals[0]["name"] == AWKWARD_NAME


def test_the_plot_marks_the_tones(command, table, tones, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    command("fit", table(tones), "--plot", "a.png")
    panels = {axes.get_title("left").split(",")[0]: axes for axes in figures[0].axes}
    assert panels["Data and fit"].lines[0].get_xdata() == pytest.approx(tones["t (s)"])
    assert max(abs(panels["Misfit"].lines[0].get_ydata())) < 0.05
    spectrum, _, marks = panels["Spectrum"].lines
    assert marks.get_xdata() == pytest.approx([7.3, 21], abs=3e-3)
    assert max(spectrum.get_ydata()) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--out data.csv", "is the input"),
        ("--out link.csv", "is the input"),
        ("--out .", "is a folder"),
        ("--out absent/a.csv", "does not exist"),
        ("--out a.xlsx", "must end in .csv or .json"),
        ("--plot a.csv", "must end in .png or .svg or .pdf"),
        ("--out - --json", "give only one"),
    ],
)
def test_output_paths_are_checked(refusal, table, tones, options, cause):
    Path("link.csv").symlink_to(table(tones))
    assert cause in refusal("fit", "data.csv", *options.split())


def test_redirected_input_is_not_overwritten(refusal, table, tones, monkeypatch):
    with table(tones).open() as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "is the input" in refusal("fit", "-", "--out", "data.csv")


def test_a_failed_run_leaves_the_old_output(command, refusal, table, tones, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("old.csv").write_text("old")
    refusal("fit", table(tones), "--column", "y", "--out", "old.csv")
    monkeypatch.setattr(picture, "picture", interrupt)
    outcome = command("fit", table(tones), "--out", "old.csv", "--plot", "a.png")
    assert (outcome.status, outcome.out) == (130, "")
    assert outcome.err == "nhfs-jax: interrupted\n"
    assert Path("old.csv").read_text() == "old"


def test_a_plot_without_matplotlib_names_the_remedy(refusal, table, tones, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in refusal("fit", table(tones), "--plot", "a.png")
