import jax
import mpmath
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax import Kind

FUNCTIONS = {
    Kind.COS: mpmath.cos,
    Kind.COSH: mpmath.cosh,
    Kind.SINH: mpmath.sinh,
    Kind.EXP: mpmath.expj,
}
INDICES, PERIOD = [-7, 0, 1, 3, 12], 1.7


@pytest.mark.parametrize(
    ("kind", "cycles", "decay"),
    [
        *(
            (Kind.EXP, cycles, decay)
            for cycles in (-7, 0, 3 + 1e-9, 3.2)
            for decay in (0, 1e-9, 0.8)
        ),
        *((Kind.COS, cycles, decay) for cycles in (0, 3, -2.6) for decay in (0, -2, 30)),
        (Kind.COSH, 0.4, 1),
        (Kind.SINH, 0.4, 3),
    ],
)
def test_values_and_coefficients_match_mpmath(kind, cycles, decay):
    def term(x):
        return (
            0.7
            * mpmath.exp(-decay * PERIOD * x)
            * FUNCTIONS[kind](2 * mpmath.pi * cycles * x + 1.2)
        )

    signal = nhfs.Signal([0.7], cycles / PERIOD, 1.2, kind, decay=decay)
    with mpmath.workdps(20):
        points = mpmath.linspace(0, 1, 6)
        values = np.array([complex(term(x)) for x in points])
        expected = [
            complex(
                mpmath.quad(
                    lambda x, n=n: term(x) * mpmath.expjpi(-2 * n * x),
                    points,
                    method="gauss-legendre",
                )
            )
            for n in INDICES
        ]
    within = 1e-14 * abs(values).max()
    np.testing.assert_allclose(signal(np.linspace(0, PERIOD, 6)), values, rtol=0, atol=within)
    np.testing.assert_allclose(signal.coefficients(INDICES, PERIOD), expected, rtol=0, atol=within)


@pytest.mark.parametrize("point", [(3.0, 0.0), (0.0, 0.0), (3.1, 9.0)])
def test_derivatives_of_coefficients_match_differences(point):
    def total(p):
        values = nhfs.Signal(1.0, p[:1], 0.4, decay=p[1:]).coefficients(INDICES, 1.0)
        return (values.real + 2 * values.imag).sum()

    point = np.array(point)
    differences = [(total(point + h) - total(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(total)(point), differences, atol=1e-8)


def test_an_undamped_signal_keeps_its_leaves_and_reads_zero_decays():
    signal = nhfs.Signal([1.0, 2.0], 3.0, 0.0)
    assert len(jax.tree.leaves(signal)) == 4
    assert signal.decay.tolist() == [0, 0]
    assert nhfs.StandardErrors(*np.ones((4, 2))).decay.tolist() == [0, 0]


def test_a_complex_offset_is_the_coefficient_of_index_zero():
    signal = nhfs.Signal([1.0], 3.0, 0.0, Kind.EXP, offset=1 - 2j)
    np.testing.assert_allclose(signal.coefficients([0, 3, -3], 1.0), [1 - 2j, 1, 0], atol=1e-15)
