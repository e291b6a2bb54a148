import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from nhfs_jax.backend import lanes, workarounds
from nhfs_jax.backend.layout import Layout, tracing_for
from nhfs_jax.backend.workarounds import power_of_two
from nhfs_jax.numerics import linalg, qr, roots, sums, trig


@pytest.fixture(params=Layout, ids=lambda layout: layout.value)
def layout(request):
    with tracing_for(request.param):
        yield


@pytest.mark.parametrize("rows", [1, 32, 33, 82, 131, 400])
def test_row_reductions(rows, rng):
    x = rng.normal(size=(2, rows, 8))
    np.testing.assert_allclose(sums.sum_along(x, 1), x.sum(axis=1), atol=1e-13)
    np.testing.assert_allclose(sums.total(x), x.sum(axis=(0, 1)), atol=1e-13)
    np.testing.assert_array_equal(sums.max_along(x, 1), x.max(axis=1))
    np.testing.assert_array_equal(sums.argmax_rows(x[0]), x[0].argmax(axis=0))


@pytest.mark.parametrize("rows", [3, 500])
def test_contract_is_einsum_in_each_lane(rows, rng):
    a, b = rng.normal(size=(5, 2, rows, 3)), rng.normal(size=(rows, 6, 2, 3))
    expected = np.einsum("ibrl,rjbl->jil", a, b)
    np.testing.assert_allclose(sums.contract("ibr,rjb->ji", a, b), expected, atol=1e-12)


def test_running_count(rng):
    flags = rng.random(5000) < 0.3
    np.testing.assert_array_equal(jax.jit(workarounds.running_count)(flags), np.cumsum(flags))


def test_qr_of_the_columns_in_use(layout, rng):
    matrix = rng.normal(size=(6, 20, 3)) * (np.arange(6) < 4)[:, None, None]

    @jax.jit
    def factor(matrix, used):
        last, r, _ = qr.qr(lambda j: lanes.at(matrix, j), used, 1e-100, matrix)
        return last, qr.solve(r, (lanes.positions(r.reciprocal) == 3).astype(float), used)

    last, x = factor(matrix, np.int32(4))
    for lane in range(3):
        q, r = np.linalg.qr(matrix[:4, :, lane].T)
        np.testing.assert_allclose(last[:, lane], q[:, 3] * np.sign(r[3, 3]))
        np.testing.assert_allclose(x[:4, lane], np.linalg.inv(r)[:, 3] * np.sign(r[3, 3]))


def test_elimination_ignores_spare_and_dependent_vectors(layout, rng):
    vectors, target = rng.normal(size=(6, 20, 3)), rng.normal(size=(20, 3))
    vectors[2], vectors[4:] = vectors[0] - vectors[1], 0

    @jax.jit
    def fit(gram, right):
        factor = linalg.factorise(gram, 4)
        return factor.solve(right), factor.inverse_diagonal()

    gram = np.einsum("irl,jrl->ijl", vectors, vectors)
    found, diagonal = map(np.asarray, fit(gram, np.einsum("irl,rl->il", vectors, target)))
    for lane in range(3):
        kept = vectors[[0, 1, 3], :, lane].T
        np.testing.assert_allclose(
            found[[0, 1, 3], lane], np.linalg.lstsq(kept, target[:, lane])[0]
        )
        np.testing.assert_allclose(
            diagonal[[0, 1, 3], lane], np.linalg.inv(kept.T @ kept).diagonal()
        )
    assert not found[[2, 4, 5]].any()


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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_power_of_two_is_exact_and_needs_no_pow(dtype):
    exponents = np.arange(np.finfo(dtype).minexp, np.finfo(dtype).maxexp, dtype=np.int32)
    function = jax.jit(lambda x: power_of_two(x, dtype))
    np.testing.assert_array_equal(function(exponents), np.ldexp(dtype(1), exponents), strict=True)
    assert "stablehlo.power" not in function.lower(exponents).as_text()
