"""Several numbers of one thread, on which arithmetic acts one by one.

A GPU keeps each in a register of its own. For NumPy they are the rows of one array, which takes a
fraction of the calls.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .thread import Number, smallest

Bundle = Any


@jax.tree_util.register_pytree_node_class
class _Registers:
    def __init__(self, numbers: Any) -> None:
        self._numbers = list(numbers)

    def tree_flatten(self) -> tuple[list[Number], None]:
        return self._numbers, None

    @classmethod
    def tree_unflatten(cls, _: None, numbers: Any) -> "_Registers":
        return cls(numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[Number]:
        return iter(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        found = self._numbers[index]
        return _Registers(found) if isinstance(index, slice) else found

    def __abs__(self) -> "_Registers":
        return _Registers(map(abs, self))

    def _each(self, operation: Callable[..., Number], other: Any) -> "_Registers":
        others = other if isinstance(other, _Registers) else [other] * len(self)
        return _Registers(operation(*pair) for pair in zip(self, others, strict=True))

    __add__ = __radd__ = functools.partialmethod(_each, operator.add)
    __mul__ = __rmul__ = functools.partialmethod(_each, operator.mul)
    __sub__ = functools.partialmethod(_each, operator.sub)
    __rsub__ = functools.partialmethod(_each, lambda x, other: other - x)
    __rtruediv__ = functools.partialmethod(_each, lambda x, other: other / x)


def bundle(*parts: Number | Bundle) -> Bundle:
    """These numbers, and those of these bundles."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate([x if x.ndim == 2 else x[None] for x in parts])
    return _Registers(x for part in parts for x in jax.tree.leaves(part))


def summed(numbers: Bundle) -> Number:
    is_array = isinstance(numbers, np.ndarray)
    return np.add.reduce(numbers) if is_array else functools.reduce(operator.add, numbers)


def least(numbers: Bundle) -> Number:
    return np.minimum.reduce(numbers) if isinstance(numbers, np.ndarray) else smallest(*numbers)
