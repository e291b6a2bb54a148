"""Turning what users pass into arrays, and checking what can be checked before tracing."""

import operator
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_X64_FIX = 'Call jax.config.update("jax_enable_x64", True) first to keep every digit.'


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def constant(tree: Any) -> Any:
    """Without derivatives. Concrete arrays stay where they are."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def as_numbers(name: str, value: Any, kinds: str = "biuf") -> Any:
    """`value` as a JAX array if it is one or holds tracers, and otherwise as a NumPy array."""
    try:
        if not isinstance(value, Array | np.ndarray) and is_traced(value):
            value = jnp.asarray(value)
        array = value if isinstance(value, Array) else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    kind = "f" if jnp.issubdtype(array.dtype, jnp.floating) else array.dtype.kind
    if kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"{name} must hold {wanted}, not {array.dtype}")
    return array


def real_dtype(*values: Any) -> np.dtype:
    """The precision to work in: that of the widest float array among `values`, or JAX's default.

    Python numbers and integers adapt. Warns if JAX's configuration would discard digits.
    """
    default = np.dtype(jax.dtypes.canonicalize_dtype(float))
    typed = [x for x in values if hasattr(x, "dtype") and not getattr(x, "weak_type", False)]
    bits = [jnp.finfo(x.dtype).bits for x in typed if jnp.issubdtype(x.dtype, jnp.inexact)]
    if default == np.float32:
        if any(np.ndim(x) and x.dtype in (np.float64, np.complex128) for x in typed):
            warn(f"float64 data is rounded to float32, as jax_enable_x64 is off. {_X64_FIX}")
        elif any(_too_wide_for_float32(x) for x in typed):
            warn(f"Integers above 2**24 are rounded to float32. {_X64_FIX}")
    return np.dtype(np.float32) if bits and max(bits) <= 32 else default


def _too_wide_for_float32(x: Any) -> bool:
    if x.dtype.kind not in "iu" or is_traced(x) or not x.size:
        return False
    return max(int(np.max(x)), -int(np.min(x))) > 2**24


def warn(message: str) -> None:
    """Warn from the caller's line, however deep in the package the cause was found."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def repeated(number: Any, shape: tuple[int, ...]) -> np.ndarray:
    """`np.broadcast_to`, which takes ten times as long for one signal."""
    return np.broadcast_to(number, shape) if shape else np.asarray(number)


def spread(name: str, array: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """`array` cast and broadcast to `shape`; host data stays on the host and compiles nothing."""
    if isinstance(array, Array) and (array.shape, array.dtype) == (shape, dtype):
        return array
    xp = jnp if is_traced(array) else np
    try:
        with np.errstate(over="ignore"):
            return xp.broadcast_to(xp.asarray(array).astype(dtype, copy=False), shape)
    except (TypeError, ValueError):
        raise ValueError(f"{name} has shape {array.shape}, which does not fit {shape}") from None


def on_device(name: str, array: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    """`spread`, as a JAX array that later changes to the user's own array cannot reach."""
    if isinstance(array, Array):
        array = array.astype(dtype)
    array = spread(name, array, shape, dtype)
    return array if isinstance(array, Array) else jax.device_put(np.array(array))


def checked(name: str, value: Any, rule: str, holds: Callable[[np.ndarray], Any]) -> Any:
    """`value` as real numbers that are finite and satisfy `holds`, unless they are traced."""
    array = as_numbers(name, value)
    if not is_traced(array):
        host = np.asarray(array)
        wrong = ~(np.isfinite(host) & holds(host))
        if wrong.any():
            raise ValueError(f"{name} must be finite and {rule}, not {host[wrong].flat[0]}")
    return array


def positive(name: str, value: Any) -> Any:
    return checked(name, value, "positive", lambda x: x > 0)


def not_negative(name: str, value: Any) -> Any:
    return checked(name, value, "zero or positive", lambda x: x >= 0)


def whole_number(name: str, value: Any, least: int) -> int:
    """A Python integer that sets a shape or a loop's length."""
    try:
        number = operator.index(value)
    except TypeError:
        hint = "; under jax.jit, make it a static argument" if is_traced(value) else ""
        raise ValueError(f"{name} must be an integer, not {value!r}{hint}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def switch(name: str, value: Any) -> bool:
    """A choice that selects a program."""
    if not isinstance(value, bool | np.bool_) and not (type(value) is int and value in (0, 1)):
        hint = "; under jax.jit, make it a static argument" if is_traced(value) else ""
        raise ValueError(f"{name} must be True or False, not {value!r}{hint}")
    return bool(value)


def as_indices(indices: Any) -> np.ndarray:
    """Concrete whole numbers, as an int64 array."""
    if is_traced(indices):
        raise ValueError("indices must be concrete: pass a NumPy array, a list or a range")
    array = np.asarray(as_numbers("indices", indices, "iuf"))
    if not np.all(np.isfinite(array) & (array == np.round(array))):
        raise ValueError("indices must be whole numbers")
    return array.astype(np.int64)
