import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nhfs_jax.numerics import tiling
from nhfs_jax.numerics.tiling import run_tiled


def kernel(factor, rows, shift):
    return {"sum": factor * rows.sum(axis=0) + shift, "lanes": jnp.full_like(shift, len(shift))}


@pytest.mark.parametrize("batch", [(), (0,), (3,), (5,), (2, 70), (3000,)])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_every_signal_gets_its_own_result(batch, wrap, rng):
    rows, shift = jnp.asarray(rng.normal(size=(*batch, 7))), jnp.asarray(rng.normal(size=batch))
    found = wrap(lambda *arrays: run_tiled(kernel, 2, batch, *arrays))(rows, shift)
    np.testing.assert_allclose(found["sum"], 2 * np.sum(rows, axis=-1) + shift, atol=1e-13)


def test_nested_vmaps_join_the_batch(rng):
    rows, shift = rng.normal(size=(3, 50, 7)), rng.normal(size=3)
    inner = jax.vmap(lambda *arrays: run_tiled(kernel, 2, (), *arrays), in_axes=(0, None))
    found = jax.jit(jax.vmap(inner))(rows, shift)
    np.testing.assert_allclose(found["sum"], 2 * rows.sum(axis=-1) + shift[:, None], atol=1e-13)
    assert found["lanes"].min() > 1


def test_an_accelerator_gets_the_whole_batch(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    found = jax.jit(lambda *arrays: run_tiled(kernel, 3, (999,), *arrays))(
        jnp.ones((999, 7)), jnp.ones(999)
    )
    assert found["lanes"].min() == 999


def test_a_plain_call_on_an_accelerator_is_padded(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    job, arrays = tiling._Job(kernel, 5, 56), (jnp.ones((9, 11, 7)), jnp.ones((9, 11)))
    found = tiling._in_bucket(job, (9, 11), arrays)
    np.testing.assert_array_equal(found["sum"], np.full((9, 11), 36))
    assert found["lanes"].min() == 128


def test_threads_follow_the_callers_precision():
    with jax.enable_x64(False):
        found = run_tiled(kernel, 4, (3000,), jnp.ones((3000, 7)), jnp.ones(3000))["sum"]
    assert found.dtype == np.float32
    np.testing.assert_array_equal(found, 29)
