import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import nhfs_jax
from nhfs_jax.cli.runtime import private_cache_folder

ROOT = Path(nhfs_jax.__file__).parents[1]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and pipes")


@pytest.fixture
def cache_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    return tmp_path / "cache"


def python(*words, stdout=subprocess.PIPE):
    return subprocess.run(
        [sys.executable, *words], cwd=ROOT, stdout=stdout, stderr=subprocess.PIPE, text=True
    )


@pytest.mark.parametrize("words", ["--version", "--help", "fit --help", "demo -h", "study -h"])
def test_help_imports_nothing_heavy(words):
    done = python("-X", "importtime", "-m", "nhfs_jax.cli", *words.split())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "nhfs-jax" in done.stdout, "argparse" in imported) == (0, True, True)
    assert not imported & {"jax", "numpy", "matplotlib"}


@pytest.mark.parametrize("words", [(), ("fit",), ("fits", "a.csv"), ("demo", "a\nb")])
def test_usage_errors_are_one_line(refusal, words):
    assert "--help" in refusal(*words)


def test_an_unknown_layout_is_one_line(refusal, monkeypatch):
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "gpu")
    assert "NHFS_JAX_LAYOUT must be" in refusal("demo")


def test_a_system_error_is_one_line(refusal, monkeypatch):
    monkeypatch.setattr("nhfs_jax.cli.demo.run", lambda _: open("absent"))  # noqa: SIM115
    assert refusal("demo") == "nhfs-jax: 'absent': No such file or directory\n"


@posix_only
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    script = "from nhfs_jax.cli import main; main._run = lambda _: print(1); exit(main.main())"
    done = python("-c", script, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


@posix_only
def test_ctrl_c_ends_a_fit_at_once_and_only_a_fit():
    script = """
import signal
from nhfs_jax.cli.runtime import interrupt_at_once
signal.signal(signal.SIGINT, signal.default_int_handler)
with interrupt_at_once():
    pass
print(signal.getsignal(signal.SIGINT) is signal.default_int_handler, flush=True)
with interrupt_at_once():
    signal.raise_signal(signal.SIGINT)
"""
    done = python("-c", script)
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGINT, "True\n", "")


def test_jax_gets_float64_and_a_cache_before_any_backend(cache_home):
    script = """
import jax
from nhfs_jax.cli.runtime import configure_jax
configure_jax()
jax.config.update("jax_num_cpu_devices", 2)  # raises once a backend has started
print(jax.jit(lambda x: x + 1)(1.0).dtype)
"""
    assert python("-c", script).stdout == "float64\n"
    assert any((cache_home / "nhfs-jax").iterdir())


@pytest.mark.parametrize("absent", [[], ["zstandard", "compression.zstd"]], ids=["zstd", "zlib"])
def test_a_cut_off_cache_entry_is_written_anew(cache_home, absent):
    script = f"""
import sys
sys.modules.update(dict.fromkeys({absent}))
import jax
from nhfs_jax.cli.runtime import configure_jax
configure_jax()
for shift in map(float, sys.argv[1:]):
    print(jax.jit(lambda x: x + shift)(1.0))
"""
    python("-c", script, "1")
    (entry,) = (cache_home / "nhfs-jax").glob("*-cache")
    python("-c", script, "2")
    entry.write_bytes(entry.read_bytes()[:100])
    done = python("-c", script, "1")
    assert (done.stdout, done.stderr) == ("2.0\n", "")
    assert entry.stat().st_size > 100
    assert len(list(entry.parent.glob("*-cache"))) == 2


@posix_only
def test_only_a_private_cache_is_used(cache_home):
    folder = private_cache_folder()
    assert (folder, stat.S_IMODE(folder.stat().st_mode)) == (cache_home / "nhfs-jax", 0o700)
    folder.chmod(0o777)
    assert private_cache_folder() is None


def test_a_cache_that_cannot_be_made_is_done_without(cache_home):
    cache_home.write_text("a file in the way")
    assert private_cache_folder() is None


@pytest.mark.parametrize(
    "release, chosen, silenced",
    [("0.10.0", None, True), ("0.10.0", "0", False), ("0.10.2", None, False)],
)
def test_the_log_is_silenced_only_where_the_cache_raises_false_alarms(
    cache_home, monkeypatch, release, chosen, silenced
):
    monkeypatch.delenv("TF_CPP_MIN_LOG_LEVEL", raising=False)
    if chosen:
        monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", chosen)
    code = f"""
import os, sys, jaxlib
from nhfs_jax.cli.main import configure_jax
assert "jax" not in sys.modules
jaxlib.__version__ = {release!r}
configure_jax()
print(os.environ["TF_CPP_MIN_LOG_LEVEL"])
"""
    assert (int(python("-c", code).stdout) == 3) == silenced
