"""What the fitting code needs to know about a kind of data.

Time is measured from the middle of the window in units of its length, as x. A term with s cycles
in the window is u cos 2πsx + v sin 2πsx, or the same with cosh and sinh; u and v are its
*weights*. The even half of the data depends on u alone and the odd half on v alone, so the data
are laid out as two *blocks* of rows, two small problems in place of one large one. A mask breaks
that symmetry, and then there is one block.
"""

import abc
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ..numerics.roots import Complex


class Nodes(NamedTuple):
    """Where the modified data are values of a rational function."""

    position: np.ndarray  # rising
    correction: np.ndarray  # what float64 rounding took from each position
    weight: np.ndarray  # (2, nodes): restores equal noise; zero where that half is unknown

    @property
    def complete(self) -> np.ndarray:
        """The nodes that can be support points."""
        return np.all(self.weight > 0, axis=0)


class Domain(abc.ABC):
    """The static side of a kind of data: hashable, and shared by the whole batch."""

    blocks: int
    has_offset: bool
    row_variance: float  # of a row, when each real number of the data has variance 1
    centre: float  # the middle of the window, as a share of its length
    nyquist: float  # in cycles; infinite if frequencies do not alias
    nodes: Nodes
    grid: np.ndarray  # the cycles at which `periodogram` looks
    grid_step: float

    @abc.abstractmethod
    def level(
        self, values: Float[Array, "length lanes"], mask: Array | None
    ) -> tuple[Array, Array]:
        """A rough offset, and how much of it the other numbers held when they were rounded."""

    @abc.abstractmethod
    def without_level(self, values: Array, level: Array) -> Array:
        """The values less a constant signal; a large one would cost the fit its digits."""

    @abc.abstractmethod
    def numbers(self, values: Array, mask: Array | None) -> Float[Array, "numbers lanes"]:
        """The values as real numbers, with zeros for missing ones."""

    @abc.abstractmethod
    def counts(self, mask: Array | None) -> tuple[Any, Any]:
        """The number of independent real numbers, and what a squared misfit is the sum over."""

    @abc.abstractmethod
    def rows(self, numbers: Array) -> Float[Array, "blocks rows lanes"]:
        """The numbers in the layout of `column`. The map is linear and keeps angles."""

    def fittable(self, rows: Array) -> Array:
        """The rows without the part that no real signal can have."""
        return rows

    @abc.abstractmethod
    def slope(self, numbers: Array) -> Float[Array, " lanes"]:
        """Roughly Σ (s · length)² over the terms: the data's sensitivity to rounding in s."""

    @abc.abstractmethod
    def table(
        self, cycles: Float[Array, " lanes"], hyperbolic: Bool[Array, " lanes"], order: int
    ) -> Any:
        """All the sines that one term needs, for derivatives up to `order`, as a pytree."""

    @abc.abstractmethod
    def column(self, table: Any, order: int) -> Float[Array, "2 rows lanes"]:
        """The data of a term's even and odd function, differentiated `order` times in s."""

    @abc.abstractmethod
    def modified(self, rows: Array) -> Float[Array, "2 nodes lanes"]:
        """The values Σ (A, B) / (z - C) at the nodes z."""

    @abc.abstractmethod
    def cycles(self, poles: Complex) -> Array:
        """The cycles for each pole C, negative for a hyperbolic term."""

    @abc.abstractmethod
    def periodogram(self, rows: Array) -> Float[Array, "grid lanes"]:
        """The squared misfit that one cosine at each grid point would remove from complete data."""
