"""Between a term's amplitude and phase and its weights about the middle of the window."""

import enum
import math

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import epsilon
from ..numerics.trig import cos_sin_pi


class Kind(enum.IntEnum):
    """The function of a term `amplitude * function(2π frequency t + phase)`.

    That of `EXP` is exp(i ·), in a complex signal.
    """

    EMPTY = 0
    COS = 1
    COSH = 2
    SINH = 3
    EXP = 4


def is_kind(kind: Array, *wanted: Kind) -> Array:
    """Whether `kind` is one of `wanted`, which are consecutive."""
    return (kind >= int(wanted[0])) & (kind <= int(wanted[-1]))


def is_hyperbolic(kind: Array) -> Array:
    return is_kind(kind, Kind.COSH, Kind.SINH)


def to_weights(amplitude: Array, phase: Array, kind: Array, shift: Array) -> tuple[Array, Array]:
    """The weights (u, v) of a term whose angle at the middle is `phase + π shift`."""
    hyperbolic, swapped = is_hyperbolic(kind), is_kind(kind, Kind.SINH)
    # A large hyperbolic phase and shift may cancel, so add them first; a cosine's shift keeps
    # its digits only apart from the phase.
    cos, sin = cos_sin_pi(phase / math.pi + jnp.where(hyperbolic, shift, 0), hyperbolic)
    turn_cos, turn_sin = cos_sin_pi(jnp.where(hyperbolic, 0, shift))
    cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    amplitude = jnp.where(is_kind(kind, Kind.EMPTY), 0, amplitude)
    odd = jnp.where(swapped, cos, jnp.where(hyperbolic, sin, -sin))
    return amplitude * jnp.where(swapped, sin, cos), amplitude * odd


def from_weights(u: Array, v: Array, hyperbolic: Array, shift: Array) -> tuple[Array, Array, Array]:
    """The inverse of `to_weights`: amplitude, phase and kind. Zero weights give zeros."""
    absent = (u == 0) & (v == 0)
    u = jnp.where(absent, 1, u)

    cos, sin = cos_sin_pi(shift)
    angle = jnp.arctan2(-v * cos - u * sin, u * cos - v * sin)
    angle = jnp.where(angle < 0, angle + 2 * math.pi, angle)
    angle = jnp.where(angle >= 2 * math.pi, angle - 2 * math.pi, angle)

    # A pure exponential is the limit of a large phase; the floor keeps that phase finite.
    floor = epsilon(u) * (jnp.abs(u) + jnp.abs(v))
    rising, falling = (jnp.sqrt(jnp.maximum(jnp.abs(x), floor)) for x in (u + v, u - v))
    sign = jnp.where(u + v < 0, -1, 1).astype(u.dtype)
    amplitude = jnp.where(hyperbolic, sign * rising * falling, jnp.sqrt(u * u + v * v))
    phase = jnp.where(hyperbolic, jnp.log(rising / falling) - math.pi * shift, angle)

    kind = jnp.where(sign * (u - v) >= 0, int(Kind.COSH), int(Kind.SINH))
    kind = jnp.where(hyperbolic, kind, int(Kind.COS)).astype(jnp.int32)
    return jnp.where(absent, 0, amplitude), jnp.where(absent, 0, phase), kind
