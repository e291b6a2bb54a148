"""The arguments `known` and `fixed`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.in_numpy.calls import jit
from ..least_squares.given import Given
from ..least_squares.terms import Hold
from ..model.arrays import as_numbers, checked, is_traced, not_negative, positive, spread
from ..model.signal import Signal
from ..model.weights import Kind
from .arguments import Arrays, Model, as_first_channel


def known_terms(known: Any, arrays: Arrays, model: Model) -> Given | None:
    if known is None:
        return None
    domain, window = model.domain, arrays[1].window
    if domain.is_complex:
        known = checked("known", known, "real", lambda x: True)
    else:
        known = (not_negative if domain.damped else positive)("known", known)
    count = known.shape[-1] if known.ndim else 1
    if not count:
        return None
    shape = (*window.shape, count)
    frequency = spread("known", known, shape, window.dtype)
    if not is_traced(frequency):
        frequency = np.asarray(frequency)
        if np.any(np.diff(np.sort(frequency)) == 0):
            raise ValueError(f"known holds one frequency twice, at least in {window.dtype}")
        if np.any(frequency != as_first_channel(frequency, model)):
            raise ValueError("with shared=True, the channels of a group need the same known")
    given = blank_terms(shape, arrays, model)
    kind = np.int32(Kind.EXP if domain.is_complex else Kind.COS)
    signal = given.signal.replacing(
        frequency=as_first_channel(frequency, model), kind=np.broadcast_to(kind, shape)
    )
    return Given(signal, np.broadcast_to(np.int32(Hold.FREQUENCY), shape))


def blank_terms(shape: tuple[int, ...], arrays: Arrays, model: Model) -> Given:
    dtype = arrays[1].window.dtype
    zero, none = np.broadcast_to(dtype.type(0), shape), np.broadcast_to(np.int32(0), shape)
    offset = np.zeros(shape[:-1], arrays[0].values.dtype if model.domain.is_complex else dtype)
    decay = zero if model.domain.damped else None
    return Given(Signal.unchecked(zero, zero, zero, none, offset, decay), none)


def hold_of_fixed(fixed: Any) -> Any:
    fixed = as_numbers("fixed", fixed)
    if fixed.dtype != np.bool_ and fixed.size:
        raise ValueError(f"fixed must hold True or False for each slot, not {fixed.dtype}")
    return fixed.astype(np.int32) * np.int32(Hold.BOTH)


@jit
def holding_known(hold: Array, signal: Signal, known: Array) -> Array:
    """With that which `estimate` has given the known terms of `signal`."""
    return jnp.maximum(hold, are_known(signal, known).astype(np.int32) * np.int32(Hold.FREQUENCY))


def are_known(signal: Signal, known: Any) -> Any:
    return jnp.any(signal.frequency[..., None] == known[..., None, :], axis=-1)


def for_slots(hold: Any, signal: Signal, model: Model) -> Any:
    return as_first_channel(spread("fixed", hold, signal.frequency.shape, np.int32), model)
