"""Functions that NumPy evaluates under `jax.disable_jit()`."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from ..layout import Layout, tracing_for
from ..programs import kept
from .program import Program
from .rules import UnknownOperation

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def jit_is_disabled() -> bool:
    return bool(jax.config.jax_disable_jit)  # type: ignore[attr-defined]


def can_evaluate(arguments: Any) -> bool:
    """Whether NumPy can have their values."""
    return all(
        not isinstance(x, jax.core.Tracer) and getattr(x, "is_fully_addressable", True)
        for x in jax.tree.leaves(arguments)
    )


def evaluator(function: Callable[..., Any], *like: Any) -> tuple[Callable[..., Any], Any]:
    """`function` on NumPy's arrays of these types, and the types of its results.

    A call may raise `UnknownOperation`.
    """
    with jax.disable_jit(False):
        jaxpr, results = jax.make_jaxpr(function, return_shape=True)(*like)
    program, structure = Program(jaxpr), jax.tree.structure(results)
    dtypes = [x.dtype for x in jaxpr.in_avals]

    def evaluate(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            found = program(*map(np.asarray, jax.tree.leaves(arguments), dtypes))
        return jax.tree.unflatten(structure, map(np.array, found))

    return evaluate, results


def jit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`jax.jit`, where the arguments that only go by keyword are static.

    With `jit` disabled, JAX would compile each operation on its own.
    """
    compiled = jax.jit(function, static_argnames=inspect.getfullargspec(function).kwonlyargs)

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        if not jit_is_disabled():
            return compiled(*arguments, **static)
        if can_evaluate(arguments):
            leaves, structure = jax.tree.flatten(arguments)
            types = tuple((np.shape(x), jax.typeof(x).dtype) for x in leaves)
            key = tuple(static.items()), structure, types, jax.dtypes.canonicalize_dtype(float)
            with contextlib.suppress(UnknownOperation):
                return jax.device_put(kept(_evaluator_for, function, *key)(*arguments))
        with jax.disable_jit(False):
            return compiled(*arguments, **static)

    return call


def _evaluator_for(function: Any, static: Any, structure: Any, types: Any, *precision: Any) -> Any:
    like = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*x) for x in types])
    with tracing_for(Layout.NUMPY):
        return evaluator(functools.partial(function, **dict(static)), *like)[0]
