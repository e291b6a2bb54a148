import os
import signal
import socket
import subprocess
import sys

import pytest

import nhfs_jax as nhfs


@pytest.fixture
def start(toy, tmp_path, tmp_path_factory):
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | {
        "JAX_PLATFORMS": "cpu",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.getbasetemp() / "study_cache"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "PYTHONPATH": os.path.dirname(os.path.dirname(nhfs.__file__)),
    }
    started = []

    def start(*arguments):
        command = [sys.executable, toy.__file__, *map(str, arguments)]
        started.append(
            subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE)
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def test_four_devices_give_the_result_of_one(toy, start, tmp_path, expected, assert_same):
    assert start("out", "--devices", 4, "--host-too").wait(300) == 0
    assert_same(nhfs.Study.load(tmp_path / "out"), expected)
    assert_same(nhfs.Study.load(tmp_path / "out.host"), expected)
    toy.assert_same_sweep(nhfs.Sweep.load(tmp_path / "out.sweep"), toy.swept(keep=30))


def test_a_killed_study_resumes_to_the_same_result(toy, start, tmp_path, expected, assert_same):
    assert start("out", "--checkpoint", "kept", "--signal", "SIGKILL").wait(300) == -signal.SIGKILL
    assert 0 < nhfs.Study.load(tmp_path / "kept").completed.sum() <= 150
    assert_same(toy.run(checkpoint=tmp_path / "kept"), expected)


@pytest.mark.slow
def test_two_processes_stop_together_and_give_the_result_of_one(
    toy, start, tmp_path, expected, assert_same
):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared = "--port", probe.getsockname()[1], "--devices", 2
    processes = [
        start("out0", *shared, "--process", 0, "--checkpoint", "kept"),
        start("out1", *shared, "--process", 1, "--checkpoint", "unused", "--signal", "SIGINT"),
    ]
    for index, process in enumerate(processes):
        assert b"interrupted at 200" in process.communicate(timeout=300)[0]
        assert process.returncode == 0
        assert_same(nhfs.Study.load(tmp_path / f"out{index}"), expected)
        toy.assert_same_sweep(nhfs.Sweep.load(tmp_path / f"out{index}.sweep"), toy.swept(keep=30))
    assert not (tmp_path / "unused").exists()
    assert_same(toy.run(checkpoint=tmp_path / "kept"), expected)
