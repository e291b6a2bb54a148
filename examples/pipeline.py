"""Learn to undo a sensor's compression, by descent through a batch of fits.

The sensor records tones of known amplitude. The right correction restores those amplitudes.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import nhfs_jax as nhfs

jax.config.update("jax_enable_x64", True)

rng = np.random.default_rng(0)
amplitude, frequency = rng.uniform(0.2, 1.2, (64, 1)), rng.uniform(5, 15, (64, 1))
tones = nhfs.Signal(amplitude, frequency, rng.uniform(0, 2 * np.pi, (64, 1)))
measured = 4 * np.tanh(tones(np.arange(128) / 128) / 4) + rng.normal(0, 0.003, (64, 128))
guess = nhfs.Signal(1.0, frequency + rng.uniform(-0.2, 0.2, (64, 1)), 0.0)


def loss(cubic: jax.Array) -> jax.Array:
    corrected = measured + cubic * measured**3
    fit = nhfs.refine(guess, nhfs.Samples(corrected, step=1 / 128))
    return jnp.mean((fit.signal.amplitude - amplitude) ** 2)


optimizer = optax.adam(optax.cosine_decay_schedule(0.005, 60))
gradient, cubic = jax.jit(jax.value_and_grad(loss)), jnp.zeros(())
state = optimizer.init(cubic)
for step in range(60):
    value, slope = gradient(cubic)
    update, state = optimizer.update(slope, state)
    cubic = optax.apply_updates(cubic, update)
    if step % 10 == 0:
        print(f"step {step}: amplitudes off by {value**0.5:.1e}")
print(f"The correction is x + {cubic:.4f} x³")
