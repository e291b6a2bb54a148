"""A user's function as a program that a kernel can hold.

It is traced anew for each call of a verb, and known by what it computes. So a new closure with the
same content shares a compiled program, and a changed one does not. What it closes over of an outer
`jit`, `vmap` or `grad` becomes an argument.
"""

import dataclasses
import hashlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.extend.linear_util import WrappedFun

from .control import varying, varying_like

Substitute = Callable[..., Any]  # from an operation's name and operands to its result, or None
_DIGESTS: weakref.WeakKeyDictionary[Any, bytes] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Traced:
    digest: str
    results: Any = dataclasses.field(repr=False)  # the structure of their tree
    program: Any = dataclasses.field(repr=False, compare=False)

    def __call__(self, *arguments: Array, substitute: Substitute = lambda *_: None) -> Any:
        """The arrays that it closed over come first."""
        found = _evaluated(self.program, list(arguments), substitute)
        return jax.tree.unflatten(self.results, found)


def _evaluated(program: Any, arguments: list[Any], substitute: Substitute) -> list[Any]:
    jaxpr = program.jaxpr
    values = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True)
    )

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for step in jaxpr.eqns:
        primitive, operands = step.primitive, list(map(read, step.invars))
        if (found := substitute(primitive.name, *operands)) is None:
            found = primitive.bind(*operands, **primitive.get_bind_params(step.params))
        values.update(
            zip(step.outvars, found if primitive.multiple_results else [found], strict=True)
        )
    return list(map(read, jaxpr.outvars))


def traced(
    function: Callable[..., Any], like: list[Any], beside: Any = ()
) -> tuple[Traced, list[Array]]:
    """For arguments with the shapes `like`, and the traced arrays that it closes over.

    Inside `jax.shard_map`, the arguments vary as those arrays and the ones `beside` them do.
    """

    def trace(function: Callable[..., Any], *others: Any) -> tuple[Any, Any]:
        with varying_like((beside, others)):
            arguments = varying([np.zeros(x.shape, x.dtype) for x in like])
        fresh = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)  # JAX would cache it
        return fresh(*others, *arguments)

    with jax.disable_jit(False):
        program, results = trace(function)
        if outer := _outer(program):
            if any(jax.typeof(x).mat.varying for x in outer):
                beside = beside, outer
                outer = _outer(program := trace(function)[0])
            outer = [_as(x, jax.dtypes.canonicalize_dtype(x.dtype)) for x in outer]
            program = trace(_opened(program), outer)[0]
    return Traced(_digest(program).hex(), jax.tree.structure(results), program), outer


def _outer(program: Any) -> list[Any]:
    return [x for x in program.consts if isinstance(x, jax.core.Tracer)]


def _as(x: Array, dtype: Any) -> Array:
    with jax.enable_x64(True):
        return x if x.dtype == dtype else lax.convert_element_type(x, dtype)


def _opened(program: Any) -> Callable[..., Any]:
    def evaluate(outer: list[Array], *arguments: Array) -> Any:
        given = iter(outer)
        consts = [
            _as(next(given), x.dtype) if isinstance(x, jax.core.Tracer) else x
            for x in program.consts
        ]
        return jax.core.eval_jaxpr(program.jaxpr, consts, *arguments)

    return evaluate


def _digest(program: Any) -> bytes:
    """Printing a program would take ten times as long, and leave out its constants."""
    if program not in _DIGESTS:
        _DIGESTS[program] = hashlib.sha256(repr(list(_content(program))).encode()).digest()
    return _DIGESTS[program]


def _content(program: Any) -> Iterator[Any]:
    jaxpr = getattr(program, "jaxpr", program)
    numbers: dict[Any, int] = {}

    def atom(x: Any) -> Any:
        if isinstance(x, Literal):
            return _bytes(x.val), x.aval
        return numbers[x] if x in numbers else (numbers.setdefault(x, len(numbers)), x.aval)

    def parameter(x: Any) -> Any:
        if isinstance(x, ClosedJaxpr | Jaxpr):
            return _digest(x)
        if type(x) is tuple:
            return list(map(parameter, x))
        return x.debug_info.func_src_info if isinstance(x, WrappedFun) else x

    yield from map(_bytes, getattr(program, "consts", ()))
    yield list(map(atom, [*jaxpr.constvars, *jaxpr.invars]))
    for step in jaxpr.eqns:
        yield step.primitive.name, list(map(atom, [*step.invars, *step.outvars]))
        yield {name: parameter(x) for name, x in step.params.items()}
    yield list(map(atom, jaxpr.outvars))


def _bytes(constant: Any) -> bytes:
    if jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key):
        constant = jax.random.key_data(constant)
    return hashlib.sha256(np.asarray(constant).tobytes()).digest()
