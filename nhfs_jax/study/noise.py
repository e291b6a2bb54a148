"""The noise of each trial, which depends only on the key, the level and the trial's number."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.programs import kept
from .normal import normal

__all__ = ["gaussian", "laplace", "uniform"]

NoiseFunction = Callable[[Array, Array, Array], Array]  # (key, clean, level) -> noise
_GENERATOR = "threefry2x32"  # with the others, a draw under vmap depends on the rest of its batch


def gaussian(key: Array, clean: Array, level: Array) -> Array:
    """White Gaussian noise whose standard deviation is `level`."""
    # Drawing in float64 costs several times as much, and both precisions get the same noise.
    return level * normal(key, clean.shape).astype(clean.dtype)


def laplace(key: Array, clean: Array, level: Array) -> Array:
    """White noise with heavier tails, whose standard deviation is `level`."""
    return level / math.sqrt(2) * jax.random.laplace(key, clean.shape, clean.dtype)


def uniform(key: Array, clean: Array, level: Array) -> Array:
    """White noise like that of a quantiser, whose standard deviation is `level`."""
    return level * math.sqrt(3) * jax.random.uniform(key, clean.shape, clean.dtype, -1, 1)


BY_NAME = {noise_fn.__name__: noise_fn for noise_fn in (gaussian, laplace, uniform)}


def is_ours(noise_fn: NoiseFunction) -> bool:
    """Whether it reads nothing but its arguments, so that its name says all."""
    return any(noise_fn is ours for ours in BY_NAME.values())


def program_for(build: Callable[..., Any], noise_fn: NoiseFunction, *settings: Any) -> Any:
    """`build(noise_fn, *settings)`, kept only for ours: a user's may read what has changed."""
    return kept(build, noise_fn, *settings) if is_ours(noise_fn) else build(noise_fn, *settings)


def seed_of(key: Any) -> np.ndarray:
    """Two 32-bit words from a key of any style."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and dtype == np.uint32 and key.ndim:
        key = jax.random.wrap_key_data(key)
    elif dtype is None or not jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        raise TypeError(f"key must be a JAX random key such as jax.random.key(0), not {key!r}")
    if key.shape:
        raise ValueError(f"key must be one key, not an array of them shaped {key.shape}")
    return np.asarray(jax.random.bits(key, (2,), jnp.uint32))


def address(seed: np.ndarray, level: float, trial: int) -> np.ndarray:
    """The seed, the level's bits and a trial's number as six words: JAX may lack 64-bit types."""
    wide = int(np.float64(level).view(np.uint64)), trial
    return np.array([*seed, *(word for x in wide for word in divmod(x, 2**32))], np.uint32)


def real_numbers(values: Any) -> Any:
    """Real values as they are, and complex ones as two rows: the real and the imaginary parts."""
    return jnp.stack([values.real, values.imag]) if jnp.iscomplexobj(values) else values


def noise_of_trials(
    noise_fn: NoiseFunction, values: Array, level: Array, first: Array, steps: Array
) -> Array:
    """The noise of the trials that come `steps` after the address `first`, as real numbers."""
    key = jax.random.fold_in(jax.random.fold_in(key_of(first[:2]), first[2]), first[3])

    def one_trial(number: Array) -> Array:
        return noise_of(noise_fn, folded(key, number), values, level)

    return jax.vmap(one_trial)(later(first[4:], steps))


def key_of(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl=_GENERATOR)


def folded(key: Array, words: Array) -> Array:
    return jax.random.fold_in(jax.random.fold_in(key, words[0]), words[1])


def later(number: Array, steps: Array) -> Array:
    """A number of two words, the high one first, plus each of `steps`."""
    low = number[1] + steps.astype(jnp.uint32)
    return jnp.stack([number[0] + (low < number[1]).astype(jnp.uint32), low], axis=-1)


def noise_of(noise_fn: NoiseFunction, key: Array, values: Array, level: Array) -> Array:
    """That of one trial, as real numbers."""
    noise = noise_fn(key, clean := real_numbers(values), level)
    if getattr(noise, "shape", None) != clean.shape or jnp.iscomplexobj(noise):
        found = f"{noise.dtype} shaped {noise.shape}" if hasattr(noise, "shape") else noise
        raise ValueError(
            f"noise_fn(key, clean, level) must return real numbers shaped {clean.shape}, "
            f"like clean, not {found}"
        )
    return noise.astype(clean.dtype)


def noisy_values(noise_fn: NoiseFunction, values: Array, *where: Any, sigma: Any = None) -> Array:
    """`values` with each trial's `noise_of_trials` added."""
    noise = noise_of_trials(noise_fn, values, *where)
    return jax.vmap(lambda x: with_noise(values, x, sigma))(noise)


def with_noise(values: Array, noise: Array, sigma: Any) -> Array:
    """The `sigma` of a series multiplies the noise."""
    noisy = real_numbers(values) + noise * (
        1 if sigma is None else jnp.broadcast_to(sigma, noise.shape)
    )
    return lax.complex(*noisy) if jnp.iscomplexobj(values) else noisy
