"""Choose when to measure, by the gradient of the Cramér-Rao bound.

Two decaying lines lie half a cycle apart, and 24 values are to give their splitting.
"""

import jax
import numpy as np
import optax

import nhfs_jax as nhfs

jax.config.update("jax_enable_x64", True)

lines = nhfs.Signal([1.0, 1.0], [3.0, 3.5], [0.0, 1.0], decay=[1.0, 1.0])


def bound(times: jax.Array) -> jax.Array:
    data = nhfs.Series(np.zeros(24), times)  # with the noise given, the values play no part
    found = nhfs.covariance(lines, data, noise=0.02, offset=False)
    return found.error(lambda signal: signal.frequency[1] - signal.frequency[0])


times = jax.numpy.linspace(0, 1, 24)
optimizer, gradient = optax.adam(0.005), jax.jit(jax.value_and_grad(bound))
state, even = optimizer.init(times), gradient(times)[0]
for _ in range(200):
    chosen, slope = gradient(times)
    update, state = optimizer.update(slope, state)
    times = (times + update).clip(0, 1)
print(f"The splitting is known to {even:.3f} from even times, and to {chosen:.3f} from these:")
print(np.sort(times).round(2))
