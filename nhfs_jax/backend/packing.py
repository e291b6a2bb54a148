"""A tree of tiles as one table for each dtype, so that moving it takes few operations."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from .control import Index, switch
from .layout import tracing_for_cpu
from .workarounds import computed_once, concatenated, opaque

Tables = dict[str, Array]  # each shaped (numbers, lanes)


def _stored(dtype: Any) -> Any:
    return np.dtype(np.int32) if dtype == np.bool_ else dtype


class Packing(NamedTuple):
    structure: Any
    shapes: list[tuple[int, ...]]
    dtypes: list[Any]

    @classmethod
    def of(cls, tree: Any) -> "Packing":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, [x.shape[:-1] for x in leaves], [x.dtype for x in leaves])

    def pack(self, tree: Any) -> Tables:
        parts: dict[str, list[Array]] = {}
        leaves = computed_once([x.astype(_stored(x.dtype)) for x in jax.tree.leaves(tree)])
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            flat = leaf.reshape(math.prod(shape), leaf.shape[-1])
            parts.setdefault(str(leaf.dtype), []).append(flat)
        return {name: concatenated(x) for name, x in parts.items()}

    def unpack(self, tables: Tables) -> Any:
        taken, leaves = dict.fromkeys(tables, 0), []
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            name = str(_stored(dtype))
            start, taken[name] = taken[name], taken[name] + math.prod(shape)
            part = lax.slice_in_dim(tables[name], start, taken[name])
            leaves.append(part.reshape(*shape, part.shape[-1]).astype(dtype))
        return jax.tree.unflatten(self.structure, leaves)


def switch_on_tiles(index: Index, branches: Sequence[Callable[..., Any]], *tiles: Any) -> Any:
    """`branches[index](*tiles)`. An accelerator spends a launch on each array that crosses."""
    if isinstance(index, int | np.integer):
        return branches[index](*tiles)
    if tracing_for_cpu() or len(branches) == 1:
        return switch(index, [functools.partial(branch, *tiles) for branch in branches])
    packings = [Packing.of(tiles)]
    tables = packings[0].pack(tiles)

    def packed(branch: Callable[..., Any]) -> Tables:
        result = branch(*packings[0].unpack(opaque(tables)))
        packings.append(Packing.of(result))
        return packings[-1].pack(result)

    results = switch(index, [functools.partial(packed, branch) for branch in branches])
    return packings[-1].unpack(results)
