import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from nhfs_jax.numerics import lanes, linalg, roots, trig


@pytest.mark.parametrize("rows", [1, 32, 33, 82, 256, 300])
def test_row_reductions(rows, rng):
    x = rng.normal(size=(2, rows, 8))
    np.testing.assert_allclose(lanes.sum_rows(x), x.sum(axis=1), atol=1e-13)
    np.testing.assert_array_equal(lanes.max_rows(x), x.max(axis=1))


def test_least_squares_by_qr_ignores_spare_and_dependent_columns(rng):
    matrix, target = rng.normal(size=(6, 20, 3)), rng.normal(size=(20, 3))
    matrix[2] = matrix[0] - matrix[1]

    @jax.jit
    def fit(matrix, target):
        rule = linalg.drop_dependent(1e-12)
        q, r = linalg.qr(lambda j: matrix[j], jnp.zeros_like(matrix), 0, 4, rule)
        return linalg.solve(r, linalg.project_out(q, target, 0, 4)[1], 0, 4)

    found = np.asarray(fit(matrix, target))
    for lane in range(3):
        expected = np.linalg.lstsq(matrix[[0, 1, 3], :, lane].T, target[:, lane])[0]
        np.testing.assert_allclose(found[[0, 1, 3], lane], expected)
    assert not found[[2, 4, 5]].any()


def test_cholesky_gives_the_inverse(rng):
    factor = rng.normal(size=(3, 9, 5))
    matrix = factor.transpose(0, 2, 1) @ factor
    r = linalg.cholesky(np.tril(matrix).transpose(1, 2, 0), 0, 5)
    expected = np.linalg.inv(matrix).diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(linalg.inverse_diagonal(r, 0, 5).T, expected)


def test_zeros_of_a_barycentric_sum_include_complex_ones_and_one_on_a_node():
    nodes, zeros = np.array([1.0, 4, 9, 16, 25]), np.array([-3, 4, 7 - 2j, 7 + 2j])
    spans = [np.prod(node - nodes[nodes != node]) for node in nodes]
    weights = np.prod(nodes[:, None] - zeros, axis=1).real / spans
    start = roots.Complex(jnp.array(nodes[:, None] + 0.3), jnp.full((5, 1), 0.5, float))
    found = roots.barycentric_zeros(nodes[:, None], weights[:, None], np.int32([4]), start)
    found = (np.asarray(found.real) + 1j * np.asarray(found.imag))[:4]
    assert abs(found - zeros).min(axis=0).max() < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sines_are_accurate_to_rounding_even_next_to_their_zeros(dtype, rng):
    x = np.concatenate([rng.uniform(-40, 40, 200), np.arange(-4, 4, 0.25), [3 + 1e-6]]).astype(
        dtype
    )
    cos, sin = trig.cos_sin_pi(x, np.zeros(len(x), bool))
    for found, function in ((cos, mpmath.cospi), (sin, mpmath.sinpi)):
        expected = [float(function(float(value))) for value in x]
        np.testing.assert_allclose(found, expected, rtol=3 * np.finfo(dtype).eps)
