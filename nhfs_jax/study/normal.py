"""`jax.random.normal` in float32, bit for bit, with the rounds of its cipher in one pass.

On the CPU, JAX runs Threefry's rounds as a loop over whole arrays, which takes an eighth as long as
`reconstruct`. The cipher is that of Salmon, Moraes, Dror and Shaw, *Parallel random numbers: as
easy as 1, 2, 3*.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.layout import layout_for, tracing_for
from ..backend.workarounds import computed_once

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    is_usual = jax.config.values["jax_threefry_partitionable"]
    if not (is_usual and str(jax.random.key_impl(key)) == "threefry2x32"):
        return jax.random.normal(key, shape, jnp.float32)
    bits = _threefry(jax.random.key_data(key), lax.iota(np.uint32, math.prod(shape)))
    with tracing_for(layout_for(jax.local_devices()[0])):
        bits, one = computed_once(bits), np.float32(1)
    fraction = lax.bitcast_convert_type(bits >> 9 | one.view(np.uint32), np.float32) - one
    least = np.nextafter(-one, one)
    uniform = jnp.maximum(least, fraction * (one - least) + least)
    return (np.float32(2**0.5) * lax.erf_inv(uniform)).reshape(shape)


def _threefry(key: Array, counter: Array) -> Array:
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    a, b = keys[0], counter + keys[1]
    for turn in range(1, 6):
        for places in _ROTATIONS[1 - turn % 2]:
            a += b
            b = (b << places | b >> 32 - places) ^ a
        a, b = a + keys[turn % 3], b + keys[(turn + 1) % 3] + np.uint32(turn)
    return a ^ b
