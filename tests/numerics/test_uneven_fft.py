import jax
import numpy as np
import pytest

from nhfs_jax.numerics.pairs import Complex
from nhfs_jax.numerics.uneven_fft import uneven_fft


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_matches_the_plain_sums_and_keeps_lanes_apart(rng, dtype):
    values, turns = rng.normal(size=(2, 40, 3)) * [1e6, 1, 1e6], rng.uniform(0, 0.75, (40, 3))
    turns[0], turns[1] = 0, 0.75
    found = jax.jit(uneven_fft, static_argnums=2)(
        Complex(*values.astype(dtype)), turns.astype(dtype), 320
    )
    waves = np.exp(-2j * np.pi * np.arange(-160, 160)[:, None, None] * turns)
    expected = np.sum((values[0] + 1j * values[1]) * waves, axis=1)
    error = abs(np.asarray(found.real) + 1j * np.asarray(found.imag) - expected)
    assert np.all(error < 2e-3 * expected.std(axis=0))
