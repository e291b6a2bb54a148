"""Most tests share three shapes with the real recordings, since each new one compiles for seconds:
168 samples, 480 samples with gaps, and many windows of 800."""

import json
from typing import NamedTuple

import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.cli import main
from nhfs_jax.cli.fit import solving
from nhfs_jax.cli.fit.loading import load_batch
from nhfs_jax.cli.fit.method import Method
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.model.fit import status_of
from nhfs_jax.report.result import on_host


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def signals(self):
        return self.json["signals"]


@pytest.fixture(autouse=True)
def _no_compilation_cache(monkeypatch):
    """The command's own would stay on for later tests, and its stored programs serve no others."""
    monkeypatch.setattr(main, "configure_jax", lambda: None)
    monkeypatch.setattr(solving, "_cache_folder", lambda: None)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda *words: Outcome(main.main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def refusal(command):
    """Return the one line with which a command is refused."""

    def message(*words):
        status, out, err = command(*words)
        assert (status, out, err.count("\n")) == (2, "", 1)
        return err

    return message


@pytest.fixture
def results_for():
    """Return the results of a command whose one fit is given, so that nothing compiles."""

    def results(*words, signal=None, residual=1.0, doubts=0):
        args = main._parser().parse_args(["fit", *map(str, words)])
        status = int(status_of(np.int32(doubts)))
        fit = nhfs.Fit(
            signal or nhfs.Signal([[1.0]], 1.0, 0.0),
            *(np.array([x]) for x in (1, status, residual, doubts)),
        )
        return Results(load_batch(args), Method.from_options(args), on_host(fit), None)

    return results


@pytest.fixture
def table(tmp_path):
    """Save columns as a CSV file."""

    def save(columns):
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        path = tmp_path / "data.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
        return path

    return save


@pytest.fixture
def tones(rng):
    """168 samples at a step of 0.01 from t = 5, with noise of 0.01."""
    t = 0.01 * np.arange(168)
    x = 3 + 2 * np.cos(2 * np.pi * 7.3 * t + 1) + 0.5 * np.cos(2 * np.pi * 21 * t + 4)
    return {"t (s)": (5 + t).round(2), "x": x + rng.normal(0, 0.01, t.size)}
