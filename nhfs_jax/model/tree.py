"""A base for immutable pytrees whose constructors convert and check their arguments."""

from typing import Any, ClassVar, Self

import jax


class Tree:
    """JAX rebuilds a pytree from arbitrary leaves, so rebuilding must bypass `__init__`."""

    _leaves: ClassVar[tuple[str, ...]]
    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "_leaves"):
            jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self._leaves]
        return leaves, tuple(getattr(self, name) for name in self._static)

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        tree = object.__new__(cls)
        tree._set(**dict(zip(cls._static + cls._leaves, (*static, *leaves), strict=True)))
        return tree

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one")
