"""Digests of values and functions that are the same in every process.

A function is known by the program that JAX traces from it, so its name and spelling do not matter,
and every setting that it reads does. One that cannot be traced is known by its bytecode and the
values that it captures.
"""

import dataclasses
import functools
import hashlib
import re
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")
_JAXPR_DIGESTS: weakref.WeakKeyDictionary[Jaxpr, str] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Program:
    """A function as a static argument of `jax.jit`: it compiles anew if a setting has changed."""

    function: Callable[..., Any] = dataclasses.field(compare=False)
    digest: str
    traceable: bool
    _identity: int  # equal programs may still call back into different objects

    @classmethod
    def of(cls, function: Callable[..., Any], call: Callable[..., Any], *shapes: Any) -> "Program":
        """`call(*shapes)` must use `function`, and be a new object, since JAX caches by object."""
        try:
            jaxpr = jax.make_jaxpr(call)(*shapes)
        except Exception:  # if the cause is a mistake, the real call will raise it again
            return cls(function, digest(function), False, id(function))
        return cls(function, digest(jaxpr), True, id(function))


def digest(value: Any, parents: tuple[int, ...] = ()) -> str:
    """A SHA-256 of what `value` holds, whatever its place in memory."""
    if isinstance(value, Jaxpr) and value in _JAXPR_DIGESTS:
        return _JAXPR_DIGESTS[value]
    if id(value) in parents:
        return "cycle"
    content = hashlib.sha256()
    for part in _parts(value, functools.partial(digest, parents=(*parents, id(value)))):
        content.update(part if isinstance(part, bytes) else f"{part};".encode())
    if isinstance(value, Jaxpr):
        _JAXPR_DIGESTS[value] = content.hexdigest()
    return content.hexdigest()


def _parts(value: Any, inner: Callable[[Any], str]) -> Iterator[Any]:
    match value:
        case None | str() | bytes() | int() | float() | complex() | range():
            yield repr(value)
        case jax.Array() if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            yield inner(jax.random.key_data(value))
        case _ if hasattr(value, "__array__") and not isinstance(value, type):
            array = np.asarray(value)
            yield array.dtype.name, array.shape
            yield inner(array.tolist()) if array.dtype.hasobject else array.tobytes()
        case tuple() | list():
            yield from map(inner, value)
        case set() | frozenset():
            yield sorted(map(inner, value))
        case dict():
            yield sorted(map(inner, value.items()))
        case ClosedJaxpr():
            yield inner((value.jaxpr, value.consts))
        case Jaxpr():
            yield from _equations(value, inner)
        case types.CodeType():
            yield inner((value.co_code, value.co_consts, value.co_names))
        case types.FunctionType():
            yield inner((value.__code__, value.__defaults__, value.__kwdefaults__))
            yield inner(_captured(value))
        case types.MethodType():
            yield inner((value.__func__, value.__self__))
        case functools.partial():
            yield inner((value.func, value.args, value.keywords))
        case types.ModuleType() | type() | types.BuiltinFunctionType():
            yield value.__name__
        case _ if hasattr(value, "__wrapped__"):
            yield inner(value.__wrapped__)
        case _ if hasattr(value, "__dict__") or hasattr(value, "__slots__"):
            yield type(value).__name__, inner(object.__getstate__(value))
            yield inner(vars(type(value)).get("__call__"))
        case _:
            yield _ADDRESS.sub("", repr(value))


def _captured(function: types.FunctionType) -> list[Any]:
    """The closure and the globals that a function reads. Another module's function is its name."""

    def names(code: types.CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                yield from names(constant)

    def is_imported(value: Any) -> bool:
        return hasattr(value, "__qualname__") and (
            getattr(value, "__module__", None) != function.__module__
        )

    scope = function.__globals__
    read = [scope[name] for name in names(function.__code__) if name in scope]
    cells = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    return [*cells, *(x.__qualname__ if is_imported(x) else x for x in read)]


def _equations(jaxpr: Jaxpr, inner: Callable[[Any], str]) -> Iterator[Any]:
    numbers: dict[Any, int] = {}

    def spelled(variables: Any) -> list[Any]:
        return [
            inner(x.val) if isinstance(x, Literal) else numbers.setdefault(x, len(numbers))
            for x in variables
        ]

    def setting(name: str, value: Any) -> Any:
        if isinstance(value, tuple | list) and not hasattr(value, "_fields"):
            return [setting(name, x) for x in value]
        has_content = isinstance(value, Jaxpr | ClosedJaxpr | frozenset | np.ndarray)
        if has_content or name == "callback":
            return inner(getattr(value, "callback_func", value))
        return _ADDRESS.sub("", repr(value))

    inputs = [*jaxpr.constvars, *jaxpr.invars]
    yield spelled(inputs), [x.aval.str_short() for x in inputs]
    for equation in jaxpr.eqns:
        if equation.outvars:  # the others only print or log
            yield equation.primitive.name, spelled(equation.invars), spelled(equation.outvars)
            yield [(k, setting(k, v)) for k, v in sorted(equation.params.items()) if k != "name"]
    yield spelled(jaxpr.outvars)
