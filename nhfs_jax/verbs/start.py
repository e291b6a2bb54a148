"""The arguments `start` and `bounds` of `refine_model`."""

from typing import Any

import jax
import numpy as np

from ..model.arrays import as_numbers, is_traced, spread
from ..model.parameters import Parameters
from ..model.signal import Signal


def start_of(start: Any, dtype: Any, is_complex: bool) -> tuple[Parameters, Any]:
    """Its layout, and it as a vector."""
    if isinstance(start, Signal) and start._kind is not None:
        raise TypeError(
            "start holds kinds: pass signal.with_params as the model, and signal.params"
        )
    kinds = "iufc" if is_complex else "iuf"
    leaves = [as_numbers(f"start{path}", x, kinds) for path, x in _by_path(start).items()]
    start = jax.tree.unflatten(jax.tree.structure(start), leaves)
    if not sum((parameters := Parameters.of(start)).sizes):
        raise ValueError("start holds no parameter")
    point = parameters.flatten(start, dtype)
    if not is_traced(point):
        _refuse(parameters, ~np.isfinite(point), "the start of {} is not finite")
    return parameters, point


def box_of(bounds: Any, start: Any, parameters: Parameters, point: Any) -> tuple[Any, Any]:
    """The lower and the upper bounds, as vectors like `point`."""
    if bounds is None:
        return np.full(point.shape, -np.inf, point.dtype), np.full(point.shape, np.inf, point.dtype)
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise ValueError("bounds must be a pair (lower, upper) of trees like start")
    lower, upper = (
        _side(f"bounds[{k}]", x, _by_path(start), parameters, point.dtype)
        for k, x in enumerate(bounds)
    )
    if not is_traced((lower, upper)):
        _refuse(parameters, ~(lower <= upper), "the lower bound of {} must not exceed the upper")
        if not is_traced(point):
            outside = (point < lower) | (point > upper)
            _refuse(parameters, outside, "the start of {} lies outside its bounds")
    return lower, upper


def _side(name: str, side: Any, start: dict[str, Any], parameters: Parameters, dtype: Any) -> Any:
    """A leaf may be a list or a number, as long as it broadcasts to that of the start."""

    def is_leaf(path: Any, _: Any) -> bool:
        return jax.tree_util.keystr(path) in start

    given = _by_path(side, is_leaf=is_leaf, is_leaf_takes_path=True)
    lacking, spare = [x for x in start if x not in given], [x for x in given if x not in start]
    if lacking or spare:
        faults = [f"lacks start{x}" for x in lacking] + [f"has a spare {name}{x}" for x in spare]
        raise ValueError(f"{name} must be a tree like start, but {' and '.join(faults)}")
    leaves = []
    for path, shape, both in zip(start, parameters.shapes, parameters.is_complex, strict=True):
        leaf = as_numbers(name + path, given[path], "iufc" if both else "iuf")
        parts = [leaf.real, leaf.imag] if np.iscomplexobj(leaf) else [leaf] * (1 + both)
        parts = [spread(name + path, x, shape, dtype) for x in parts]
        leaves.append((jax.numpy if is_traced(parts) else np).stack(parts, axis=-1))
    return Parameters.of(leaves).flatten(leaves, dtype)


def _by_path(tree: Any, **options: Any) -> dict[str, Any]:
    return {jax.tree_util.keystr(x): y for x, y in jax.tree.leaves_with_path(tree, **options)}


def _refuse(parameters: Parameters, wrong: np.ndarray, message: str) -> None:
    if wrong.any():
        raise ValueError(message.format(parameters.names[int(np.argmax(wrong))]))
