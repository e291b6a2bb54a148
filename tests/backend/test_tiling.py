import dataclasses
import re
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nhfs_jax.backend import threads, tiling
from nhfs_jax.backend.scheduling import DONE, Staged, redone, sparingly
from nhfs_jax.backend.tiling import run_tiled

pytestmark = pytest.mark.compiled


def kernel(rows, shift):
    return {"sum": 2 * rows.sum(axis=0) + shift, "lanes": jnp.full_like(shift, len(shift))}


@pytest.mark.parametrize("batch", [(), (0,), (3,), (5,), (2, 70), (3000,)])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_every_signal_gets_its_own_result(batch, wrap, rng):
    rows, shift = jnp.asarray(rng.normal(size=(*batch, 7))), jnp.asarray(rng.normal(size=batch))
    found = wrap(lambda *arrays: run_tiled(kernel, batch, *arrays))(rows, shift)
    np.testing.assert_allclose(found["sum"], 2 * np.sum(rows, axis=-1) + shift, atol=1e-13)


def test_nested_vmaps_join_the_batch(rng):
    rows, shift = rng.normal(size=(3, 50, 7)), rng.normal(size=3)
    inner = jax.vmap(lambda *arrays: run_tiled(kernel, (), *arrays), in_axes=(0, None))
    found = jax.jit(jax.vmap(inner))(rows, shift)
    np.testing.assert_allclose(found["sum"], 2 * rows.sum(axis=-1) + shift[:, None], atol=1e-13)
    assert found["lanes"].min() > 1


@pytest.mark.parametrize(("platform", "lanes"), [("cpu", 80), ("cuda", 999), ("tpu", 999)])
def test_the_layout_follows_the_platform_that_is_lowered_for(platform, lanes):
    function = jax.jit(lambda *arrays: run_tiled(kernel, (999,), *arrays))
    exported = jax.export.export(function, platforms=[platform])(np.ones((999, 7)), np.ones(999))
    assert set(re.findall(r"tensor<7x(\d+)xf64>", exported.mlir_module())) == {str(lanes)}


def test_the_environment_gives_the_cpu_the_accelerators_layout(monkeypatch):
    def run(*arrays):
        return run_tiled(kernel, (9, 11), *arrays)

    arrays = jnp.ones((9, 11, 7)), jnp.ones((9, 11))
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")
    np.testing.assert_array_equal(run(*arrays)["sum"], np.full((9, 11), 15))
    assert (run(*arrays)["lanes"].min(), jax.jit(run)(*arrays)["lanes"].min()) == (128, 99)
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "gpu")
    with pytest.raises(ValueError, match="NHFS_JAX_LAYOUT must be"):
        run(*arrays)


def test_a_new_batch_size_on_an_accelerator_is_cheap(monkeypatch, caplog):
    """It compiles two small programs, and sends what all signals share only once."""
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")
    sent, filled = [], tiling._filled
    monkeypatch.setattr(tiling, "_filled", lambda *x: sent.append(x[-1]) or filled(*x))

    def run(count):
        rows = np.broadcast_to(np.arange(5.0), (count, 5))
        return run_tiled(kernel, (count,), rows, np.arange(float(count)), length=7)["sum"]

    run(128)
    with jax.log_compiles():
        found = run(101)
    assert sum("Compiling" in record.message for record in caplog.records) == 2
    np.testing.assert_array_equal(found, 20 + np.arange(101))
    assert [x.shape for x in sent[-1]] == [(1, 5), (101,)]


def test_an_accelerators_constant_options_are_not_folded(monkeypatch):
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")

    def run(rows):
        return run_tiled(lambda x, y: x[0] + jnp.max(y), (999,), rows, np.broadcast_to(2.0, 999))

    assert "optimization_barrier" in jax.jit(run).lower(np.ones((999, 1))).as_text()


def test_only_the_lanes_asked_for_are_redone(rng):
    lanes, values = rng.random(200) < 0.4, rng.normal(size=(3, 200))
    shift = np.ones((3, 1))
    found = jax.jit(lambda *x: redone(x[0], jnp.add, x[1:], -x[1]))(lanes, values, shift)
    np.testing.assert_array_equal(found, np.where(lanes, values + 1, -values))


def test_threads_follow_the_callers_precision():
    with jax.enable_x64(False):
        found = run_tiled(kernel, (3000,), jnp.ones((3000, 7)), jnp.ones(3000))["sum"]
    assert found.dtype == np.float32
    np.testing.assert_array_equal(found, 15)


class Orbit(NamedTuple):
    stage: Any
    number: Any
    steps: Any


@dataclasses.dataclass(frozen=True)
class Collatz(Staged):
    """Each lane needs its own sequence of two kinds of step."""

    fusable, opening = True, (1, 0)

    def at(self, number, steps):
        return Orbit(jnp.where(number <= 1, DONE, number % 2), number, steps)

    def start(self, rows):
        return rows[1], self.at(rows[0].astype(np.int32), jnp.zeros_like(rows[0]))

    def advance(self, stage, filled, fixed, state):
        number = sparingly(lambda n: jnp.where(stage == 1, 3 * n + 1, n // 2), filled, state.number)
        return self.at(number, state.steps + fixed)

    def finish(self, fixed, state):
        return state.steps


@pytest.mark.parametrize("layout", ["", "accelerator", "fused"])
@pytest.mark.parametrize(("count", "jit"), [(1, False), (30, True), (7001, False), (7001, True)])
def test_each_lane_takes_its_own_steps(count, jit, layout, monkeypatch):
    def steps(n):
        return 0 if n == 1 else 1 + steps(3 * n + 1 if n % 2 else n // 2)

    def run(rows):
        return run_tiled(Collatz(), (count,), rows)

    monkeypatch.setenv("NHFS_JAX_LAYOUT", layout)
    numbers = range(27, 27 + count)
    found = (jax.jit(run) if jit else run)(np.array([numbers, [2.0] * count]).T)
    np.testing.assert_array_equal(found, [2 * steps(n) for n in numbers])


def test_plain_calls_keep_their_threads_and_leave_their_input(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    monkeypatch.setattr(threads, "_IDLE_THREADS", {})
    rows = jnp.tile(np.array([6.0, 1.0]), (7001, 1))
    for _ in range(3):
        np.testing.assert_array_equal(run_tiled(Collatz(), (7001,), rows), 8)
    assert [len(x) for x in threads._IDLE_THREADS.values()] == [1]
    np.testing.assert_array_equal(rows[:, 0], 6)


def test_calls_at_the_same_time_get_threads_of_their_own():
    with threads._borrowed_threads(2) as one, threads._borrowed_threads(2) as other:
        assert one is not other
