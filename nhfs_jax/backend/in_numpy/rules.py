"""What NumPy does for each of JAX's operations on arrays.

A rule gets the types of the operands and of the first result, and the operation's parameters by
name. It returns a function of the operands.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

Function = Callable[..., Any]
RULES: dict[str, Callable[..., Function]] = {}
_WORTH_A_MATRIX_PRODUCT = 256  # multiplications in each lane

# These broadcast, so their operands need not be written out in full.
ELEMENTWISE: dict[str, Function] = {
    **{x: getattr(np, x) for x in ("abs", "add", "ceil", "cos", "cosh", "exp", "expm1", "floor")},
    **{x: getattr(np, x) for x in ("imag", "log", "log1p", "nextafter", "real", "sign", "sin")},
    **{x: getattr(np, x) for x in ("sinh", "sqrt", "square", "tan", "tanh")},
    **{x: getattr(np, f"arc{x[1:]}") for x in ("acos", "acosh", "asin", "asinh", "atan", "atan2")},
    **{x: getattr(np, f"bitwise_{x}") for x in ("and", "not", "or", "xor")},
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "pow": np.power,
    "rem": np.fmod,
    "max": np.maximum,
    "min": np.minimum,
    "eq": np.equal,
    "ne": np.not_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "lt": np.less,
    "le": np.less_equal,
    "is_finite": np.isfinite,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": np.right_shift,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
}
BROADCASTING = set(ELEMENTWISE)


class UnknownOperation(NotImplementedError):
    """The program has to be compiled instead."""


def rule(*names: str, broadcasts: bool = False) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        RULES.update(dict.fromkeys(names, function))
        BROADCASTING.update(names if broadcasts else ())
        return function

    return register


def _as_it_is(function: Function, given: Any, out: Any) -> Function:
    return function


def _reduction(join: Any, given: Any, out: Any, axes: Any) -> Function:
    start = {np.maximum: -np.inf, np.minimum: np.inf}.get(join, 0)
    options = {"initial": start} if start and out.dtype.kind == "f" else {}
    return functools.partial(join.reduce, axis=tuple(axes), dtype=out.dtype, **options)


RULES |= {name: functools.partial(_as_it_is, x) for name, x in ELEMENTWISE.items()}
RULES |= {
    f"reduce_{x}": functools.partial(_reduction, ELEMENTWISE["add" if x == "sum" else x])
    for x in ("sum", "max", "min", "and", "or")
}


@rule("div", broadcasts=True)
def _divide(given: Any, out: Any) -> Function:
    return (lambda a, b: (a - np.fmod(a, b)) // b) if out.dtype.kind in "iu" else np.divide


@rule("integer_pow", broadcasts=True)
def _power(given: Any, out: Any, y: int) -> Function:
    return np.square if y == 2 else lambda x: x**y


@rule("round", broadcasts=True)
def _round(given: Any, out: Any, rounding_method: int) -> Function:
    """A tie goes to the even neighbour, or else away from zero."""
    return np.rint if rounding_method else lambda x: np.trunc(x) + np.trunc(2 * np.modf(x)[0])


@rule("lgamma", broadcasts=True)
def _log_gamma(given: Any, out: Any) -> Function:
    from scipy.special import gammaln  # Few fits need it.

    return gammaln


@rule("complex", broadcasts=True)
def _complex(given: Any, out: Any) -> Function:
    def join(real: Any, imag: Any) -> Any:
        z = np.empty(np.broadcast(real, imag).shape, out.dtype)
        z.real, z.imag = real, imag
        return z

    return join


@rule("select_n", broadcasts=True)
def _select(given: Any, out: Any) -> Function:
    if len(given) == 3:
        return lambda which, otherwise, chosen: np.where(which, chosen, otherwise)
    return lambda which, *cases: np.choose(which, cases, mode="clip")


@rule("convert_element_type", broadcasts=True)
def _convert(given: Any, out: Any, new_dtype: Any) -> Function:
    if given[0].dtype.kind == "f" and out.dtype.kind in "iu":  # XLA saturates, and NaN is 0
        low, high = (np.float64(x) for x in (np.iinfo(out.dtype).min, np.iinfo(out.dtype).max))
        return lambda x: np.where(x == x, np.minimum(np.maximum(x, low), high), 0).astype(new_dtype)
    if given[0].dtype.kind == "c" and out.dtype.kind == "f":
        return lambda x: x.real.astype(new_dtype)
    return lambda x: x.astype(new_dtype, copy=False)


@rule("bitcast_convert_type", broadcasts=True)
def _same_bits(given: Any, out: Any, new_dtype: Any) -> Function:
    if given[0].shape != out.shape:
        raise UnknownOperation("bitcast_convert_type to another width")
    return lambda x: x.view(new_dtype)


@rule("reduce_precision", broadcasts=True)
def _fewer_bits(given: Any, out: Any, exponent_bits: int, mantissa_bits: int) -> Function:
    if exponent_bits < np.finfo(out.dtype).nexp:
        raise UnknownOperation("reduce_precision of the exponent")

    def rounded(x: Any) -> Any:
        fraction, exponent = np.frexp(x)
        digits = mantissa_bits + 1
        return np.ldexp(np.rint(np.ldexp(fraction, digits)), exponent - digits)

    return rounded


@rule("reshape", "squeeze")
def _reshape(given: Any, out: Any, new_sizes: Any = None, dimensions: Any = None) -> Function:
    if new_sizes is not None and dimensions is not None:
        raise UnknownOperation("reshape with a permutation")
    return lambda x: x.reshape(out.shape)


@rule("transpose")
def _transpose(given: Any, out: Any, permutation: Any) -> Function:
    return lambda x: x.transpose(permutation)


@rule("rev")
def _reverse(given: Any, out: Any, dimensions: Any) -> Function:
    return lambda x: np.flip(x, dimensions)


@rule("tile")
def _tile(given: Any, out: Any, reps: Any) -> Function:
    return lambda x: np.tile(x, reps)


@rule("concatenate")
def _concatenate(given: Any, out: Any, dimension: int) -> Function:
    return lambda *parts: np.concatenate(parts, dimension)


@rule("stack")
def _stack(given: Any, out: Any, axis: int) -> Function:
    return lambda *parts: np.stack(parts, axis)


@rule("unstack")
def _unstack(given: Any, out: Any, axis: int) -> Function:
    return lambda x: list(np.moveaxis(x, axis, 0))


@rule("split")
def _split(given: Any, out: Any, sizes: Any, axis: int) -> Function:
    return lambda x: np.split(x, np.cumsum(sizes)[:-1], axis)


@rule("argmax")
def _argmax(given: Any, out: Any, axes: Any, index_dtype: Any) -> Function:
    return lambda x: x.argmax(*axes).astype(index_dtype)


@rule("cumsum")
def _running_sum(given: Any, out: Any, axis: int, reverse: bool) -> Function:
    turned = (axis,) if reverse else ()
    return lambda x: np.flip(np.cumsum(np.flip(x, turned), axis, out.dtype), turned)


@rule("sort")
def _sort(given: Any, out: Any, dimension: int, is_stable: bool, num_keys: int) -> Function:
    def by_keys(*arrays: Any) -> list[Any]:
        order = np.lexsort(arrays[:num_keys][::-1], dimension)
        return [np.take_along_axis(x, order, dimension) for x in arrays]

    return by_keys


@rule("fft")
def _fourier(given: Any, out: Any, fft_type: Any, fft_lengths: Any) -> Function:
    transform = getattr(np.fft, f"{fft_type.name.lower()}n")
    return lambda x: transform(x, fft_lengths, range(-len(fft_lengths), 0))


@rule("dot_general")
def _product(given: Any, out: Any, dimension_numbers: Any) -> Function:
    summed, batch = ([list(axes) for axes in pair] for pair in dimension_numbers)
    free = [
        [k for k in range(x.ndim) if k not in summed[i] + batch[i]] for i, x in enumerate(given)
    ]

    def as_matrices(i: int, *groups: list[int]) -> Function:
        order, shape = sum(groups, []), [math.prod(given[i].shape[k] for k in x) for x in groups]
        return lambda x: x.transpose(order).reshape(shape)

    lanes = math.prod(given[0].shape[k] for k in batch[0])
    products = out.size * math.prod(given[0].shape[k] for k in summed[0])
    if lanes == 1 or (products > _WORTH_A_MATRIX_PRODUCT * lanes and all(free)):
        left = as_matrices(0, batch[0], free[0], summed[0])
        right = as_matrices(1, batch[1], summed[1], free[1])
        return lambda a, b: np.matmul(left(a), right(b)).reshape(out.shape)
    first, paired = (
        given[0].ndim,
        dict(zip(summed[1] + batch[1], summed[0] + batch[0], strict=True)),
    )
    names = [paired.get(k, first + k) for k in range(given[1].ndim)]
    result = batch[0] + free[0] + [first + k for k in free[1]]
    return lambda a, b: np.einsum(a, range(first), b, names, result)
