import re

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs


def reconstruct_gradient(values):
    def loss(values):
        data = nhfs.Coefficients(jax.lax.complex(values, values), range(40), 1.0)
        return nhfs.reconstruct(data).signal.frequency.sum()

    return jax.value_and_grad(loss)(values)


def estimate_and_more(values):
    data = nhfs.Samples(values, 1.0, values < 9)
    signal = nhfs.refine(nhfs.estimate(data).signal, data).signal
    return signal.frequency, nhfs.standard_errors(signal, data).frequency


@pytest.mark.parametrize("function", [reconstruct_gradient, estimate_and_more])
def test_lowers_for_accelerators_without_custom_calls_or_wide_types(function):
    argument = jax.ShapeDtypeStruct((64, 40), np.float32)
    with jax.enable_x64(False):
        traced = jax.jit(function)
        for platform in ("cuda", "tpu"):
            text = jax.export.export(traced, platforms=[platform])(argument).mlir_module()
            assert "stablehlo.while" in text
            assert not re.findall(r"custom_call @\w+|dot_general|f64", text)
