"""Fit a Ramsey fringe under a Gaussian decay as the one tone that it is.

Damped terms can only mimic that decay, so `estimate` gives several and doubts them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs

jax.config.update("jax_enable_x64", True)


def fringe(p: dict) -> Callable[[jax.Array], jax.Array]:
    def at(t: jax.Array) -> jax.Array:
        wave = jnp.cos(2 * np.pi * p["MHz"] * t + p["phase"])
        return p["level"] + p["contrast"] * jnp.exp(-((t / p["T2*"]) ** 2)) * wave

    return at


truth = {"MHz": 2.31, "phase": 0.0, "level": 0.5, "contrast": 0.42, "T2*": 2.6}
shots = np.asarray(fringe(truth)(0.02 * np.arange(300)))
data = nhfs.Samples(shots + np.random.default_rng(0).normal(0, 0.015, 300), step=0.02)

with jax.disable_jit():
    modes = nhfs.estimate(data, damped=True)
    tone = nhfs.estimate(data, num_terms=1, damped=True).signal
print(modes)

start = {"MHz": tone.frequency[0], "phase": tone.phase[0], "contrast": tone.amplitude[0]}
start |= {"level": tone.offset, "T2*": 1 / tone.decay[0]}
result = nhfs.refine_model(fringe, start, data)
print(nhfs.Status(result.status).name)
for name, value in result.params.items():
    print(f"  {name} = {value:.4f} ± {result.errors[name]:.4f}")
