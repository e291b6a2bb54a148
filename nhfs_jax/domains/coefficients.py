"""Fourier coefficients as data: the real parts are the even block, the imaginary parts the odd."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..backend.control import Index
from ..backend.lanes import along, divide, pick, stacked
from ..backend.workarounds import computed_once
from ..numerics.pairs import Complex
from ..numerics.sums import count_along, sum_along, total
from ..numerics.trig import cos_sin_pi, sinc
from .domain import NODES_BELOW, Domain, Nodes, Stretch, real_or_imaginary, two_close_poles

BAND = 12  # a periodogram from this many nearest indices holds 97% of a tone's energy


class _Table(NamedTuple):
    """Each column is numerator · (1 or n) / (pole - n²). The lists run over the derivatives."""

    columns: list[Float[Array, "slots 2 rows lanes"]]
    numerators: list[Float[Array, "slots 2 lanes"]]
    cycles: Array


def _numerators(
    cycles: Array, hyperbolic: Array, whole: Array, part: Array, order: int
) -> list[tuple[Array, Array]]:
    """Those of both halves for |n| ≠ whole, and both values at n = whole; with derivatives."""
    sign = 1 - 2 * (whole - 2 * jnp.floor(whole / 2))

    def values(change: Array) -> tuple[Array, ...]:
        s, x = cycles + change, part + change
        sin = cos_sin_pi(x, hyperbolic)[1]
        far, near = sign * sin / math.pi, sign * sinc(x, sin, hyperbolic)
        odd_share = divide(whole, jnp.where(whole == 0, 0, s + whole))
        return far * jnp.where(hyperbolic, -s, s), -far, near * (1 - odd_share), -near * odd_share

    derivatives: list[Callable[[Array], Any]] = [values]
    for _ in range(order):
        derivatives.append(functools.partial(_slope, derivatives[-1]))
    found = computed_once([derivative(jnp.zeros_like(cycles)) for derivative in derivatives])
    return [(stacked(*x[:2], axis=1), stacked(*x[2:], axis=1)) for x in found]


def _slope(function: Callable[[Array], Any], x: Array) -> Any:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


@dataclasses.dataclass(frozen=True)
class CoefficientDomain(Domain):
    """For a term with weights (u, v), c_n = sin(πs) (u s - i v n) / (π (s² - n²))."""

    indices: tuple[int, ...]
    offset: bool = True  # it is fitted if the data show it

    blocks = 2
    row_variance = 1.0
    lag = 0.0
    has_closed_form = True
    nyquist = math.inf
    grid_step = 0.5

    def __post_init__(self) -> None:
        distinct = self._distinct[0]
        static = {
            "capacity": len(self.indices),
            "has_offset": self.offset and 0 in self.indices,
            "hides_constant": self.offset or 0 not in self.indices,
            "node_count": len(distinct),
            "support_count": len(distinct),
            "highest": float(distinct.max(initial=0)),
        }
        for name, value in static.items():
            object.__setattr__(self, name, value)

    def __hash__(self) -> int:
        return hash((len(self.indices), self.indices[:64], self.highest))

    @functools.cached_property
    def _n(self) -> np.ndarray:
        return np.array(self.indices, dtype=float)

    @functools.cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct |n| > 0, and a row that holds each."""
        distinct, row = np.unique(np.abs(self._n), return_index=True)
        return distinct[distinct > 0], row[distinct > 0].astype(np.int32)

    @functools.cached_property
    def _grid(self) -> np.ndarray:
        n = self._distinct[0]
        around = np.unique([0.5, *(n - 1.5), *(n - 0.5), *n, *(n + 0.5), *(n + 1.5)])
        return around[around > 0]

    def level(self, values: Array, mask: Array | None) -> tuple[Array, Array]:
        zero = jnp.zeros_like(jnp.real(values[0]))
        return jnp.real(values[self.indices.index(0)]) if self.has_offset else zero, zero

    def without_level(self, values: Array, level: Array) -> Array:
        if not self.has_offset:
            return values
        return values.at[self.indices.index(0)].add(-level.astype(values.dtype))

    def numbers(self, values: Array, mask: Array | None) -> Array:
        return jnp.concatenate([jnp.real(values), jnp.imag(values)])

    def counts(self, mask: Array | None) -> tuple[Any, Any]:
        # A row that repeats another adds nothing that could confirm a fit.
        return 2 * len(self._distinct[0]) + (0 in self.indices), len(self.indices)

    def rows(self, numbers: Array) -> Array:
        return numbers.reshape(2, -1, numbers.shape[-1])

    def fittable(self, rows: Array) -> Array:
        """A real signal has c_-n = conj c_n, so average the two where both are given."""
        row_of = {n: row for row, n in enumerate(self.indices)}
        paired = np.array([-n in row_of for n in self.indices])
        if not paired.any():
            return rows
        mirror = np.array([row_of.get(-n, row) for n, row in row_of.items()], np.int32)
        sign = np.stack([np.ones(len(paired)), np.where(paired, -1, 1)]).astype(rows.dtype)
        return (rows + sign[..., None] * rows[:, mirror]) / 2

    def slope(self, numbers: Array) -> Array:
        return total((numbers * np.tile(self._n, 2).astype(numbers.dtype)[:, None]) ** 2)

    def table(
        self,
        cycles: Array,
        decay: Array | None,
        hyperbolic: Array,
        live: Array,
        order: int,
        excess: Any = 0.0,
    ) -> Any:
        """`excess` is what rounding took from `cycles`."""
        n = self._n.astype(cycles.dtype)[None, :, None]
        whole = lax.stop_gradient(jnp.where(hyperbolic, 0, jnp.round(cycles)))
        bend = 2 - 4 * hyperbolic.astype(cycles.dtype)  # the second derivative of the pole
        cycles, hyperbolic, whole, part, bend = computed_once(
            (cycles, hyperbolic, whole, cycles - whole + excess, bend)
        )
        numerators = computed_once(
            [
                (far * live, near * live)
                for far, near in _numerators(cycles, hyperbolic, whole, part, order)
            ]
        )

        # The denominator is s² - n², in factors that keep their digits, or else -(s² + n²).
        s, whole, part, bend = (x[:, None] for x in (cycles, whole, part, bend))
        is_near = np.abs(n) == whole
        denominator = (whole - np.abs(n) + part) * (whole + np.abs(n) + part)
        inverse = 1 / jnp.where(is_near, 1, denominator + (bend / 2 - 1) * s**2)
        inverse, factor = computed_once(inverse)[:, None], np.stack([np.ones_like(n), n], axis=1)

        columns: list[Array] = []
        for k, (far, near) in enumerate(numerators):
            far = far[:, :, None] * factor
            if k > 0:  # Leibniz's rule for column · denominator = numerator
                far -= k * (bend * s)[:, None] * columns[k - 1]
            if k > 1:
                far -= math.comb(k, 2) * bend[:, None] * columns[k - 2]
            column = jnp.where(is_near[:, None], near[:, :, None] * np.sign(factor), far * inverse)
            columns.append(computed_once(column))
        return _Table(columns, [far for far, _ in numerators], cycles)

    def columns(self, table: Any, order: int, piece: Index) -> Array:
        return table.columns[order]

    def inner_products(self, table: _Table) -> tuple[Array, Array, Array]:
        """A column c with the pole λ has (λ - n²) c = F g, where g is 1 or n. So for two of them

            (λᵢ - λⱼ) cᵢ·cⱼ = Fᵢ g·cⱼ - Fⱼ g·cᵢ,

        and the derivatives of this in sᵢ and sⱼ give the other products.
        """
        (c, dc), s = table.columns[:2], table.cycles
        n = self._n.astype(s.dtype)[None, None, :, None]
        g = np.concatenate([np.ones_like(n), n], axis=1)
        m, dm, *own = computed_once(
            [sum_along(x, 2) for x in (c * g, dc * g, c * c, c * dc, dc * dc)]
        )
        (f, df), rise = table.numerators[:2], 2 * s[:, None]

        def pairs(x: Array, y: Array) -> Array:
            return x[:, None] * y[None]

        gap = (s[:, None] - s[None]) * (s[:, None] + s[None])
        inverse = computed_once(divide(1.0, gap))[:, :, None]

        def with_diagonal(x: Array, diagonal: Array) -> Array:
            return computed_once(jnp.where(along(x) == along(x, 1), diagonal[None], x * inverse))

        gram = with_diagonal(pairs(f, m) - pairs(m, f), own[0])
        cross = with_diagonal(pairs(f, dm) - pairs(m, df) + rise[None] * gram, own[1])
        mirrored = (pairs(df, m) - pairs(dm, f) - rise[:, None] * gram) * inverse
        slopes = pairs(df, dm) - pairs(dm, df) + rise[None] * mirrored - rise[:, None] * cross
        return gram, cross, with_diagonal(slopes, own[2])

    def row_table(self, dtype: Any) -> tuple[Any, Any, Any]:
        """The abscissa is |n|."""
        n = self._n.astype(dtype)
        return np.abs(n), np.stack([np.ones_like(n), n]), np.stack([n == 0, 0 * n]).astype(dtype)

    def modified(self, rows: Array) -> tuple[Nodes, Array]:
        n, used = self._distinct
        factor = np.stack([np.ones(len(used)), 1 / self._n[used]]).astype(rows.dtype)
        if not np.array_equal(used, np.arange(rows.shape[1])):
            rows = rows[:, used]
        nodes = Nodes.rounded(n**2, 0, np.stack([np.ones_like(n), n]), rows.dtype)
        return nodes, rows * factor[..., None]

    def _node_cycles(self, index: Array, dtype: Any) -> Array:
        """Node 0 is the one before the first."""
        return pick(np.append(0, self._distinct[0]).astype(dtype)[:, None], index)

    def stretch_from(self, cycles: Array) -> Stretch:
        below = count_along(cycles[None] > self._distinct[0].astype(cycles.dtype)[:, None])
        return self._stretch(below - NODES_BELOW, cycles.dtype)

    def _stretch(self, first: Array, dtype: Any) -> Stretch:
        last = self.node_count - self.stretch_length
        first = jnp.clip(first, 0, last)
        low, high = (self._node_cycles(first + k, dtype) for k in (1, self.stretch_length))
        return Stretch(
            first, jnp.where(first > 0, low, -np.inf), jnp.where(first < last, high, np.inf)
        )

    def modified_on(self, rows: Array, stretch: Stretch) -> tuple[Nodes, Array]:
        nodes, values = self.modified(rows)
        if self.stretch_length == self.node_count:
            return nodes, values
        index = stretch.first[None] + np.arange(self.stretch_length, dtype=np.int32)[:, None]
        n, origin = (self._node_cycles(x, rows.dtype) for x in (index + 1, stretch.first))
        position = (n - origin[None]) * (n + origin[None])
        nodes = Nodes(position, jnp.zeros_like(n), stacked(jnp.ones_like(n), n), origin)
        return nodes, pick(values, index)

    def cycles(self, poles: Complex, nodes: Nodes) -> Complex:
        square = two_close_poles(poles) + nodes.origin[None] ** 2
        return real_or_imaginary(jnp.sqrt(jnp.abs(square)), square)

    def grid(self, like: Array) -> Array:
        return jnp.asarray(self._grid.astype(like.dtype)[:, None])

    def full_grid(self) -> np.ndarray:
        return self._grid

    @functools.cached_property
    def _in_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The cycles of `sequence`, and their rows."""
        if not self.is_complex:
            return self._distinct
        rows = np.argsort(self._n).astype(np.int32)
        rows = rows[self._n[rows] != 0]
        return self._n[rows], rows

    def sequence(self, rows: Array) -> Array:
        return rows.reshape(2, self.capacity, rows.shape[-1])[:, self._in_order[1]]

    def coverage(self, observed: Array | None, until: Array) -> Array:
        """A real tone has a quarter of its squared amplitude at each sign of n."""
        return (until + 0.5) * (
            1 if self.is_complex else self.capacity / max(4 * len(self._distinct[0]), 1)
        )

    def sequence_share(self, cycles: Array) -> Array:
        """Linear between indices. NumPy cannot evaluate what newer JAX makes of `jnp.interp`."""
        n = self._in_order[0].astype(cycles.dtype).reshape(-1, *[1] * cycles.ndim)
        passed = jnp.clip((cycles[None] - n[:-1]) / np.diff(n, axis=0), 0, 1)
        return (jnp.sum(passed, axis=0) + 0.5) / len(n)

    @functools.cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """For each grid point, its nearest rows and the unit basis vectors on them."""
        order = np.argsort(np.abs(self._n), kind="stable")
        band = min(len(order), BAND * len(order) // max(1, len(self._distinct[0])))
        middle = np.searchsorted(np.abs(self._n)[order], self._grid)
        rows = order[np.clip(middle - band // 2, 0, len(order) - band) + np.arange(band)[:, None]]
        n, s = self._n[rows], self._grid
        below, above = np.sinc(s - n), np.sinc(s + n)
        basis = np.stack([below + above, below - above]) * (-1.0) ** n * (n != 0)
        length = np.linalg.norm(basis, axis=1, keepdims=True)
        return rows.astype(np.int32), basis / np.maximum(length, 1e-6)

    def periodogram(self, rows: Array) -> Array:
        nearest, basis = self._filters
        parts = sum_along(rows[:, nearest] * basis.astype(rows.dtype)[..., None], 1)
        return parts[0] ** 2 + parts[1] ** 2
