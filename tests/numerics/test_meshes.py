import subprocess
import sys

PROGRAM = """
import jax, numpy as np, nhfs_jax as nhfs
jax.config.update("jax_num_cpu_devices", 2)
n, frequency = range(1, 9), np.linspace(2, 6, 16, dtype=np.float32)[:, None]
values = nhfs.Signal(1.0, frequency, 0.5).coefficients(n, 1.0)
mesh = jax.make_mesh((2,), ("signals",))
sharded = jax.device_put(values, jax.NamedSharding(mesh, jax.P("signals")))

def solve(values):
    return nhfs.reconstruct(nhfs.Coefficients(values, n, 1.0), 1).signal.frequency

by_signal = jax.shard_map(solve, mesh=mesh, in_specs=jax.P("signals"), out_specs=jax.P("signals"))
for function in (solve, jax.jit(solve), jax.jit(by_signal)):
    np.testing.assert_allclose(function(sharded), frequency, atol=1e-4)
"""


def test_sharded_data_plainly_under_jit_and_under_shard_map():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
