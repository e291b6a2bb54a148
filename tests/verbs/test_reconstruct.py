import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments import cases
from nhfs_jax import Kind, Status
from nhfs_jax.model.families import EXACT_CLUSTER, EXACT_SPREAD, Family

pytestmark = pytest.mark.optimised

N = EXACT_SPREAD.indices


@pytest.mark.slow
@pytest.mark.parametrize("case", cases.EXACT_CASES, ids=lambda case: case.name)
def test_share_right_and_never_wrong_yet_ok(case, rng):
    right, wrong_yet_ok = case.score(rng, 200 if case.length > 40 else 4000)
    assert right >= case.floor
    assert wrong_yet_ok <= 0.001


@pytest.mark.slow
@pytest.mark.parametrize("setting", nhfs.reference.SETTINGS, ids=lambda setting: setting.name)
def test_the_papers_settings(setting):
    data = cases.correctly_rounded(setting)
    fit = nhfs.reconstruct(data)
    assert (fit.num_terms, fit.status) == (6, Status.OK)
    assert max(cases.parameter_errors(fit, setting)) < 1e-6
    errors = cases.parameter_errors(nhfs.refine(fit.signal, data), setting)
    assert errors[0] <= setting.frequency_error
    printed = setting.frequency_error, setting.phase_error, setting.amplitude_error
    assert max(errors) <= 10 * max(printed)


def test_agrees_with_the_reference(rng):
    data = cases.coefficients(EXACT_SPREAD.draw(rng, 30), N)
    found = jax.device_get(nhfs.reconstruct(data).signal)
    for i, values in enumerate(np.asarray(data.values)):
        expected = nhfs.reference.reconstruct(values, N, 1.0)
        for name in ("amplitude", "frequency", "phase"):
            np.testing.assert_allclose(
                getattr(found, name)[i, :6], getattr(expected, name), atol=1e-6
            )


def test_only_periodic_terms(rng):
    drawn = EXACT_SPREAD.draw(rng, 2000)
    truth = nhfs.Signal(drawn.amplitude, np.round(drawn.frequency), drawn.phase)
    errors = cases.frequency_errors(nhfs.reconstruct(cases.coefficients(truth, N)), truth)
    assert np.mean(abs(errors).max(axis=-1) < 1e-7) >= 0.999


@pytest.mark.slow
def test_the_whole_model_from_unsorted_negative_indices_with_holes(rng):
    indices = rng.permutation([0, 1, -1, -2, 3, 4, 5, -5, 7, 8, -9, 10, 11, 13, -14, 15, 17, 20])
    truth = nhfs.Signal(
        [1.5, 0.7, 1.0, -0.4, 0.2, 0, 0, 0],
        [
            1.15,
            2.0,
            11.3,
            0.2,
            0.45,
            0,
            0,
            0,
        ],  # the second is periodic, the third above every index
        [0.3, 5.0, 2.0, -1.0, -2.5, 0, 0, 0],
        [Kind.COS] * 3 + [Kind.COSH, Kind.SINH] + [Kind.EMPTY] * 3,
        offset=-3.0,
    )
    fit = nhfs.reconstruct(nhfs.Coefficients(truth.coefficients(indices, 2.0), indices, 2.0))
    assert (fit.num_terms, fit.status) == (5, Status.OK)
    for found, expected in zip(jax.tree.leaves(fit.signal), jax.tree.leaves(truth), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("power", [-600, 600])
def test_a_power_of_two_scales_only_the_amplitudes(power, rng):
    data = cases.coefficients(EXACT_CLUSTER.draw(rng, 50), N)
    plain = nhfs.reconstruct(data)
    scaled = nhfs.reconstruct(data.with_values(np.asarray(data.values) * 2.0**power))
    np.testing.assert_array_equal(scaled.signal.frequency, plain.signal.frequency)
    np.testing.assert_array_equal(scaled.signal.phase, plain.signal.phase)
    np.testing.assert_array_equal(scaled.signal.amplitude, plain.signal.amplitude * 2.0**power)
    np.testing.assert_array_equal(scaled.residual, plain.residual * 2.0**power)


def test_a_bad_signal_marks_itself_alone(rng):
    data = cases.coefficients(EXACT_SPREAD.draw(rng, 40), N)
    values = np.array(data.values)
    values[0, 3], values[1, 0], values[2] = np.nan, complex(0, np.inf), 0
    values[3] += rng.normal(0, 1e-3, 40)
    values[4] = Family(12, 0.5, 36, 1).draw(rng, 1).coefficients(N, 1.0)[0]
    clean, fit = nhfs.reconstruct(data), nhfs.reconstruct(data.with_values(values))
    assert fit.status[:5].tolist() == [3, 3, Status.OK, Status.INCOMPLETE, Status.INCOMPLETE]
    assert fit.num_terms[:3].tolist() == [0, 0, 0]
    assert not any(leaf[:3].any() for leaf in jax.tree.leaves(fit.signal))
    assert "max_terms" in Status(fit.status[4]).message
    for found, expected in zip(jax.tree.leaves(fit), jax.tree.leaves(clean), strict=True):
        np.testing.assert_array_equal(found[5:], expected[5:])

    misfit = np.asarray(fit.signal.coefficients(N, 1.0)) - values
    np.testing.assert_allclose(fit.residual[3:5], np.sqrt(np.mean(abs(misfit[3:5]) ** 2, axis=1)))


@pytest.mark.slow
def test_tol_admits_noise(rng):
    truth = EXACT_SPREAD.draw(rng, 200)
    fit = nhfs.reconstruct(cases.coefficients(truth, N, 1e-8, rng), tol=1e-6)
    assert not np.any(fit.status)
    assert abs(cases.frequency_errors(fit, truth)).max() < 1e-6


@pytest.mark.slow
def test_no_spare_data_is_never_ok(rng):
    truth = Family(5, 0.5, 10, 1).draw(rng, 100)
    fit = nhfs.reconstruct(cases.coefficients(truth, N[:10]))
    assert fit.signal.frequency.shape == (100, 8)
    assert (fit.status == int(Status.INCOMPLETE)).all()


def test_lists_of_integers_are_accepted():
    fit = nhfs.reconstruct(nhfs.Coefficients([[0, 0, 2] + [0] * 37] * 5, list(range(1, 41)), 1))
    assert (fit.num_terms[0], fit.status[0]) == (1, Status.OK)
    np.testing.assert_allclose([fit.signal.frequency[0, 0], fit.signal.amplitude[0, 0]], [3, 4])


@pytest.mark.slow
def test_batch_shapes_and_vmap_agree(rng):
    values = cases.coefficients(EXACT_SPREAD.draw(rng, 12), N).values
    periods = np.linspace(1, 2, 12)
    flat = nhfs.reconstruct(nhfs.Coefficients(values, N, periods))
    square = nhfs.reconstruct(nhfs.Coefficients(values.reshape(3, 4, 40), N, periods.reshape(3, 4)))
    np.testing.assert_array_equal(square.signal.frequency.reshape(12, 8), flat.signal.frequency)

    periods[0] = -1
    mapped = jax.jit(jax.vmap(lambda v, p: nhfs.reconstruct(nhfs.Coefficients(v, N, p))))
    fit = mapped(values, periods)
    np.testing.assert_allclose(fit.signal.frequency[1:], flat.signal.frequency[1:], atol=1e-12)
    assert fit.status[0] == Status.INVALID_INPUT
    empty = jax.eval_shape(nhfs.reconstruct, nhfs.Coefficients(values[:0], N, 1.0))
    assert empty.signal.phase.shape == (0, 8)


def test_new_values_periods_and_batch_sizes_compile_nothing(rng, caplog):
    values = np.asarray(cases.coefficients(EXACT_SPREAD.draw(rng, 1500), N).values)
    nhfs.reconstruct(nhfs.Coefficients(values[:100], N, 1.0))
    with jax.log_compiles():
        for count in (100, 7, 1500):
            nhfs.reconstruct(nhfs.Coefficients(values[-count:], list(N), count / 3))
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1)
        assert caplog.records


@pytest.mark.slow
def test_float32_never_calls_a_line_or_too_few_terms_ok_for_a_slow_cluster(rng):
    """Three close tones next to 0 are the draws that a fit with other terms can mimic."""
    slow, fast = (
        Family(3, *span, 0.3).draw(rng, 20_000, np.float32) for span in ((0.5, 1.7), (2.2, 8))
    )
    parts = (
        (getattr(x, name) for x in (slow, fast)) for name in ("amplitude", "frequency", "phase")
    )
    truth = nhfs.Signal(*(np.concatenate(list(pair), axis=1) for pair in parts))
    fit = nhfs.reconstruct(cases.coefficients(truth, range(1, 41)))
    wrong = abs(cases.frequency_errors(fit, truth)).max(axis=1) > 1e-3
    assert wrong.sum() > 1000
    assert not np.any(wrong & (np.asarray(fit.status) == Status.OK))
