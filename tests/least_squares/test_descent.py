import numpy as np
import pytest
import scipy.optimize

import nhfs_jax as nhfs
from nhfs_jax.least_squares.descent import Limits
from tests.tiles import TIME, descended, on, places_of, tones


def left_by(data, cycles):
    angles = 2 * np.pi * np.outer(TIME, cycles)
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones_like(TIME)])
    values = np.asarray(data.values)
    return (values - basis @ np.linalg.lstsq(basis, values)[0]) / np.sqrt(len(TIME))


def descent_of(data, start, limits=Limits(50)):  # noqa: B008
    def run(criterion, _):
        return descended(criterion, start, limits), criterion.group.channels.scale

    going, scale = on(data, run)
    return going, going.best.misfit * scale**2


@pytest.mark.parametrize("truth", [[5.2, 20.7, 41.0], [9.0, 9.4, 10.1]], ids=["spread", "close"])
def test_it_ends_at_scipys_optimum_and_knows_what_each_term_is_worth(truth, rng):
    data, start = tones(rng, truth), truth + np.array([-0.1, 0.05, 0.15])
    going, misfit = descent_of(data, start)
    peer = scipy.optimize.least_squares(lambda x: left_by(data, x), start, "3-point", gtol=1e-15)
    np.testing.assert_allclose(places_of(going.best.terms), peer.x, atol=1e-6)
    assert misfit == pytest.approx(2 * peer.cost)
    assert going.best.polished
    assert going.steps < 12
    variance = np.linalg.inv(peer.jac.T @ peer.jac).diagonal()
    scale = misfit / going.best.misfit
    np.testing.assert_allclose(going.best.variance[1:4] / scale, variance, rtol=0.05)
    without = [np.sum(left_by(data, np.delete(peer.x, k)) ** 2) for k in range(3)]
    np.testing.assert_allclose(going.best.worth[1:4] * scale, without - misfit, rtol=1e-4)


def test_it_stops_at_each_limit(rng):
    data, start = tones(rng, [9.0, 9.4, 10.1]), [8.7, 9.5, 10.4]
    whole, least = descent_of(data, start)
    short, misfit = descent_of(data, start, Limits(1))
    assert (short.steps, short.best.converged) == (2, False)
    assert least < misfit < np.sum(left_by(data, start) ** 2)
    rough, misfit = descent_of(data, start, Limits(50, patience=1.0))
    assert rough.steps < whole.steps
    assert misfit < least * (1 + 1 / 100)
    assert descent_of(data, start, Limits(50, goal=-1.0))[0].steps == 1


def test_a_term_stays_on_its_side_of_zero(rng):
    going, _ = descent_of(tones(rng, [20.0], added=np.exp(3 * TIME)), [0.3, 20.0])
    assert 0 < places_of(going.best.terms)[0] < 0.01


def test_refine_takes_the_steps_of_the_public_optimiser(rng):
    """From some of these starts a step fails."""
    data, optimizer = tones(rng, [9.0, 9.6]), nhfs.levenberg_marquardt()
    start = nhfs.Signal(1.0, [9.0, 9.6] + rng.uniform(-1, 1, (32, 2)), 0.0)
    before = None
    for steps in (0, 1, 2):
        own, public = (nhfs.refine(start, data, x, steps) for x in (None, optimizer))
        np.testing.assert_allclose(own.signal.frequency, public.signal.frequency, atol=1e-9)
        failed, before = steps and own.residual == before, own.residual
    assert 0 < failed.sum() < 16
