"""One trial of a sweep: its truth, its level of noise and its values."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.traced import Traced, traced
from ..model.data import Data
from ..model.signal import Signal
from ..study import noise
from ..study.noise import NoiseFunction
from ..verbs.arguments import matched
from .grid import LEVELS, Grid

_WORDS = jax.ShapeDtypeStruct((2,), np.uint32)


class Trial(NamedTuple):
    truth: Signal
    values: Any
    level: Array
    large: Array  # a level of noise that is as large as the clean values
    is_sound: Array  # those are finite


class Tables(NamedTuple):
    """What a device needs to draw any trial."""

    seed: Any
    values: list[Any]  # of each axis
    words: list[Any]

    @staticmethod
    def of(seed: np.ndarray, grid: Grid, dtype: Any) -> "Tables":
        def held(x: np.ndarray) -> np.ndarray:
            """Whole numbers stay so, if JAX has room for them."""
            own = x.astype(jax.dtypes.canonicalize_dtype(x.dtype))
            return own if x.dtype.kind != "f" and np.all(own == x) else x.astype(dtype)

        return Tables(seed, list(map(held, grid.axes.values())), grid.words())


def program_for(
    truth: Callable[..., Signal],
    data: Data,
    names: list[str],
    tables: Tables,
    noise_fn: NoiseFunction,
) -> tuple[Traced, Trial]:
    """The program that `drawn` takes, and the shapes of its result."""
    like = [_WORDS] * (2 + len(names)) + [jax.ShapeDtypeStruct((), x.dtype) for x in tables.values]
    program, outer = traced(functools.partial(_one, truth, data, names, noise_fn), like)
    if outer:
        raise ValueError("sweep runs its own loop: call it outside jit, vmap and grad")
    return program, jax.tree.unflatten(program.results, program.program.out_avals)


def drawn(program: Traced, tables: Tables, cells: Array, numbers: Array) -> Trial:
    """The trials with these numbers, each of two words, in these cells."""
    places = jnp.unravel_index(cells, tuple(map(len, tables.values)))
    own = [jnp.asarray(x)[k] for x, k in zip(tables.words + tables.values, places * 2, strict=True)]
    return jax.vmap(functools.partial(program, tables.seed))(numbers, *own)


def _one(
    truth: Callable[..., Signal],
    data: Data,
    names: list[str],
    noise_fn: NoiseFunction,
    *arrays: Array,
) -> Trial:
    seed, number, *rest = arrays
    words, values = (
        dict(zip(names, x, strict=True)) for x in (rest[: len(names)], rest[len(names) :])
    )
    # By name, so that the order of the axes changes no trial.
    key = functools.reduce(
        noise.folded, [*(words[x] for x in sorted(names)), number], noise.key_of(seed)
    )
    own, of_noise = jax.random.split(key)
    signal = _signal(
        truth, own, {name: x for name, x in values.items() if name not in LEVELS}, data
    )

    shape, dtype = (*signal.offset.shape, data.values.shape[-1]), signal.amplitude.dtype
    data = data.with_values(np.zeros(shape, data.values.dtype))
    seen = np.broadcast_to(True if data.mask is None else data.mask, shape)
    sigma = np.where(seen, 1 if data.sigma is None else data.sigma, 0).astype(dtype)
    clean = data.values_of(signal)
    size = jnp.max(jnp.where(seen, jnp.abs(clean), 0))
    unit = jnp.where(size > 0, size, 1)
    if "noise" in values:
        level = values["noise"].astype(dtype)
    else:
        empty = jax.tree.map(lambda x: x[..., :0], signal.replacing(offset=None))
        varying = jnp.abs(clean - data.values_of(empty.replacing(offset=signal.offset))) / unit
        power = jnp.sum(jnp.where(seen, varying**2, 0)) / (1 + jnp.iscomplexobj(clean))
        ratio = 10 ** (-values["snr"].astype(dtype) / 20)
        level = unit * jnp.sqrt(power) * ratio / float(np.linalg.norm(sigma.astype(float)))
    noisy = noise.with_noise(clean, noise.noise_of(noise_fn, of_noise, clean, level), sigma)
    return Trial(signal, noisy, level, unit / float(sigma[seen].min()), jnp.isfinite(size))


def _signal(truth: Callable[..., Signal], key: Array, axes: dict[str, Array], data: Data) -> Signal:
    call = f"truth({', '.join(['key', *axes])})"
    try:
        signal = truth(key, **axes)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"{call} must be traceable by JAX, in the key and the axes: {error}"
        ) from error
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{call} has failed: {error}") from error
    if not isinstance(signal, Signal):
        raise TypeError(f"{call} must return a Signal, not {type(signal).__name__}")
    if signal.is_complex != data.is_complex:
        raise ValueError(f"{call} and data must both be real, or both complex")
    if signal.offset.ndim > 1 or data.batch_shape not in ((), signal.offset.shape):
        raise ValueError(
            f"{call} and data must be one signal, or one axis of channels, but their batches are "
            f"{signal.offset.shape} and {data.batch_shape}"
        )
    return jax.tree.map(jnp.asarray, matched(signal, data, signal.offset.ndim > 0, True)[0])
