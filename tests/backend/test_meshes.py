import os
import subprocess
import sys

import pytest

PROGRAM = """
import jax, jax.numpy as jnp, numpy as np
from nhfs_jax.backend.control import loop
from nhfs_jax.backend.lanes import at
from nhfs_jax.backend.tiling import run_tiled
jax.config.update("jax_num_cpu_devices", 2)
mesh, spec = jax.make_mesh((2,), ("signals",)), jax.P("signals")
values = np.arange(300, dtype=np.float32).reshape(100, 3)
sharded = jax.device_put(values, jax.NamedSharding(mesh, spec))

def kernel(tile):
    return loop(0, 3, lambda row, total: total + at(tile, row), jnp.zeros(tile.shape[1]))

def add(values):
    return run_tiled(kernel, values.shape[:1], values)

for function in (add, jax.jit(add), jax.shard_map(add, mesh=mesh, in_specs=spec, out_specs=spec)):
    np.testing.assert_array_equal(function(sharded), values.sum(axis=1))
"""

VERBS = """
import jax, numpy as np, nhfs_jax as nhfs
jax.config.update("jax_num_cpu_devices", 4)
mesh, spec = jax.make_mesh((2, 2), ("signals", "spare")), jax.P("signals")
truth = np.linspace(3, 9, 12, dtype=np.float32)[:, None]
times, n = np.arange(32, dtype=np.float32) / 32, np.arange(1, 17)

def everything(frequency):
    signal = nhfs.Signal(1.0, frequency, 0.5)
    exact = nhfs.Coefficients(signal.coefficients(n, 1.0), n, 1.0)
    data = nhfs.Samples(signal(times), 1 / 32, times != 0.5)
    fit = nhfs.estimate(data, 1)
    found = fit, nhfs.reconstruct(exact, 1), nhfs.refine(fit.signal, data)
    return [x.signal.frequency for x in found], nhfs.standard_errors(fit.signal, data).frequency

def slope(frequency):
    def found(frequency):
        signal = nhfs.Signal(1.0, frequency, 0.5)
        return nhfs.refine(signal, nhfs.Samples(signal(times), 1 / 32)).signal.frequency.sum()
    return jax.grad(found)(frequency)

def mapped(function):
    return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec))

sharded = jax.device_put(truth, jax.NamedSharding(mesh, spec))
"""


MODELS = """
def models(frequency, gain):
    values = nhfs.Signal(1.0, frequency, 0.5)(times)
    data, start = nhfs.Samples(values, 1 / 32), {"shift": 0.05, "size": 1.0}

    def of_one(data, frequency, gain):
        def model(p):
            return nhfs.Signal(gain * p["size"], frequency + p["shift"], 0.5)
        return nhfs.refine_model(model, start, data).params["size"]

    def sizes(gain):
        return jax.vmap(of_one, (0, 0, None))(data, frequency, gain)

    found = nhfs.harmonics(data, 1)
    fit = nhfs.Fit(found.signal, 0 * found.status + 1, found.status, found.residual)
    signal = fit.matched(frequency, 0.1).signal
    error = nhfs.covariance(signal, data, 0.1).error(lambda s: s.amplitude[0])
    return signal.frequency[:, 0], error, sizes(gain), jax.grad(lambda x: sizes(x).sum())(gain)

both = jax.shard_map(models, mesh=mesh, in_specs=(spec, jax.P()), out_specs=(*[spec] * 3, jax.P()))
frequency, error, size, slope = jax.jit(both)(sharded, np.float32(2))
np.testing.assert_allclose(frequency, truth[:, 0], atol=1e-4)
np.testing.assert_allclose(error, 0.1 * (2 / 32) ** 0.5, rtol=0.1)
np.testing.assert_allclose(size, 0.5, rtol=1e-4)
np.testing.assert_allclose(slope, -12 / 4, rtol=1e-3)

signal = nhfs.Signal(1.0, truth, 0.5)
data = nhfs.Samples(jax.device_put(signal(times), sharded.sharding), 1 / 32)
plainly = nhfs.covariance(signal, data, 0.1).error(lambda s: s.amplitude[0])
np.testing.assert_allclose(plainly, error, rtol=1e-3)
"""


def run(program):
    command, settings = [sys.executable, "-c", program], os.environ | {"JAX_PLATFORMS": "cpu"}
    result = subprocess.run(command, capture_output=True, text=True, env=settings)
    assert result.returncode == 0, result.stderr


def test_sharded_data_plainly_under_jit_and_under_shard_map():
    run(PROGRAM)


@pytest.mark.slow
def test_every_verb_and_a_gradient_in_a_default_shard_map():
    run(
        VERBS
        + "np.testing.assert_allclose(mapped(everything)(sharded)[0], [truth] * 3, atol=1e-4)\n"
        + "np.testing.assert_allclose(mapped(slope)(sharded), 1, atol=1e-3)"
    )


@pytest.mark.slow
def test_models_in_a_shard_map_may_close_over_what_varies_and_what_does_not():
    run(VERBS + MODELS)
