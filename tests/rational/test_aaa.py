"""On rational functions whose poles are given, with no signal behind them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nhfs_jax.backend.in_numpy.calls import evaluator
from nhfs_jax.backend.layout import Layout, tracing_for
from nhfs_jax.domains.domain import Nodes
from nhfs_jax.rational.aaa import modified_aaa, poles

Z = np.arange(1.0, 31) ** 2
NODES = Nodes.rounded(Z, 0, np.ones((2, len(Z))), float)


@pytest.fixture(params=[Layout.CPU, Layout.ACCELERATOR, Layout.NUMPY], ids=lambda x: x.value)
def fitted(request):
    def run(values, most, is_complex):
        with tracing_for(request.param):
            tolerance = 1e-24 * jnp.sum(values**2, axis=(0, 1))
            rational = modified_aaa(NODES, values, tolerance, most, 6, is_complex)
            return rational, poles(NODES, rational)

    def fitted(lanes, most=6, is_complex=False):
        values = np.array([np.real(lanes), np.imag(lanes)]).transpose(0, 2, 1)
        given = values, np.full(len(lanes), most, np.int32)

        def function(*given):
            return run(*given, is_complex)

        if request.param is Layout.NUMPY:
            return evaluator(function, *given)[0](*given)
        return jax.device_get(jax.jit(function)(*given))

    return fitted


def fractions(rng, places):
    residues = rng.uniform(1, 2, len(places)) + 1j * rng.uniform(-2, 2, len(places))
    return np.sum(residues / (Z[:, None] - np.array(places)), axis=1)


def test_each_lane_stops_at_its_own_degree_with_its_poles(fitted, rng):
    truth = [[], [30.5], [-4.0, 110.2, 111.3], [2.2, 49 + 1e-9, 200.0, 410.7, 850.0]]
    rational, found = fitted([fractions(rng, x) for x in truth])
    assert rational.degree.tolist() == [0, 1, 3, 5]
    assert rational.converged.all()
    for lane, places in enumerate(truth):
        own = (found.real + 1j * found.imag)[: len(places), lane]
        np.testing.assert_allclose(np.sort_complex(own), places, rtol=1e-7)


def test_complex_weights_find_poles_off_the_axis(fitted, rng):
    places = [20 + 3j, 90 - 10j, 500 + 40j]
    rational, found = fitted([fractions(rng, places)], is_complex=True)
    assert rational.degree == 3
    np.testing.assert_allclose(np.sort_complex((found.real + 1j * found.imag)[:3, 0]), places)


def test_too_low_a_degree_does_not_converge_and_takes_the_strongest_poles(fitted, rng):
    rational, found = fitted([fractions(rng, [16.01, 100.02, 420.0, 700.0])], most=2)
    assert (rational.degree, rational.converged) == (2, False)
    np.testing.assert_allclose(np.sort(found.real[:2, 0]), [16.01, 100.02], atol=0.01)
