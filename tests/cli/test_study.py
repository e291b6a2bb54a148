import argparse
import pathlib
import signal
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.cli import study as command
from nhfs_jax.cli.study import file as study_file
from nhfs_jax.cli.study import running
from nhfs_jax.files import InputError

EXAMPLE = pathlib.Path(__file__).parents[2] / "examples" / "study.toml"
TOML = """\
noise = [0.1, 0, 0.01]
trials = 1e2
[signal]
amplitude = [1, 0.5]
frequency = [7.3, 19.1]
[samples]
count = 64
step = 0.01
"""
SAMPLES = TOML[TOML.index("[samples]") :]


def first_sample_solver(data, **settings):
    """Right about everything but the amplitudes, whose error is the first sample's noise."""
    found = nhfs.Signal(data.values[:, :1] - 1.5 + jnp.array([[1, 0.5]]), [7.3, 19.1], 0.0)
    zeros = jnp.zeros(data.batch_shape, int)
    return nhfs.Fit(found, zeros + 2, zeros, zeros)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(study_file, "estimate", first_sample_solver)

    def run(*options, toml=TOML):
        pathlib.Path("study.toml").write_text(toml)
        parser = argparse.ArgumentParser()
        command.add_arguments(parser)
        return command.run(parser.parse_args(["study.toml", "--out", "out", *options]))

    return run


def test_it_writes_the_study_a_table_and_a_plot(run, capsys):
    assert run() == 0
    study = nhfs.Study.load("out/study.json")
    np.testing.assert_allclose(study.rmse.amplitude[:, 0], [0.1, 0, 0.01], rtol=0.25, atol=1e-15)
    assert len(pathlib.Path("out/study.csv").read_text().splitlines()) == 7
    assert pathlib.Path("out/study.png").read_bytes().startswith(b"\x89PNG")
    out, err = capsys.readouterr()
    assert "100.00%" in out and "300/300" in err and "left" in err
    with pytest.raises(InputError, match="checkpoint.json.*differs in: key"):
        run(toml=f"seed = 1\n{TOML}")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_a_checkpoint_and_says_how_to_resume(run, monkeypatch, capsys, number):
    save = nhfs.Study.save

    def save_then_interrupt(study, path):
        save(study, path)
        if study.completed.sum() == 100:
            monkeypatch.setattr(nhfs.Study, "save", save)
            signal.raise_signal(number)

    monkeypatch.setattr(nhfs.Study, "save", save_then_interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        assert run() == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert "to resume, run the same command again" in capsys.readouterr().err
    assert not pathlib.Path("out/study.json").exists()

    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run() == 0
    err = capsys.readouterr().err
    assert "resuming with 100 of 300" in err and "pip install matplotlib" in err
    assert nhfs.Study.load("out/study.json").hits.tolist() == [100] * 3
    assert pathlib.Path("out/study.csv").exists()


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_study_runs_in_its_own_precision(run, monkeypatch, precision):
    seen = set()

    def solver(data, **settings):
        seen.add((data.values.dtype.name, jnp.zeros(1).dtype.name))
        return first_sample_solver(data)

    monkeypatch.setattr(study_file, "estimate", solver)
    assert run("--quiet", toml=f'precision = "{precision}"\n{TOML}') == 0
    assert seen == {(precision, precision)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example_is_read(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(EXAMPLE.read_text(), encoding, newline="\r\n")
    arguments, t = study_file.read_study(str(tmp_path / "a.toml")), 0.01 * np.arange(128)
    clean = np.cos(2 * np.pi * 7.3 * t + 0.4) + 0.5 * np.cos(2 * np.pi * 19.1 * t + 2)
    np.testing.assert_allclose(arguments["data"].values, clean, atol=1e-12)
    assert (arguments["trials"], arguments["solver"].func) == (2000, nhfs.estimate)


def test_a_series_with_a_known_tone_and_a_band(tmp_path):
    tables = "[series]\ntimes = [5, 5.3, 7]\nsigma = 2\norigin = 5\n"
    tables += "[solver]\nknown = 7.3\nband = [0, 30]"
    (tmp_path / "a.toml").write_text(TOML.replace(SAMPLES, tables))
    arguments, t = study_file.read_study(str(tmp_path / "a.toml")), np.array([0, 0.3, 2])
    clean = np.cos(2 * np.pi * 7.3 * t) + 0.5 * np.cos(2 * np.pi * 19.1 * t)
    np.testing.assert_allclose(arguments["data"].values, clean)
    assert arguments["data"].sigma.tolist() == [2, 2, 2]
    assert arguments["solver"].keywords.items() >= {"known": [7.3], "band": [0, 30]}.items()


def test_coefficients_in_float32_by_reconstruct(tmp_path):
    tables = '[coefficients]\nperiod = 10\nlast = 80\n[solver]\nmethod = "reconstruct"'
    (tmp_path / "a.toml").write_text('precision = "float32"\n' + TOML.replace(SAMPLES, tables))
    arguments = study_file.read_study(str(tmp_path / "a.toml"))
    assert arguments["data"].values.dtype == np.complex64
    np.testing.assert_allclose(arguments["data"].values, 0.5 * (np.arange(1, 81) == 73), atol=1e-4)
    assert arguments["solver"].keywords.items() >= {"max_terms": 2, "tol": None}.items()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "trails is not a known key; did you mean trials"),
        ("trials = 1e2", "", "trials is missing"),
        ("noise = [0.1, 0, 0.01]", "", "noise is missing"),
        ("amplitude = [1, 0.5]", "", "signal.amplitude is missing"),
        ("1e2", "2.5", "trials must be a whole number"),
        ("[samples]", "[[samples]]", "samples must be a table"),
        ("[samples]", "[signal.channel]\n[samples]", "signal.channel must be tables"),
        ("[samples]", "[[signal.channel]]\nphase = true\n[samples]", "channel 1: phase .* must be"),
        ("1e2", "true", "trials must be a whole number"),
        ("1e2", "10,000", "line 2.*trials = 10,000"),
        ("0, 0.01]", "-1]", r"noise \(entry 2\) must be zero or a positive"),
        ("[0.1, 0, 0.01]", "[]", "noise needs at least one"),
        ("[1, 0.5]", "[1, 0,5]", "signal.amplitude needs one entry for each .*: 2, not 3"),
        ("19.1", "nan", r"signal.frequency \(entry 2\) must be a finite"),
        ("19.1]", '1e9]\nkind = ["cos", "cosh"]', "signal overflows float64"),
        ("step = 0.01", 'step = "0.01"', "samples.step must be a positive number, not the text"),
        ("step = 0.01", "step = −1", "retype the minus sign"),
        ("count = 64", "count = 64\nseed = 1", "samples.seed .* above the first"),
        ("count = 64", "count = 64\nmissing = [64]", "samples.missing .* from 0 to 63"),
        (SAMPLES, "", r"\[samples\], \[series\] or \[coefficients\] must be given"),
        (SAMPLES, "[coefficients]\nperiod = 1\nindices = [1, 1]", "coefficients.indices .* twice"),
        (SAMPLES, "[series]\ntimes = [1, 2]\nsigma = [1, 2, 3]", "series.sigma needs 1 entry or 2"),
        (SAMPLES, SAMPLES + "[solver]\nband = [3, 1]", "solver cannot be used: band"),
        (SAMPLES, SAMPLES + "[solver]\ntol = 0.1", "solver.tol is not a setting"),
        (SAMPLES, SAMPLES + "[solver]\nnum_terms = 9", "solver.num_terms .* 0 to 8"),
        (SAMPLES, SAMPLES + "[solver]\nmethod = 'fft'", 'solver.method must be "estimate" or'),
    ],
)
def test_a_mistake_names_its_key(run, old, new, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        run(toml=TOML.replace(old, new))
    assert not pathlib.Path("out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--batch-size 0", "--batch-size must be"),
        ("--processes 2", "give all of"),
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "HOST:PORT"),
        ("--gpus 0", "needs --coordinator"),
        ("--out study.toml", "must be a folder"),
    ],
)
def test_a_mistaken_option_is_named(run, options, message):
    with pytest.raises(InputError, match=message):
        run(*options.split())


@pytest.mark.parametrize(
    ("host", "options", "settings", "expected"),
    [
        ("127.0.0.1", "", {}, [2, 3]),
        ("127.0.0.1", "--gpus 0 3", {}, [0, 3]),
        ("127.0.0.1", "", {"CUDA_VISIBLE_DEVICES": "4,6"}, [1]),
        ("127.0.0.1", "", {"CUDA_VISIBLE_DEVICES": "3"}, None),
        ("127.0.0.1", "", {"JAX_LOCAL_DEVICE_IDS": "0"}, None),
        ("elsewhere.invalid", "", {}, None),
        ("elsewhere.invalid", "--gpus 1", {}, [1]),
    ],
)
def test_processes_share_out_the_gpus(run, monkeypatch, host, options, settings, expected):
    def join(coordinator, processes, index, local_device_ids, **others):
        raise LookupError(local_device_ids)  # before anything is reached

    monkeypatch.setattr(jax.distributed, "initialize", join)
    monkeypatch.setattr(running.glob, "glob", lambda pattern: list("0123"))
    monkeypatch.setattr(running.os, "environ", settings)
    with pytest.raises(LookupError) as joined:
        run(*f"--coordinator {host}:1 --processes 2 --process-id 1 {options}".split())
    assert joined.value.args == (expected,)


SWEEP = f"""\
snr = [10, 20, 30]
trials = 30
keep = 30
[signal]
amplitude = [1, 0.5]
frequency = [7.3, 19.1]
phase = [1, "random"]
[[axis]]
parameter = "decay"
term = 2
values = [0, 2]
[solvers.one]
[solvers."the other"]
num_terms = 2
{SAMPLES}"""


def test_a_sweep_has_named_solvers_random_phases_and_an_axis_over_a_term(run, capsys):
    assert run(toml=SWEEP) == 0
    sweep = nhfs.Sweep.load("out/sweep.json")
    assert (sweep.solvers, list(sweep.grid)) == (("one", "the other"), ["decay_2", "snr"])
    truths = sweep.truths
    np.testing.assert_array_equal(truths.decay[:, 0, 0], [[0, 0], [0, 2]])
    assert np.all(truths.phase[..., 0] == 1)
    assert truths.phase[..., 1].std() == pytest.approx(2 * np.pi / 12**0.5, rel=0.15)
    assert len(pathlib.Path("out/sweep.csv").read_text().splitlines()) == 13
    assert pathlib.Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "the other" in capsys.readouterr().out
    assert run(toml=SWEEP) == 0
    assert "resuming with 180 of 180" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "noise = 1\ntrials", "snr cannot go with noise"),
        ("term = 2", "term = 3", "axis 1: term must be a whole number from 1 to 2"),
        ('"decay"', '"phase"', "axis 1: parameter must be"),
        ("[0, 2]", "[]", "axis 1: values needs"),
        ('"random"', '"any"', r"signal.phase \(entry 2\) must be"),
        ("num_terms", "num_term", "solvers.the other.num_term is not a known key"),
        ("[solvers.one]", "[solver]", "solver cannot go with solvers"),
        ("keep = 30", "keep = 31", "keep must be"),
    ],
)
def test_a_mistake_in_a_sweep_names_its_key(run, old, new, message):
    with pytest.raises(InputError, match=message):
        run(toml=SWEEP.replace(old, new))


def test_the_example_sweep_is_read():
    arguments = study_file.read_study(str(EXAMPLE.with_name("sweep.toml")))
    truth = arguments["truth"](jax.random.key(0), frequency_2=12.55)
    assert truth.frequency.tolist() == [12.3, 12.55]
    assert list(arguments["solvers"]) == ["count given", "count found"]
