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
