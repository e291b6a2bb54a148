import subprocess
import sys

PROGRAM = """
import jax, jax.numpy as jnp, numpy as np
from nhfs_jax.numerics.lanes import at, loop
from nhfs_jax.numerics.tiling import run_tiled
jax.config.update("jax_num_cpu_devices", 2)
mesh, spec = jax.make_mesh((2,), ("signals",)), jax.P("signals")
values = np.arange(300, dtype=np.float32).reshape(100, 3)
sharded = jax.device_put(values, jax.NamedSharding(mesh, spec))

def kernel(config, tile):
    return loop(0, 3, lambda row, total: total + at(tile, row), jnp.zeros(tile.shape[1]))

def add(values):
    return run_tiled(kernel, None, values.shape[:1], values)

for function in (add, jax.jit(add), jax.shard_map(add, mesh=mesh, in_specs=spec, out_specs=spec)):
    np.testing.assert_array_equal(function(sharded), values.sum(axis=1))
"""


def test_sharded_data_plainly_under_jit_and_under_shard_map():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
