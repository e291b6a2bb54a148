import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.backend import programs, threads
from nhfs_jax.cli.fit import solving
from nhfs_jax.cli.fit.method import Method
from nhfs_jax.cli.fit.programs import traced_once


def test_a_stored_program_gives_the_same_and_is_traced_only_if_damaged(tmp_path, rng):
    data, traces = {"values": rng.normal(size=(2, 3)), "mask": None}, []

    def function(data):
        traces.append(data)
        return nhfs.Samples(2 * data["values"], 1.0), None

    for count, cut_off in ((1, False), (1, True), (2, False)):
        found, nothing = traced_once(tmp_path, "settings", function, data)(data)
        np.testing.assert_array_equal(found.values, 2 * data["values"])
        assert (len(traces), nothing) == (count, None)
        if cut_off:
            (stored,) = tmp_path.iterdir()
            stored.write_bytes(stored.read_bytes()[:-1])


@pytest.mark.slow
@pytest.mark.compiled
def test_nearby_lengths_share_their_stored_programs(command, table, tmp_path, monkeypatch, cpu):
    (store := tmp_path / "store").mkdir()
    monkeypatch.setattr(solving, "_cache_folder", lambda: store)
    monkeypatch.setattr(solving, "_MOST_WORK_IN_NUMPY", 0)
    stored = []
    for length in (300, 301):
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())  # as a new process
        t = np.arange(length)
        run = command("fit", table({"t": t, "x": np.cos(0.4 * t)}), "--max-terms", 2, "--json")
        assert run.signals[0]["terms"][0]["frequency"] == pytest.approx(0.2 / np.pi)
        assert ("compiling" in run.err) == (length == 300)
        stored.append(sorted(store.glob("traced-*")))
    assert stored[0] == stored[1] != []


@pytest.mark.compiled
@pytest.mark.parametrize("options", ["", "--damped", "--robust", "--coloured"])
def test_a_small_job_compiles_no_solver(options, command, table, tones, monkeypatch):
    monkeypatch.setattr(threads, "cpu_options", pytest.fail)
    run = command("fit", table(tones), "--json", *options.split())
    assert "compiling" not in run.err
    found = [term["frequency"] for term in run.signals[0]["terms"]]
    assert found == pytest.approx([7.3, 21], abs=0.01)


def test_an_accelerator_gets_large_pieces_and_the_next_before_it_is_awaited(
    command, tmp_path, monkeypatch
):
    events, to_host = [], jax.device_get

    def start(method, data):
        events.append(len(data.values))

    def wait(outcome):
        events.append("wait")
        if events.count("wait") == 2:
            raise KeyboardInterrupt
        return to_host(outcome)

    np.save(tmp_path / "many.npy", np.ones((3000, 64), np.float32))
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")
    monkeypatch.setattr(solving, "_VALUES_ON_ACCELERATOR", 1500 * 64)
    monkeypatch.setattr(Method, "outcome", start)
    monkeypatch.setattr(jax, "device_get", wait)
    command("fit", "many.npy", "--step", 1, "--layout", "rows")
    assert events == [1500, 1500, "wait", "wait"]
