"""What the fitting code needs to know about a kind of data.

Time is measured from the middle of the window in units of its length, as x. A term with s cycles
in the window is u cos 2πsx + v sin 2πsx, or the same with cosh and sinh; u and v are its
*weights*. The even half of the data depends on u alone and the odd half on v alone, so the data
are laid out as two *blocks* of rows, two small problems in place of one large one. A mask breaks
that symmetry, and then there is one block.

So do *exponentials*. With p = s + iδ, a complex term is (u - iv) exp(2πi p x), and a damped real
one is its real part. Both carry the constant factor exp(-π|δ|), so that they peak at about 1.
"""

import abc
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ..backend.control import Index
from ..backend.lanes import divide
from ..numerics.pairs import Complex
from ..numerics.sums import contract, max_along

_MOST_NODES_AT_ONCE, _NODES_IN_STRETCH = 48, 32
NEAR_EDGE = 0.75  # cycles within which a term may be a line, a hyperbolic term or an alternation
NODES_BELOW = 8  # a stretch begins so far below the term that it is for


class Nodes(NamedTuple):
    """Where the modified data are values of a rational function. One lane may stand for all."""

    position: Float[Any, "nodes lanes"]  # rising
    correction: Float[Any, "nodes lanes"]  # what rounding took from each position
    weight: Float[Any, "parts nodes lanes"]  # restores equal noise; zero where that half is unknown
    origin: Any  # the cycles at position 0
    before: Any = 0  # where a node before the first would lie

    @staticmethod
    def rounded(position: np.ndarray, correction: Any, weight: np.ndarray, dtype: Any) -> "Nodes":
        high = position.astype(dtype)
        low = (position - high + correction).astype(dtype)
        return Nodes(
            high[:, None], low[:, None], weight.astype(dtype)[..., None], np.zeros(1, dtype)
        )


class Stretch(NamedTuple):
    """Consecutive nodes, and the cycles between which they see a term well."""

    first: Int[Array, " lanes"]
    low: Float[Array, " lanes"]  # infinite at an end of the data
    high: Float[Array, " lanes"]


class Domain(abc.ABC):
    """The static side of a kind of data: hashable, and shared by the whole batch.

    Within a kernel, `sized` and `placed` give one whose figures may be traced.
    """

    capacity: int  # the length of the data's arrays
    blocks: int
    has_offset: bool
    is_complex = False
    damped = False
    hides_constant: bool  # the offset takes it, or the data do not show it
    node_count: int
    support_count: int  # the nodes that can be support points
    pieces = 1  # `columns` come in so many runs of rows, to bound the memory
    has_closed_form = False  # of `inner_products`

    row_variance: Any  # of a row, when each real number of the data has variance 1
    least_sigma: Any = 1.0  # but those of a series have at least this deviation, for noise of 1
    lag: Any  # the middle of the data is (1 - lag) / 2 of the way through the window
    nyquist: Any  # in cycles; infinite if frequencies do not alias
    lowest: Any = NEAR_EDGE  # a peak below these cycles may mislead,
    highest: Any  # and one above these
    fastest: Any  # the largest δ that the data can show
    trial_decays: tuple[float, ...] = (0.0,)  # the δ of `periodograms`
    grid_step: Any  # of the periodogram, in cycles
    filled: Any = 1.0  # the share of the capacity that the data take
    in_time = False  # `sequence` runs along the time, and not along the frequency
    from_samples = False  # it does, or its inverse DFT does

    @property
    def is_exponential(self) -> bool:
        return self.is_complex or self.damped

    @property
    def footprint(self) -> int:
        """The length of samples that would take as much working memory."""
        return self.capacity

    def wrapped(self, cycles: Array) -> Array:
        """The alias nearest 0, where the frequencies lie on a circle."""
        return cycles

    def within(self, stretch: Stretch, cycles: Array) -> Array:
        return (cycles > stretch.low[None]) & (cycles < stretch.high[None])

    def shared(self) -> Self:
        """The domain of this length and those near it, which can then share a program."""
        return self

    def sized(self, length: Array) -> Self:
        return self

    def placed(self, points: Any) -> Self:
        return self

    @property
    def stretch_length(self) -> int:
        return self.node_count if self.node_count <= _MOST_NODES_AT_ONCE else _NODES_IN_STRETCH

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

    def weights(self, mask: Array | None) -> Any:
        """The length that `rows` gives each of the numbers, or all of them alike."""
        if mask is None:
            return self.row_variance**0.5
        return jnp.where(jnp.tile(mask, (1 + self.is_complex, 1)), self.row_variance**0.5, 0)

    def times_i(self, rows: Array) -> Array:
        """Those of complex data."""
        real, imag = jnp.split(rows, 2, axis=1)
        return jnp.concatenate([-imag, real], axis=1)

    def unweighted(self, rows: Array) -> Array:
        """The rows as they would be if all values were equally precise."""
        return rows

    def independent_peaks(self, width: Array, count: Array) -> Array:
        """Those of noise in a band of `width` cycles, in data of `count` real numbers."""
        return jnp.minimum(width + 1, count / 2)

    def constant_part(self, rows: Array) -> Any:
        """The real and the imaginary part of the mean of complete data without their level."""
        return 0

    def fittable(self, rows: Array) -> Array:
        """The rows without the part that no real signal can have."""
        return rows

    @abc.abstractmethod
    def slope(self, numbers: Array) -> Float[Array, " lanes"]:
        """Roughly Σ (s · length)² over the terms: the data's sensitivity to rounding in s."""

    @abc.abstractmethod
    def table(
        self, cycles: Array, decay: Array | None, hyperbolic: Array, live: Array, order: int
    ) -> Any:
        """What the methods below need of these terms, for derivatives in s up to `order`.

        `live`, shaped (slots, 2, lanes), is 1 for each even or odd function that takes part.
        """

    @abc.abstractmethod
    def columns(self, table: Any, order: int, piece: Index) -> Float[Array, "slots 2 rows lanes"]:
        """The data of each term's even and odd function, differentiated `order` times."""

    def synthesize(self, table: Any, weights: Array, order: int) -> Array:
        """The rows of the signal with these weights."""
        if self.blocks == 1:
            return contract("khr,kh->r", self.columns(table, order, 0), weights)[None]
        return contract("khr,kh->hr", self.columns(table, order, 0), weights)

    def correlate(self, table: Any, rows: Array, order: int) -> Float[Array, "slots 2 lanes"]:
        """The inner product of `rows` with each column."""
        if self.blocks == 1:
            return contract("khr,r->kh", self.columns(table, order, 0), rows[0])
        return contract("khr,hr->kh", self.columns(table, order, 0), rows)

    def inner_products(self, table: Any) -> tuple[Array, ...]:
        """BᵀB, BᵀB′ and B′ᵀB′ for the columns B of cosines, in closed form."""
        raise NotImplementedError

    @property
    def has_row_table(self) -> bool:
        """Whether the data are real, undamped and complete, as fused kernels need."""
        return self.blocks == 2

    def row_table(self, dtype: Any) -> tuple[Any, Any, Any]:
        """Each row's abscissa; and in each block, its scale and its value for the constant 1."""
        raise NotImplementedError

    def modified(self, rows: Array) -> tuple[Nodes, Float[Array, "2 nodes lanes"]]:
        """All nodes z, and the values Σ (A, B) / (z - C) there, if the data have nodes."""
        raise NotImplementedError

    def stretch_from(self, cycles: Array) -> Stretch:
        """The `stretch_length` nodes from a little below `cycles`."""
        raise NotImplementedError

    def modified_on(self, rows: Array, stretch: Stretch) -> tuple[Nodes, Array]:
        """`modified`, for those nodes."""
        raise NotImplementedError

    def cycles(self, poles: Complex, nodes: Nodes) -> Complex:
        """The p of each pole C. Unless the terms are exponentials, an imaginary p is hyperbolic."""
        raise NotImplementedError

    @abc.abstractmethod
    def periodogram(self, rows: Array) -> Float[Array, "grid lanes"]:
        """The squared misfit that one cosine at each grid point would remove from complete data."""

    def periodograms(
        self, rows: Array, observed: Array | None
    ) -> Float[Array, "decays grid lanes"]:
        """`periodogram` for each of `trial_decays`."""
        return self.periodogram(rows)[None]

    @abc.abstractmethod
    def grid(self, like: Array) -> Float[Array, "grid #lanes"]:
        """The cycles at which `periodogram` looks, for the lanes and the precision of `like`."""

    @abc.abstractmethod
    def full_grid(self) -> np.ndarray:
        """`grid` on a scale that is known before tracing."""

    def on_full_grid(self, cycles: Array) -> Array:
        return self.wrapped(cycles) / self.filled

    @abc.abstractmethod
    def sequence(self, rows: Array) -> Float[Array, "parts entries lanes"]:
        """The distinct values in their order, in units in which the noise of a part is 1 row's."""

    def sequence_share(self, cycles: Array) -> Array:
        """How far along `sequence` a term lies, from 0 to 1, if that runs along the frequency."""
        raise NotImplementedError

    def lagged(self, cycles: Array, lags: int) -> Complex:
        """A tone's correlation along a `sequence` in time, shaped (slots, lags, lanes)."""
        raise NotImplementedError

    @abc.abstractmethod
    def coverage(self, observed: Array | None, until: Array) -> Array:
        """The squared length of the rows of a tone of amplitude 1, if it ended at each such x."""

    def spectral_window(self, observed: Array | None) -> tuple[Array, Array]:
        """The power that a tone has at each distance from it, over its own; and those cycles."""
        assert observed is not None
        power = self.periodogram(observed)
        return divide(power, max_along(power)[None]), self.grid(power)

    def transform(self, rows: Array, decay: Array | None) -> Complex:
        """Masked rows' inner product with exp(-2πi s t) on the grid, times each lane's decay."""
        raise NotImplementedError

    def self_products(self, observed: Array | None, decay: Array | None) -> tuple[Array, Complex]:
        """Over the observed rows, the sums of |z|² and of z² for those functions z."""
        raise NotImplementedError


def real_or_imaginary(size: Array, square: Array) -> Complex:
    return Complex(jnp.where(square < 0, 0, size), jnp.where(square < 0, size, 0))


def two_close_poles(poles: Complex) -> Array:
    """Among real poles a conjugate pair is an unresolved double one: it becomes two real ones."""
    return poles.real + poles.imag


def in_slope(live: Array, order: int, damped: bool) -> Array:
    """The functions whose derivatives are needed. That in δ of either is that in s of the other."""
    return jnp.maximum(live, live[:, ::-1]) if damped and order else live
