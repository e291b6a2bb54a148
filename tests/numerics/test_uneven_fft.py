import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nhfs_jax.backend.layout import Layout, tracing_for
from nhfs_jax.numerics.pairs import Complex
from nhfs_jax.numerics.uneven_fft import uneven_fft


@pytest.mark.parametrize("layout", [Layout.CPU, Layout.ACCELERATOR])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_matches_the_plain_sums_and_keeps_lanes_apart(rng, dtype, layout):
    values, turns = rng.normal(size=(2, 40, 3)) * [1e6, 1, 1e6], rng.uniform(0, 0.75, (40, 3))
    turns[0], turns[1] = 0, 0.75
    with tracing_for(layout):
        sums = jax.jit(lambda *x: uneven_fft(*x, 320))
        found = sums(Complex(*values.astype(dtype)), turns.astype(dtype))
    waves = np.exp(-2j * np.pi * np.arange(-160, 160)[:, None, None] * turns)
    expected = np.sum((values[0] + 1j * values[1]) * waves, axis=1)
    error = abs(np.asarray(found.real) + 1j * np.asarray(found.imag) - expected)
    assert np.all(error < 2e-3 * expected.std(axis=0))


@pytest.mark.parametrize("mean", [0, 100])
def test_on_an_accelerator_many_points_in_one_place_add_up_alike_in_any_order(rng, mean):
    values, turns = rng.normal(mean, 1, (2, 50_000, 1)), rng.uniform(0.3, 0.301, (50_000, 1))
    sums = jax.jit(
        lambda order: uneven_fft(
            Complex(*jnp.asarray(values)[:, order]), jnp.asarray(turns)[order], 32
        )
    )
    found, shuffled = (np.array(sums(x)) for x in (np.arange(50_000), rng.permutation(50_000)))
    waves = np.exp(-2j * np.pi * np.arange(-16, 16)[:, None, None] * turns)
    expected = np.sum((values[0] + 1j * values[1]) * waves, axis=1)
    np.testing.assert_allclose(found[0] + 1j * found[1], expected, rtol=3e-3)
    np.testing.assert_allclose(shuffled, found, atol=1e-4 * abs(found).max())
