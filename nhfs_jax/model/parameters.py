"""A tree of parameters as one real vector."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import is_traced


@dataclasses.dataclass(frozen=True)
class Parameters:
    """The order is that of `ravel_pytree`. A complex number takes two places."""

    structure: Any
    labels: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    is_complex: tuple[bool, ...]

    @staticmethod
    def of(tree: Any, batch_axes: int = 0) -> "Parameters":
        leaves, structure = jax.tree.flatten_with_path(tree)
        return Parameters(
            structure,
            tuple(_label(path) for path, _ in leaves),
            tuple(np.shape(x)[batch_axes:] for _, x in leaves),
            tuple(bool(np.iscomplexobj(x)) for _, x in leaves),
        )

    @property
    def sizes(self) -> list[int]:
        return [math.prod(x) * (1 + y) for x, y in zip(self.shapes, self.is_complex, strict=True)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{label}{list(index) if index else ''}{part}"
            for label, shape, both in zip(self.labels, self.shapes, self.is_complex, strict=True)
            for index in np.ndindex(shape)
            for part in ((".real", ".imag") if both else ("",))
        )

    def flatten(self, tree: Any, dtype: Any, batch: tuple[int, ...] = ()) -> Any:
        """Shaped (*batch, size). Concrete leaves stay on the host."""
        xp: Any = jnp if is_traced(tree) else np
        parts = []
        for leaf, size, both in zip(
            jax.tree.leaves(tree), self.sizes, self.is_complex, strict=True
        ):
            leaf = xp.asarray(leaf)
            leaf = xp.stack([leaf.real, leaf.imag], axis=-1) if both else leaf
            parts.append(leaf.astype(dtype).reshape(*batch, size))
        return xp.concatenate(parts, axis=-1)

    def unflatten(self, flat: Array) -> Any:
        """Any leading axes come before each leaf's own."""
        leaves, start = [], 0
        for shape, size, both in zip(self.shapes, self.sizes, self.is_complex, strict=True):
            part, start = lax.slice_in_dim(flat, start, start + size, axis=-1), start + size
            if both:
                part = lax.complex(*(lax.slice_in_dim(part, k, None, 2, -1) for k in (0, 1)))
            leaves.append(part.reshape((*flat.shape[:-1], *shape)))
        return jax.tree.unflatten(self.structure, leaves)


def _label(path: Any) -> str:
    plain = jax.tree_util.keystr(path, simple=True, separator=".")
    return plain if plain[:1].isalpha() else f"params{jax.tree_util.keystr(path)}"
