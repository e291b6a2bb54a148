import re

import jax
import jaxtyping
import numpy as np
import pytest

import nhfs_jax as nhfs
from experiments.programs import PROGRAMS

QUICK = "the gradient of refine, coefficients", "estimate, masked samples"
NAMES = [x for x in PROGRAMS if "gradient of standard_errors" not in x]  # that is zeros


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x in QUICK else pytest.mark.slow) for x in NAMES]
)
def test_float32_lowers_without_custom_calls_or_wide_floats_and_with_the_annotated_shapes(
    name, monkeypatch, shapes
):
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "accelerator")  # spares tracing the CPU's program too
    function, arguments = PROGRAMS[name]("float32", 4096)
    exported = jax.export.export(jax.jit(lambda *x: function(*x)), platforms=["tpu"])(*arguments)
    text = exported.mlir_module()
    assert "stablehlo.while" in text
    assert not re.findall(r"custom_call @\w+|tensor<\S+x(?:complex<)?f64", text)
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general %" in line)
    assert shapes.places
    assert not shapes.faults, "\n".join(sorted(shapes.faults))


def test_a_wrong_shape_is_caught(shapes):
    hint = jaxtyping.Float[np.ndarray, "rows lanes"]
    turned = shapes.wrapped(lambda x: x.T, "turned", {"x": hint, "return": hint})
    turned(np.ones((2, 2)))
    assert not shapes.faults
    turned(np.ones((2, 3)))
    assert [fault.split(":")[0] for fault in shapes.faults] == ["turned()"]


@pytest.mark.parametrize(
    "verb", [nhfs.reconstruct, pytest.param(nhfs.estimate, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("kind", ["coefficients", "samples"])
def test_float32_without_x64_after_float64(verb, kind):
    def fit(values):
        if kind == "samples":
            return verb(nhfs.Samples(values, 1.0))
        return verb(nhfs.Coefficients(jax.lax.complex(values, values), range(-3, 18), 1.0))

    kept = jax.jit(fit).trace(np.ones(21))  # JAX remembers its constants while it lives
    with jax.enable_x64(False):
        narrow = jax.jit(fit).lower(np.ones(21, np.float32))
    assert kept.out_info.residual.dtype == np.float64
    assert narrow.out_info.residual.dtype == np.float32


def test_jit_may_close_over_data_that_vmap_maps():
    data = nhfs.Coefficients(np.zeros((3, 20), complex), range(20), np.ones(3))
    found = jax.eval_shape(lambda: jax.vmap(lambda x: nhfs.refine(nhfs.Signal([1], 2, 0), x))(data))
    assert found.status.shape == (3,)
