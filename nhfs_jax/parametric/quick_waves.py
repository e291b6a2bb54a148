"""A model's sines, cosines and complex exponentials, in a form that a CPU vectorises.

XLA's own are scalar calls, which take most of a step. Dividing an angle by π rounds it about as
much as computing it did.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..backend.layout import tracing_for_cpu, tracing_for_numpy
from ..backend.workarounds import computed_once
from ..numerics.trig import cos_sin_pi


def quick_waves(name: str, *operands: Any) -> Array | None:
    """The result of the operation so named, if there is a quicker way to it."""
    if name not in ("cos", "sin", "exp") or not tracing_for_cpu() or tracing_for_numpy():
        return None
    (x,) = operands
    if not jnp.ndim(x) or jnp.iscomplexobj(x) != (name == "exp"):
        return None
    if name != "exp":
        return _cos_sin(x)[name == "sin"]
    size, (cos, sin) = jnp.exp(x.real), _cos_sin(x.imag)
    return lax.complex(size * cos, size * sin)


@jax.custom_jvp
def _cos_sin(angle: Array) -> tuple[Array, Array]:
    return computed_once(cos_sin_pi(computed_once(angle * (1 / math.pi))))


@_cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    cos, sin = _cos_sin(*primals)
    return (cos, sin), (-(sin * tangents[0]), cos * tangents[0])
