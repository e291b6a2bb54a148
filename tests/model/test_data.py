import subprocess
import sys

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: nhfs.Coefficients([1, 2], [1, 1], 1.0), "1 is repeated"),
        (lambda: nhfs.Coefficients([1, 2], [1, 2, 3], 1.0), "one index for each"),
        (lambda: nhfs.Coefficients([1, 2], [1, 2.5], 1.0), "whole numbers"),
        (lambda: nhfs.Coefficients([1, 2], [1, 2], 0), "period must be finite and positive"),
        (lambda: nhfs.Coefficients([1, 2], [1, 2], np.nan), "period must be finite"),
        (lambda: nhfs.Coefficients([[1, 2], [3]], [1, 2], 1), "rectangular"),
        (lambda: jax.jit(lambda n: nhfs.Coefficients([1], n, 1))(np.ones(1, int)), "concrete"),
        (lambda: nhfs.Samples([1, 2], -1), "step must be finite and positive"),
        (lambda: nhfs.Samples([1, 2], 1j), "real numbers"),
        (lambda: nhfs.Samples(["a"], 1), "must hold numbers"),
        (lambda: nhfs.Samples([], 1), "not empty"),
        (lambda: nhfs.Samples([1, 2], 1, [True] * 3), "mask has shape"),
        (lambda: nhfs.reconstruct(nhfs.Samples([1, 2], 1, [True, False])), "complete data"),
        (lambda: nhfs.reconstruct(nhfs.Samples([1, 2], 1), max_terms=0), "at least 1"),
        (lambda: nhfs.reconstruct(nhfs.Samples([1, 2], 1), tol=-1), "tol must be"),
        (lambda: nhfs.estimate(nhfs.Samples([1, 2], 1), num_terms=9), "max_terms >= 9"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_bare_array_is_not_data():
    with pytest.raises(TypeError, match="Samples"):
        nhfs.estimate(np.zeros(9))


def test_precision_follows_the_input():
    assert nhfs.Samples(np.zeros(3, np.float32), np.float64(1)).values.dtype == np.float32
    assert nhfs.Samples(np.zeros(3, np.int16), 1).values.dtype == np.float64
    assert nhfs.Coefficients(np.zeros(1, np.float32), [1], 1).values.dtype == np.complex64
    assert nhfs.Coefficients([1], [1], 1).values.dtype == np.complex128


@pytest.mark.parametrize("values", [np.zeros(3), np.array([2**30 + 1])])
def test_losing_digits_warns_with_the_fix(values):
    with jax.enable_x64(False), pytest.warns(UserWarning, match="jax_enable_x64") as caught:
        nhfs.Samples(values, 1.0)
    assert caught[0].filename == __file__


def test_data_is_a_snapshot_and_can_be_mapped_over():
    values, mask = np.arange(6.0).reshape(2, 3), np.array([True, False, True])
    data = nhfs.Samples(values, 0.5, mask)
    values[:], mask[:] = 0, False
    sums = jax.vmap(lambda one: one.values.sum(where=one.mask) * one.step)(data)
    np.testing.assert_array_equal(sums, [1, 4])


def test_a_masked_array_keeps_its_mask():
    data = nhfs.Samples(np.ma.masked_invalid([1.0, np.nan, 2.0]), 1.0, [False, True, True])
    assert data.mask.tolist() == [False, False, True]


def test_import_starts_no_device_and_loads_no_extras():
    program = """
import sys, nhfs_jax
assert "jax" not in sys.modules
[getattr(nhfs_jax, name) for name in nhfs_jax.__all__]
assert not {"matplotlib", "nhfs_jax.cli"} & set(sys.modules)
import jax
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 3)  # raises once a backend has started
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
