import jax.numpy as jnp
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.domains.exponential_samples import ExponentialSamples


@pytest.mark.parametrize("length", [7, 128])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_closed_form_gives_the_sums_over_the_samples(length, is_complex):
    cycles = np.array([0, 1.3, 2.2, 3.001, 0.4, 3.1]) * (1 - 2 * is_complex)
    decay = np.array([0, 0.002, -0.7, 0.004, 5, 0.71])
    domain = ExponentialSamples(length, False, length, True, is_complex, True)
    no, live = jnp.zeros((6, 1), bool), jnp.ones((6, 2, 1))
    table = domain.table(jnp.asarray(cycles[:, None]), jnp.asarray(decay[:, None]), no, live, 1)

    x = (np.arange(length) - (length - 1) / 2) / length
    terms = np.exp(2j * np.pi * np.outer(cycles + 1j * decay, x) - np.pi * abs(decay)[:, None])
    values = np.stack([terms, -1j * terms], axis=1).reshape(12, length)
    values, slopes = (f if is_complex else f.real for f in (values, 2j * np.pi * x * values))
    pairs = (values, values), (values, slopes), (slopes, slopes)
    for found, (left, right) in zip(domain.inner_products(table), pairs, strict=True):
        expected = (left.conj() @ right.T).real / length
        np.testing.assert_allclose(found[..., 0, 0], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [[3], [1, 2, 5, 6, 20]])
def test_the_share_of_the_sequence_is_linear_between_indices(n):
    cycles = np.linspace(0, 25, 102).reshape(-1, 2)
    found = nhfs.Coefficients(np.ones(len(n)), n, 1.0).domain().sequence_share(cycles)
    np.testing.assert_allclose(found, np.interp(cycles, n, (np.arange(len(n)) + 0.5) / len(n)))
