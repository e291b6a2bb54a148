"""Fit a large batch on JAX's default device, which is an accelerator if there is one.

python examples/batch.py [SIGNALS]
"""

import sys
import time

import jax
import jax.numpy as jnp

import nhfs_jax as nhfs

count = int(sys.argv[1]) if len(sys.argv) > 1 else 65_536

# The data are made on the device and stay there, in float32, which every accelerator has.
keys = jax.random.split(jax.random.key(0), 3)
frequency = jnp.array([[10.0, 30.0]]) + jax.random.uniform(keys[0], (count, 2), maxval=10)
phase = jax.random.uniform(keys[1], (count, 2), maxval=2 * jnp.pi)
clean = nhfs.Signal(1.0, frequency, phase)(jnp.arange(128) / 128)
data = nhfs.Samples(clean + 0.1 * jax.random.normal(keys[2], clean.shape), step=1 / 128)

for call in ("first call, which compiles", "second call"):
    start = time.perf_counter()
    fit = jax.block_until_ready(nhfs.estimate(data))  # calls return before the device is done
    print(f"{call}: {time.perf_counter() - start:.2f} s on {jax.devices()[0].device_kind}")

close = jnp.all(abs(fit.signal.frequency[:, :2] - frequency) < 0.05, axis=-1)
right = close & (fit.num_terms == 2)
print(f"{right.mean():.1%} right, {jnp.mean(fit.status == nhfs.Status.OK):.1%} OK")
print(fit[0])
