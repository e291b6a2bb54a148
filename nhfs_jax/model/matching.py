"""Give each of some frequencies the term that is nearest to it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.control import loop, varying_like
from ..backend.in_numpy.calls import jit
from .arrays import as_numbers, is_traced, spread
from .signal import Signal
from .weights import Kind, is_hyperbolic, is_kind


def matched_terms(signal: Signal, frequencies: Any, within: Any) -> tuple[Signal, Array]:
    """With the number of slots that are filled."""
    frequencies, within = as_numbers("frequencies", frequencies), as_numbers("within", within)
    if not is_traced(within) and not np.all(np.asarray(within) >= 0):
        raise ValueError(f"within must be zero or positive, not {within}")
    shape = (*signal.amplitude.shape[:-1], frequencies.shape[-1] if frequencies.ndim else 1)
    dtype = signal.frequency.dtype
    wanted = spread("frequencies", frequencies, shape, dtype)
    return _matched(signal, wanted, spread("within", within, shape, dtype))


@jit
def _matched(signal: Signal, wanted: Array, within: Array) -> tuple[Signal, Array]:
    distance = jnp.abs(lax.stop_gradient(wanted[..., None] - signal.frequency[..., None, :]))
    is_tone = ~is_kind(signal.kind, Kind.EMPTY) & ~is_hyperbolic(signal.kind)
    in_reach = is_tone[..., None, :] & (distance <= within[..., None])
    count, slots = distance.shape[-2:]
    row, column = (
        lax.broadcasted_iota(np.int32, distance.shape, distance.ndim - k) for k in (2, 1)
    )

    def pair_closest(_: Array, pairs: Array) -> Array:
        free = in_reach & ~pairs.any(-1, keepdims=True) & ~pairs.any(-2, keepdims=True)
        left = jnp.where(free, distance, np.inf).reshape(*distance.shape[:-2], count * slots)
        closest = lax.argmax(-left, left.ndim - 1, np.int32)[..., None, None]
        return pairs | (free & (row * slots + column == closest))

    pairs = jnp.zeros_like(in_reach)
    if count and slots:
        with varying_like(in_reach):
            pairs = loop(0, min(count, slots), pair_closest, pairs)

    def taken(name: str) -> Array:
        own = getattr(signal, name)
        return jnp.sum(jnp.where(pairs, own[..., None, :], 0), axis=-1, dtype=own.dtype)

    names = "amplitude", "frequency", "phase", "kind", *["decay"] * signal.damped
    filled = jnp.sum(pairs, axis=(-2, -1), dtype=np.int32)
    return signal.replacing(**{name: taken(name) for name in names}), filled
