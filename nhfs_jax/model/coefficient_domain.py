"""Fourier coefficients as data: the real parts are the even block, the imaginary parts the odd."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.lanes import by_half, divide, total
from ..numerics.roots import Complex
from ..numerics.trig import cos_sin_pi, sinc
from .domain import Domain, Nodes

_BAND = 12  # a periodogram from this many nearest indices holds 97% of a tone's energy


class _Table(NamedTuple):
    """One term with s = whole + part cycles. A hyperbolic term has whole = 0."""

    whole: Array
    part: Array
    bend: Array  # 2s² for a hyperbolic term, which turns s² - n² into -(s² + n²)
    far: Array  # the numerators of both halves, for |n| ≠ whole
    near: Array  # the values of both halves at n = whole


def _table(cycles: Array, hyperbolic: Array, excess: Array | float) -> _Table:
    whole = lax.stop_gradient(jnp.where(hyperbolic, 0, jnp.round(cycles)))
    part = cycles - whole + excess
    sign = 1 - 2 * (whole - 2 * jnp.floor(whole / 2))
    sin = cos_sin_pi(part, hyperbolic)[1]
    far, near = sign * sin / math.pi, sign * sinc(part, sin, hyperbolic)
    odd_share = divide(whole, jnp.where(whole == 0, 0, cycles + whole))
    return _Table(
        whole,
        part,
        jnp.where(hyperbolic, 2 * cycles**2, 0),
        by_half(far * jnp.where(hyperbolic, -cycles, cycles), -far),
        by_half(near * (1 - odd_share), -near * odd_share),
    )


def _tangent(function: Any, point: Any, direction: Any) -> Any:
    return jax.jvp(function, (point,), (direction,))[1]


@dataclasses.dataclass(frozen=True)
class CoefficientDomain(Domain):
    """For a term with weights (u, v), c_n = sin(πs) (u s - i v n) / (π (s² - n²))."""

    indices: tuple[int, ...]

    blocks = 2
    row_variance = 1.0
    centre = 0.5
    nyquist = math.inf
    grid_step = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "has_offset", 0 in self.indices)

    @functools.cached_property
    def _n(self) -> np.ndarray:
        return np.array(self.indices, dtype=float)

    @functools.cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct |n| > 0, and a row that holds each."""
        distinct, row = np.unique(np.abs(self._n), return_index=True)
        return distinct[distinct > 0], row[distinct > 0].astype(np.int32)

    @functools.cached_property
    def nodes(self) -> Nodes:  # type: ignore[override]
        n = self._distinct[0]
        return Nodes(n**2, np.zeros_like(n), np.stack([np.ones_like(n), n]))

    @functools.cached_property
    def grid(self) -> np.ndarray:  # type: ignore[override]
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
        return 2 * len(self._distinct[0]) + self.has_offset, len(self.indices)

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
        self, cycles: Array, hyperbolic: Array, order: int, excess: Array | float = 0.0
    ) -> tuple[_Table, ...]:
        """The table and its derivatives. `excess` is what rounding took from `cycles`."""
        derivatives = [functools.partial(_table, hyperbolic=hyperbolic, excess=excess)]
        for _ in range(order):
            derivatives.append(
                functools.partial(_tangent, derivatives[-1], direction=jnp.ones_like(cycles))
            )
        return tuple(derivative(cycles) for derivative in derivatives)

    def column(self, table: tuple[_Table, ...], order: int) -> Array:
        if order > 0:
            lower = functools.partial(self.column, order=order - 1)
            return _tangent(lower, table[:order], table[1 : order + 1])
        whole, part, bend, far, near = table[0]
        n = self._n.astype(part.dtype)[:, None]
        is_near = np.abs(n) == whole[None]
        below, above = whole[None] - np.abs(n) + part[None], whole[None] + np.abs(n) + part[None]
        inverse = 1 / jnp.where(is_near, 1, below * above - bend[None])
        factor = np.stack([np.ones_like(n), n])
        return jnp.where(
            is_near[None], near[:, None] * np.sign(factor), far[:, None] * factor * inverse[None]
        )

    def modified(self, rows: Array) -> Array:
        used = self._distinct[1]
        factor = np.stack([np.ones(len(used)), 1 / self._n[used]]).astype(rows.dtype)
        return rows[:, used] * factor[..., None]

    def cycles(self, poles: Complex) -> Array:
        # A conjugate pair is an unresolved double pole: it becomes two close real ones.
        square = poles.real + poles.imag
        return jnp.sign(square) * jnp.sqrt(jnp.abs(square))

    @functools.cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """For each grid point, its nearest rows and the unit basis vectors on them."""
        order = np.argsort(np.abs(self._n), kind="stable")
        band = min(len(order), _BAND * len(order) // max(1, len(self._distinct[0])))
        middle = np.searchsorted(np.abs(self._n)[order], self.grid)
        rows = order[np.clip(middle - band // 2, 0, len(order) - band) + np.arange(band)[:, None]]
        n, s = self._n[rows], self.grid
        below, above = np.sinc(s - n), np.sinc(s + n)
        basis = np.stack([below + above, below - above]) * (-1.0) ** n * (n != 0)
        length = np.linalg.norm(basis, axis=1, keepdims=True)
        return rows.astype(np.int32), basis / np.maximum(length, 1e-6)

    def periodogram(self, rows: Array) -> Array:
        nearest, basis = self._filters
        parts = jnp.sum(rows[:, nearest] * basis.astype(rows.dtype)[..., None], axis=1)
        return parts[0] ** 2 + parts[1] ** 2
