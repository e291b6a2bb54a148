"""Fourier coefficients of damped or complex terms. The rows are the real parts, then the others.

A complex term has c_n = (u - iv) S(n) with S(n) = sin(πp) / (π (p - n)), so the coefficients are
themselves rational in n. A real term has the mean of that and the conjugate of its c_-n.
"""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.control import Index
from ..backend.lanes import epsilon, pick, stacked
from ..backend.workarounds import computed_once
from ..numerics.pairs import Complex
from ..numerics.sums import count_along, sum_along
from ..numerics.trig import cos_sin_pi
from .coefficients import BAND, CoefficientDomain
from .domain import NODES_BELOW, Nodes, Stretch, in_slope

_SERIES_REACH = 0.25
_FOLDS = -4, 2, 5, 12  # in the window, of the decays to look for; a faster one spreads too far


def _sinc(z: Complex, order: int) -> Complex:
    """A derivative of sin(πz) / πz, for |z| within the reach of the series."""
    square, value = z.times(z), Complex(*(jnp.zeros_like(x) for x in z))
    for k in reversed(range((order + 1) // 2, 11 if epsilon(z.real) < 1e-10 else 7)):
        factor = (-(math.pi**2)) ** k / math.factorial(2 * k + 1) * math.perm(2 * k, order)
        value = value.times(square)
        value = value._replace(real=value.real + factor)
    return value.times(z) if order % 2 else value


def _numerators(part: Array, decay: Array, scale: Array) -> list[Complex]:
    """exp(-scale) · sin(πp) / π for p = part + i decay, and its first two derivatives."""
    cos, sin = cos_sin_pi(part)
    rising, falling = (jnp.exp(sign * math.pi * decay - scale) / 2 for sign in (1, -1))
    slow = jnp.abs(decay) < 1
    sinh = jnp.exp(-scale) * jnp.sinh(math.pi * jnp.where(slow, decay, 0))
    cosh, sinh = rising + falling, jnp.where(slow, sinh, rising - falling)
    value = Complex(sin * cosh, cos * sinh).scaled(1 / math.pi)
    return [value, Complex(cos * cosh, -sin * sinh), value.scaled(-(math.pi**2))]


@dataclasses.dataclass(frozen=True)
class ExponentialCoefficients(CoefficientDomain):
    is_complex: bool = False
    damped: bool = False

    blocks = 1
    has_closed_form = False

    def __post_init__(self) -> None:
        super().__post_init__()
        folds, nodes = _FOLDS if self.damped else (), self._nodes[0]
        self.__dict__.update(
            node_count=len(nodes),
            support_count=len(nodes),
            fastest=4 * self.highest + 4,
            trial_decays=(0.0, *(x / (2 * math.pi) for x in folds)),
        )
        if self.is_complex:
            self.__dict__.update(lowest=self._n.min(), highest=self._n.max())

    def __hash__(self) -> int:
        return super().__hash__()

    @functools.cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rising indices with a known coefficient, its row, and -1 if that is its conjugate."""
        n = self._n if self.is_complex else np.concatenate([self._n, -self._n])
        n, place = np.unique(n, return_index=True)
        n, place = (x[(n != 0) | (not self.offset)] for x in (n, place))
        return n, (place % self.capacity).astype(np.int32), np.where(place < self.capacity, 1, -1)

    @functools.cached_property
    def _grid(self) -> np.ndarray:
        n = self._n if self.is_complex else np.abs(self._n)
        around = np.unique(n[:, None] + [-1.5, -0.5, 0, 0.5, 1.5])
        return around if self.is_complex else np.union1d(0.5, around[around > 0])

    def level(self, values: Array, mask: Array | None) -> tuple[Array, Array]:
        level, rounded_at = super().level(values, mask)
        if self.is_complex:
            level = values[self.indices.index(0)] if self.has_offset else jnp.zeros_like(values[0])
        return level, rounded_at

    def counts(self, mask: Array | None) -> tuple[Any, Any]:
        return (2 * self.capacity, self.capacity) if self.is_complex else super().counts(mask)

    def rows(self, numbers: Array) -> Array:
        return numbers[None]

    def fittable(self, rows: Array) -> Array:
        if self.is_complex:
            return rows
        return super().fittable(rows.reshape(2, self.capacity, -1)).reshape(rows.shape)

    def table(
        self,
        cycles: Array,
        decay: Array | None,
        hyperbolic: Array,
        live: Array,
        order: int,
        excess: Any = 0.0,
    ) -> list[Array]:
        """The columns and their derivatives."""
        decay = jnp.zeros_like(cycles) if decay is None else decay
        whole = lax.stop_gradient(jnp.round(cycles))
        part, scale = cycles - whole + excess, math.pi * jnp.abs(lax.stop_gradient(decay))
        sign = 1 - 2 * (whole - 2 * jnp.floor(whole / 2))
        close = part**2 + decay**2 < _SERIES_REACH**2
        z = Complex(jnp.where(close, part, 0), jnp.where(close, decay, 0))
        fars = [x.scaled(sign) for x in _numerators(part, decay, scale)[: order + 1]]
        nears = [_sinc(z, k).scaled(sign * jnp.exp(-scale)) for k in range(order + 1)]
        fars, nears, whole, part, close = computed_once((fars, nears, whole, part, close))

        def derivatives(n: np.ndarray) -> list[Complex]:
            gap = whole[:, None] - n.astype(cycles.dtype)[None, :, None]
            is_near = (gap == 0) & close[:, None]
            gap = jnp.where(is_near, 1, gap + part[:, None])
            inverse = computed_once(
                Complex(gap, jnp.broadcast_to(decay[:, None], gap.shape)).inverse()
            )
            found: list[Complex] = []
            for k in range(order + 1):
                far, near = (Complex(*(x[:, None] for x in pair[k])) for pair in (fars, nears))
                if k:  # Leibniz's rule for S · (p - n) = numerator
                    far = far.plus(found[-1].scaled(-k))
                found.append(computed_once(far.times(inverse).where(is_near, near)))
            return found

        pairs = [(s, Complex(s.imag, -s.real)) for s in derivatives(self._n)]
        if not self.is_complex:
            pairs = [
                (
                    u.plus(Complex(t.real, -t.imag)).scaled(0.5),
                    v.plus(Complex(t.imag, t.real)).scaled(0.5),
                )
                for (u, v), t in zip(pairs, derivatives(-self._n), strict=True)
            ]
        return [
            computed_once(
                stacked(*(jnp.concatenate(x, axis=1) for x in pair), axis=1)
                * in_slope(live, k, self.damped)[:, :, None]
            )
            for k, pair in enumerate(pairs)
        ]

    def columns(self, table: list[Array], order: int, piece: Index) -> Array:
        return table[order]

    def modified(self, rows: Array) -> tuple[Nodes, Array]:
        n, row, sign = self._nodes
        values = rows.reshape(2, self.capacity, -1)[:, row]
        nodes = Nodes.rounded(n, 0, np.ones((2, len(n))), rows.dtype)
        factor = np.stack([np.ones_like(sign), sign]).astype(rows.dtype)[..., None]
        return nodes._replace(before=nodes.position[:1] - 1), values * factor

    def _node_cycles(self, index: Array, dtype: Any) -> Array:
        return pick(self._nodes[0].astype(dtype)[:, None], index - 1)

    def stretch_from(self, cycles: Array) -> Stretch:
        below = count_along(cycles[None] > self._nodes[0].astype(cycles.dtype)[:, None])
        return self._stretch(below - NODES_BELOW, cycles.dtype)

    def modified_on(self, rows: Array, stretch: Stretch) -> tuple[Nodes, Array]:
        nodes, values = self.modified(rows)
        if self.stretch_length == self.node_count:
            return nodes, values
        index = stretch.first[None] + np.arange(self.stretch_length, dtype=np.int32)[:, None]
        n = pick(nodes.position, index)
        ones = jnp.ones((2, *n.shape), n.dtype)
        return Nodes(n - n[:1], jnp.zeros_like(n), ones, n[0], -1), pick(values, index)

    def cycles(self, poles: Complex, nodes: Nodes) -> Complex:
        return poles._replace(real=poles.real + nodes.origin[None])

    @functools.cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """For each grid point its nearest rows, and for each decay orthonormal columns on them."""
        place = self._n if self.is_complex else np.abs(self._n)
        order = np.argsort(place, kind="stable")
        band = min(len(order), BAND * len(order) // len(np.unique(place)))
        middle = np.searchsorted(place[order], self._grid)
        rows = order[np.clip(middle - band // 2, 0, len(order) - band) + np.arange(band)[:, None]]
        n, p = self._n[rows], self._grid + 1j * np.array(self.trial_decays)[:, None, None]
        own, mirror = (
            (-1.0) ** n * np.sinc(p - x) * ((n != 0) | (not self.offset)) for x in (n, -n)
        )
        columns = [x * own + (0 if self.is_complex else np.conj(x * mirror)) for x in (1, -1j)]
        units: list[np.ndarray] = []
        for column in (np.concatenate([x.real, x.imag], axis=1) for x in columns):
            for unit in units:
                column -= unit * np.sum(unit * column, axis=1, keepdims=True)
            units.append(column / np.maximum(np.linalg.norm(column, axis=1, keepdims=True), 1e-6))
        return np.concatenate([rows, rows + self.capacity]).astype(np.int32), np.stack(units)

    def periodogram(self, rows: Array) -> Array:
        return self.periodograms(rows, None)[0]

    def periodograms(self, rows: Array, observed: Array | None) -> Array:
        nearest, units = self._filters
        near = computed_once(rows[0, nearest])
        parts = sum_along(near[None, None] * units.astype(rows.dtype)[..., None], 2)
        return parts[0] ** 2 + parts[1] ** 2
