"""The named axes of a sweep, whose combinations are its cells."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.arrays import as_numbers, is_traced

LEVELS = "noise", "snr"


@dataclasses.dataclass(frozen=True)
class Grid:
    axes: dict[str, np.ndarray]

    @staticmethod
    def checked(grid: Any) -> "Grid":
        if not isinstance(grid, Mapping):
            raise TypeError(f"grid must be a dict of named axes, not {type(grid).__name__}")
        if sum(name in grid for name in LEVELS) != 1:
            raise ValueError(
                f"grid needs one axis 'noise' or 'snr', and only one: it has {[*grid]}"
            )
        return Grid({name: _axis(name, values) for name, values in grid.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def words(self) -> list[np.ndarray]:
        """The bits of each axis' values, shaped (values, 2): JAX may lack 64-bit types."""
        # Adding 0.0 turns -0.0, whose bits would seed other trials, into 0.0.
        wide = [(x.astype(np.float64) + 0.0).view(np.uint64) for x in self.axes.values()]
        return [np.stack(divmod(x, 2**32), axis=-1).astype(np.uint32) for x in wide]

    def cell_name(self, cell: int) -> str:
        places = zip(self.axes.items(), np.unravel_index(cell, self.shape), strict=True)
        return ", ".join(f"{name}={values[k]}" for (name, values), k in places)


def _axis(name: Any, values: Any) -> np.ndarray:
    if not isinstance(name, str):
        raise TypeError(f"the axes of grid need names, not {name!r}")
    if is_traced(values):
        raise ValueError("sweep runs its own loop: call it outside jit, vmap and grad")
    axis = np.atleast_1d(np.array(as_numbers(f"grid[{name!r}]", values)))
    if axis.ndim != 1 or not axis.size:
        raise ValueError(
            f"grid[{name!r}] must be a list of numbers, not an array shaped {axis.shape}"
        )
    rule, holds = "finite", np.isfinite(axis)
    if name == "snr":
        holds |= axis == np.inf
    elif name == "noise":
        rule, holds = "finite and zero or positive", holds & (axis >= 0)
    if not holds.all():
        raise ValueError(f"grid[{name!r}] must be {rule}, not {axis[~holds][0]}")
    return axis
