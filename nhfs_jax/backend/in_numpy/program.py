"""A traced program as a list of NumPy's calls.

Starting a call costs more than most of the arithmetic. So inner functions are written out, what is
constant or repeated is computed once, and an array is broadcast only where an operation needs that.
"""

import functools
import inspect
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Literal

from . import indexing  # noqa: F401 (it adds its rules)
from .rules import BROADCASTING, RULES, Function, UnknownOperation, rule

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
_UNCHANGED = {"stop_gradient", "optimization_barrier", "copy", "copy_p"}
# These only advise a compiler. Any other parameter that a rule does not name may change a result.
_HINTS = {"sharding", "out_sharding", "weak_type", "precision", "preferred_element_type", "unroll"}
_HINTS |= {"indices_are_sorted", "unique_indices"}
_WORTH_FREEING = 2**13  # elements


class _Value(NamedTuple):
    register: int
    shape: tuple[int, ...]  # as it is held: with 1 for an axis along which it does not vary


class _Step(NamedTuple):
    apply: Function
    operands: list[int]
    results: list[_Value]
    several: bool


class Program:
    """Its steps are worked out at the first call, as most branches are never taken."""

    def __init__(self, jaxpr: Any) -> None:
        self._jaxpr = jaxpr

    @functools.cached_property
    def _run(self) -> Callable[..., list[Any]]:
        return _Builder().finished(self._jaxpr)

    def __call__(self, *arrays: Any) -> list[Any]:
        return self._run(*arrays)


class _Builder:
    def __init__(self) -> None:
        self.registers: list[Any] = []  # a constant, or None
        self.steps: list[_Step] = []
        self.known: dict[Any, list[_Value]] = {}

    def finished(self, closed: Any) -> Callable[..., list[Any]]:
        arguments = [self.register(x.shape) for x in closed.in_avals]
        values = zip(self.inline(closed, arguments), closed.out_avals, strict=True)
        results = [self.in_full(value, aval.shape).register for value, aval in values]
        steps, start = self.needed(results), self.registers[len(arguments) :]

        def run(*arrays: Any) -> list[Any]:
            registers = [*arrays, *start]
            for apply, operands, target in steps:
                registers[target] = apply(*operands(registers))
            return [registers[k] for k in results]

        return run

    def needed(self, results: list[int]) -> list[tuple[Function, Function, Any]]:
        """The steps that lead to these. A large array is let go after its last use."""
        used = set(results)
        steps: list[tuple[Function, Function, Any]] = []
        large = {x.register for s in self.steps for x in s.results if _is_large(x.shape)}
        for apply, operands, values, several in reversed(self.steps):
            if used.isdisjoint(x.register for x in values):
                continue
            steps += [(type(None), _reader([]), k) for k in large.intersection(operands) - used]
            first = values[0].register
            target: Any = slice(first, first + len(values)) if several else first
            steps.append((apply, _reader(operands), target))
            used.update(operands)
        return steps[::-1]

    def register(self, shape: tuple[int, ...], constant: Any = None) -> _Value:
        self.registers.append(constant)
        return _Value(len(self.registers) - 1, shape)

    def constant(self, value: Any, dtype: Any = None) -> _Value:
        array = np.asarray(value, dtype)
        key = (array.dtype, array.shape, array.tobytes()) if array.size == 1 else object()
        if key not in self.known:
            self.known[key] = [self.register(array.shape, array)]
        return self.known[key][0]

    def step(
        self,
        key: Any,
        make: Callable[[], Function],
        operands: Sequence[_Value],
        shapes: Sequence[tuple[int, ...]],
        several: bool = False,
    ) -> list[_Value]:
        """The results of `make()(*operands)`. Steps with one `key` do the same."""
        places = [x.register for x in operands]
        if (key := (key, *places)) not in self.known:
            given = [self.registers[k] for k in places]
            if any(x is None for x in given):
                self.known[key] = [self.register(shape) for shape in shapes]
                self.steps.append(_Step(make(), places, self.known[key], several))
            else:
                found = make()(*given)
                self.known[key] = list(map(self.constant, found if several else [found]))
        return self.known[key]

    def reshaped(self, value: _Value, shape: tuple[int, ...]) -> _Value:
        if value.shape == shape:
            return value
        make = functools.partial(operator.methodcaller, "reshape", shape)
        return self.step(("reshaped", shape), make, [value], [shape])[0]

    def in_full(self, value: _Value, shape: tuple[int, ...]) -> _Value:
        def written_out(x: Any) -> Any:
            whole = np.empty(shape, x.dtype)
            whole[...] = x
            return whole

        if value.shape == shape:
            return value
        return self.step(("in full", shape), lambda: written_out, [value], [shape])[0]

    def inline(self, closed: Any, arguments: list[_Value]) -> list[_Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        given = [*map(self.constant, closed.consts), *arguments]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(atom: Any) -> _Value:
            dtype = atom.aval.dtype
            return self.constant(atom.val, dtype) if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            results = self.operation(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def operation(self, equation: Any, operands: list[_Value]) -> list[_Value]:
        name, parameters = equation.primitive.name, equation.params
        given, outs = ([x.aval for x in atoms] for atoms in (equation.invars, equation.outvars))
        if name in _UNCHANGED:
            return operands
        if name in _CALLS:
            return self.inline(parameters[_CALLS[name]], operands)
        if name == "iota":
            shape = [n if k == parameters["dimension"] else 1 for k, n in enumerate(outs[0].shape)]
            return [self.constant(np.indices(shape, outs[0].dtype)[parameters["dimension"]])]
        if name == "broadcast_in_dim":
            held = (1,) * (given[0].ndim - len(operands[0].shape)) + operands[0].shape
            sizes = dict(zip(parameters["broadcast_dimensions"], held, strict=True))
            shape = [sizes.get(k, 1) for k in range(min(sizes, default=outs[0].ndim), outs[0].ndim)]
            return [self.reshaped(operands[0], tuple(shape))]

        parameters = {k: x for k, x in parameters.items() if x is not None and k not in _HINTS}
        if name not in RULES or not _takes(RULES[name], tuple(parameters)):
            raise UnknownOperation(f"{name} with {', '.join(parameters) or 'no parameter'}")
        if name in BROADCASTING:
            shapes = [_broadcast(*(x.shape for x in operands))]
        else:
            operands = [self.in_full(x, y.shape) for x, y in zip(operands, given, strict=True)]
            shapes = [x.shape for x in outs]
        key = name, outs[0].dtype, *shapes, *map(_hashable, parameters.values())
        several = equation.primitive.multiple_results
        make = functools.partial(RULES[name], given, outs if several else outs[0], **parameters)
        return self.step(key, make, operands, shapes, several)


_broadcast = functools.cache(np.broadcast_shapes)


@functools.cache
def _takes(make: Callable[..., Function], names: tuple[str, ...]) -> bool:
    """A later JAX may have more parameters, or fewer."""
    try:
        inspect.signature(make).bind(None, None, **dict.fromkeys(names))
    except TypeError:
        return False
    return True


def _hashable(parameter: Any) -> Any:
    try:
        hash(parameter)
    except TypeError:
        return object()
    return parameter


def _is_large(shape: tuple[int, ...]) -> bool:
    return functools.reduce(operator.mul, shape, 1) > _WORTH_FREEING


def _reader(places: list[int]) -> Function:
    """Of a sequence of registers, however few."""
    if len(places) > 1:
        return operator.itemgetter(*places)
    return operator.itemgetter(slice(places[0], places[0] + 1) if places else slice(0))


@rule("cond")
def _branch(given: Any, out: Any, branches: Any) -> Function:
    programs = list(map(Program, branches))
    return lambda which, *arrays: programs[which](*arrays)


@rule("while")
def _while(
    given: Any, out: Any, cond_jaxpr: Any, cond_nconsts: int, body_jaxpr: Any, body_nconsts: int
) -> Function:
    goes_on, body, first = Program(cond_jaxpr), Program(body_jaxpr), cond_nconsts + body_nconsts
    if cond_jaxpr.out_avals[0].shape:
        raise UnknownOperation("a mapped while loop")

    def loop(*arrays: Any) -> Any:
        for_test, for_body, carry = (
            arrays[:cond_nconsts],
            arrays[cond_nconsts:first],
            arrays[first:],
        )
        while goes_on(*for_test, *carry)[0]:
            carry = tuple(body(*for_body, *carry))
        return carry

    return loop


@rule("scan")
def _scan(
    given: Any,
    out: Any,
    jaxpr: Any,
    length: int,
    reverse: bool,
    num_consts: Any = None,
    num_carry: Any = None,
    ft_in: Any = None,
    ft_out: Any = None,
) -> Function:
    """Releases differ in how they say what is carried, but the shapes tell."""
    body, turns = Program(jaxpr), range(length)[:: -1 if reverse else 1]
    whole = sum(x.ndim == own.ndim for x, own in zip(given, jaxpr.in_avals, strict=True))
    carried = sum(x.ndim == own.ndim for x, own in zip(out, jaxpr.out_avals, strict=True))

    def loop(*arrays: Any) -> Any:
        fixed, carry = arrays[: whole - carried], arrays[whole - carried : whole]
        rows = [np.empty((length, *x.shape), x.dtype) for x in jaxpr.out_avals[carried:]]
        for turn in turns:
            results = iter(body(*fixed, *carry, *(x[turn] for x in arrays[whole:])))
            carry = tuple(itertools.islice(results, carried))
            for table, row in zip(rows, results, strict=True):
                table[turn] = row
        return [*carry, *rows]

    return loop
