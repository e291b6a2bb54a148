import dataclasses

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.cli.fit import solving


@dataclasses.dataclass
class Toy:
    """A method that compiles at once, and gives each leaf other values."""

    damped: bool
    traces: list = dataclasses.field(default_factory=list, repr=False)

    def outcome(self, data):
        self.traces.append(data)
        a, b, c, d, *rest = (data.values + k for k in range(9))
        decays = rest[4:] if self.damped else [None]
        signal = nhfs.Signal(a, b, c, nhfs.Kind.COS, d[:, 0], decays[0])
        counts = (np.full(2, k, np.int32) for k in (3, 1, 256))
        fit = nhfs.Fit(signal, next(counts), next(counts), d[:, 1], next(counts))
        return fit, nhfs.StandardErrors(*rest[:3], rest[3][:, 0], decays[0]), None


@pytest.mark.parametrize("damped", [False, True])
def test_a_stored_program_gives_the_same_and_is_traced_only_if_damaged(damped, tmp_path, rng):
    data, method = nhfs.Samples(rng.normal(size=(2, 3)), 1.0), Toy(damped)
    expected = Toy(damped).outcome(data)
    for traces, cut_off in ((1, False), (1, True), (2, False)):
        found = solving._solve_piece(data, method, tmp_path)
        jax.tree.map(np.testing.assert_array_equal, found, expected)
        assert len(method.traces) == traces
        if cut_off:
            (stored,) = tmp_path.iterdir()
            stored.write_bytes(stored.read_bytes()[:-1])


def test_an_accelerator_gets_large_pieces_and_the_next_before_it_is_awaited(
    command, tmp_path, monkeypatch
):
    events, to_host = [], jax.device_get

    def start(data, method, store):
        events.append(len(data.values))
        return Toy(False).outcome(nhfs.Samples(np.ones((2, 3)), 1.0))

    def wait(outcome):
        events.append("wait")
        if events.count("wait") == 2:
            raise KeyboardInterrupt
        return to_host(outcome)

    np.save(tmp_path / "many.npy", np.ones((3000, 64), np.float32))
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")
    monkeypatch.setattr(solving, "_VALUES_ON_ACCELERATOR", 1500 * 64)
    monkeypatch.setattr(solving, "_solve_piece", start)
    monkeypatch.setattr(jax, "device_get", wait)
    command("fit", "many.npy", "--step", 1, "--layout", "rows")
    assert events == [1500, 1500, "wait", "wait"]
