"""Values at any times, each with its own error.

A row is a value over its error, scaled so that a squared length is the weighted mean square. The
imaginary parts of a complex signal follow the real ones. There is no rational structure, and no
Nyquist frequency: the periodogram's grid lies over the band that is searched.
"""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..backend.control import Index, if_any
from ..backend.lanes import divide, epsilon, stacked
from ..backend.workarounds import computed_once
from ..numerics.pairs import Complex
from ..numerics.sums import contract, max_along, min_along, sum_along
from ..numerics.trig import cos_sin_pi, waves
from ..numerics.uneven_fft import uneven_fft
from .domain import in_slope
from .in_time import LEAST_SEEN, TimeDomain, bucket, decays_to_try

MOST_CYCLES = 2_000_000  # across a band; the periodogram then takes about a gigabyte
_RUN = 32
_GRID_STEP = 0.25
_LEAST_GRID = 256  # so that the level of coloured noise can be measured about a narrow band
_SLOTS_A_CYCLE = 50  # of the band's fastest tone; times in one slot are as good as the same
_GRID_POINTS_A_VALUE = 8  # so many take as much working memory as one value


class Points(NamedTuple):
    """Where each lane's values lie, and what each counts."""

    x: Float[Array, "values lanes"]
    weight: Float[Array, "values lanes"]  # 0 if missing; the squares add up to 1
    lag: Float[Array, "1 lanes"]
    least_sigma: Float[Array, " lanes"]
    row_variance: Float[Array, " lanes"]  # if the most precise value has variance 1
    band: Float[Array, "2 lanes"]  # in cycles


class _Table(NamedTuple):
    functions: Float[Array, "slots 2 rows lanes"]  # the even and the odd one, as rows
    sign: Float[Array, "slots lanes"]  # their second derivatives in the angle are sign · themselves
    live: Float[Array, "slots 2 lanes"]


@dataclasses.dataclass(frozen=True)
class SeriesDomain(TimeDomain):
    capacity: int
    has_offset: bool
    is_complex: bool = False
    damped: bool = False
    grid_size: int = 0  # for verbs that take a periodogram
    points: Any = dataclasses.field(default=None, compare=False)  # `Points`, within a kernel

    blocks = 1
    node_count = support_count = 0
    nyquist = math.inf
    grid_step = _GRID_STEP

    def __post_init__(self) -> None:
        figures = {
            "hides_constant": self.has_offset,
            "fastest": 64.0 * self.capacity,
            "trial_decays": decays_to_try(self.capacity, self.damped),
        }
        if self.points is not None:
            figures |= {x: getattr(self.points, x) for x in ("lag", "row_variance", "least_sigma")}
        self.__dict__.update(figures)

    @property
    def footprint(self) -> int:
        return max(self.capacity, self.grid_size // _GRID_POINTS_A_VALUE)

    def shared(self) -> Self:
        return dataclasses.replace(self, capacity=bucket(self.capacity))

    def across(self, cycles: float) -> Self:
        """With a grid for a band of so many cycles."""
        size = bucket(max(math.ceil(cycles / _GRID_STEP) + 2, _LEAST_GRID))
        return dataclasses.replace(self, grid_size=size)

    def placed(self, points: Any) -> Self:
        return dataclasses.replace(self, points=points)

    def locate(
        self, times: Array, sigma: Array | None, mask: Array, window: Array, band: Array
    ) -> tuple[Points, Array]:
        """The points, and the lanes in which they are usable. Only x and the weights vary."""
        sigma = jnp.ones_like(times) if sigma is None else sigma
        sound = jnp.isfinite(times) & jnp.isfinite(sigma) & (sigma > 0)
        usable = jnp.all(sound | ~mask, axis=0) & jnp.any(mask, axis=0)
        if self.grid_size:
            usable &= band[1] - band[0] <= _GRID_STEP * self.grid_size
        seen = mask & usable[None]
        first, last, least = (
            jnp.where(usable, min_along(jnp.where(seen, x, np.inf)), 0)
            for x in (times, -times, sigma)
        )
        middle = (first / 2 - last / 2)[None]
        weight = jnp.where(seen, least[None] / jnp.where(seen, sigma, 1), 0)
        variance = lax.stop_gradient(1 / jnp.maximum(sum_along(weight**2), 1))
        points = Points(
            (jnp.where(seen, times, middle) - middle) / window[None],
            weight * jnp.sqrt(variance)[None],
            1 - 2 * middle / window[None],
            least,
            variance,
            jnp.where(usable[None], band, 0),
        )
        return computed_once(points), usable

    def _observed(self, values: Array, mask: Array | None) -> Array:
        assert mask is not None
        return mask

    def by_row(self, x: Array) -> Array:
        return jnp.concatenate([x, x]) if self.is_complex else x

    def rows(self, numbers: Array) -> Array:
        return (numbers * self.by_row(self.points.weight))[None]

    def weights(self, mask: Array | None) -> Array:
        return self.by_row(self.points.weight)

    def unweighted(self, rows: Array) -> Array:
        weight = self.by_row(self.points.weight)
        return rows * divide(jnp.sqrt(self.row_variance)[None], weight)[None]

    def slope(self, numbers: Array) -> Array:
        """As if every term lay at the end of the band, unless that would bury weak ones."""
        cycles = max_along(jnp.abs(self.points.band)) * (1 + jnp.abs(self.lag[0])) / 2
        return sum_along(self.rows(numbers)[0] ** 2) * jnp.minimum(cycles**2, 1 / epsilon(cycles))

    def independent_peaks(self, width: Array, count: Array) -> Array:
        """After Baluev, *Assessing the statistical significance of periodogram peaks*."""
        x, share = self.points.x, self.points.weight**2
        variance = sum_along(share * (x - sum_along(share * x)[None]) ** 2)
        return width * jnp.sqrt(4 * math.pi * variance) + 1

    def table(
        self, cycles: Array, decay: Array | None, hyperbolic: Array, live: Array, order: int
    ) -> _Table:
        x, size = self.points.x[None], self.points.weight[None]
        cycles, hyperbolic, live = computed_once((cycles, hyperbolic, live))
        if decay is not None:
            rate = -2 * math.pi * decay[:, None]
            size = computed_once(size * jnp.exp(rate * x - jnp.abs(lax.stop_gradient(rate)) / 2))
        both = waves(2 * x * cycles[:, None], None if self.is_exponential else hyperbolic[:, None])
        even, odd = (size * y for y in both)
        if self.is_complex:
            even, odd = jnp.concatenate([even, odd], 1), jnp.concatenate([odd, -even], 1)
        sign = 1 - 2 * (~hyperbolic).astype(cycles.dtype)
        return _Table(*computed_once((stacked(even, odd, axis=1), sign)), live)

    def _angle(self, order: int) -> Any:
        return self.by_row(2 * math.pi * self.points.x) ** order if order else 1

    def _differentiated(self, table: _Table, halves: Array, order: int) -> Array:
        """From each even and odd function to its derivative in the angle."""
        extra = tuple(range(-halves.ndim + 2, -1))
        even, odd, sign = halves[:, 0], halves[:, 1], jnp.expand_dims(table.sign, extra)
        for _ in range(order):
            even, odd = sign * odd, even
        live = jnp.expand_dims(in_slope(table.live, order, self.damped), extra)
        return (stacked(even, odd, axis=1) if order else halves) * live

    def columns(self, table: _Table, order: int, piece: Index) -> Array:
        columns = self._differentiated(table, table.functions, order)
        return computed_once(columns * self._angle(order)[None, None] if order else columns)

    def synthesize(self, table: _Table, weights: Array, order: int) -> Array:
        weights = weights * in_slope(table.live, order, self.damped)
        for _ in range(order):
            weights = stacked(weights[:, 1], table.sign * weights[:, 0], axis=1)
        rows = contract("khr,kh->r", table.functions, computed_once(weights))
        return (rows * self._angle(order))[None]

    def correlate(self, table: _Table, rows: Array, order: int) -> Array:
        # A sum in short runs is four times as fast on the CPU.
        runs = -1, math.gcd(rows.shape[1], _RUN), rows.shape[-1]
        rows = computed_once(rows[0] * self._angle(order)).reshape(runs)
        parts = contract(
            "khar,ar->kha", table.functions.reshape(len(table.sign), 2, *rows.shape), rows
        )
        return self._differentiated(table, sum_along(parts, 2), order)

    def _origin(self, lanes: int) -> Float[Array, "1 lanes"]:
        """The cycles at 0 of `full_grid`. The first lanes stand for whole groups of channels."""
        low, high = self.points.band[:, None, :lanes]
        return (low + high) / 2 if self.is_complex else low

    def grid(self, like: Array) -> Array:
        points = lax.broadcasted_iota(like.dtype, (self.grid_size, 1), 0)
        return self._origin(like.shape[-1]) + _GRID_STEP * (points - self._first_point)

    @property
    def _first_point(self) -> int:
        return self.grid_size // 2 * self.is_complex

    def full_grid(self) -> np.ndarray:
        return _GRID_STEP * (np.arange(self.grid_size) - self._first_point)

    def on_full_grid(self, cycles: Array) -> Array:
        return cycles - self._origin(cycles.shape[-1])

    def _sums(self, values: Complex, lowest: Any, step: float) -> Complex:
        """Σ values · exp(-2πi s t) from s = `lowest` on, for one or more runs of the lanes."""
        time = jnp.clip(self.points.x + 0.5, 0, 1)
        half_turns = -2 * (lowest + step * (self.grid_size // 2)) * time
        turn = computed_once(cos_sin_pi(half_turns))
        runs = values.real.shape[-1] // time.shape[-1]
        time, cos, sin = (jnp.tile(x, runs) for x in (time, *turn))
        return uneven_fft(values.times(Complex(cos, sin)), step * time, self.grid_size)

    @property
    def _lowest(self) -> Array:
        return self._origin(self.points.x.shape[-1]) - _GRID_STEP * self._first_point

    def _enveloped(self, decay: Any) -> Array:
        if decay is None:
            return self.points.weight
        exponent = -2 * math.pi * decay * self.points.x - math.pi * abs(decay)
        return self.points.weight * jnp.exp(exponent)

    def _transforms(self, rows: Array, sizes: list[Array]) -> Complex:
        parts = jnp.split(rows[0], 2) if self.is_complex else (rows[0], 0 * rows[0])
        values = (jnp.concatenate([part * size for size in sizes], 1) for part in parts)
        return self._sums(Complex(*values), self._lowest, _GRID_STEP)

    def transform(self, rows: Array, decay: Array | None) -> Complex:
        return self._transforms(rows, [self._enveloped(None if decay is None else decay[None])])

    def self_products(self, observed: Array | None, decay: Array | None) -> tuple[Array, Complex]:
        squares = self._enveloped(None if decay is None else decay[None]) ** 2
        energy = sum_along(squares)
        if self.is_complex:  # a term's two functions are at right angles at any times
            return energy, Complex(0 * energy[None], 0 * energy[None])
        return energy, self._sums(Complex(squares, 0 * squares), 2 * self._lowest, 2 * _GRID_STEP)

    def spectral_window(self, observed: Array | None) -> tuple[Array, Array]:
        squares = self.points.weight**2
        power = self._sums(Complex(squares, 0 * squares), 0.0, _GRID_STEP).power()
        return power, _GRID_STEP * lax.broadcasted_iota(power.dtype, (len(power), 1), 0)

    def periodogram(self, rows: Array) -> Array:
        return (2 - self.is_complex) * self.transform(rows, None).power()

    def periodograms(self, rows: Array, observed: Array | None) -> Array:
        if not self.damped:
            return super().periodograms(rows, observed)
        sizes = []
        for decay in self.trial_decays:
            size, least = self._enveloped(decay), LEAST_SEEN / (1 + 4 * math.pi * abs(decay))
            sizes.append(size * lax.rsqrt(jnp.maximum(sum_along(size**2), least))[None])
        powers = (2 - self.is_complex) * self._transforms(rows, sizes).power()
        return jnp.swapaxes(powers.reshape(len(powers), len(sizes), -1), 0, 1)

    def _in_order(self, *arrays: Array) -> list[Array]:
        """By time, with the missing values last."""
        time = computed_once(jnp.where(self.points.weight > 0, self.points.x, np.inf))
        unordered = jnp.any(time[1:] < time[:-1], axis=0)
        return if_any(unordered, lambda: list(lax.sort((time, *arrays), 0)[1:]), list(arrays))

    def repeats(self) -> Array:
        """The real numbers whose time the band cannot tell from the one before."""
        x, weight = self._in_order(self.points.x, self.points.weight)
        slot = jnp.round(x * _SLOTS_A_CYCLE * (max_along(jnp.abs(self.points.band)) + 10)[None])
        again = (slot[1:] == slot[:-1]) & (weight[1:] > 0)
        return sum_along(again.astype(x.dtype)) * (1 + self.is_complex) if len(again) else 0 * x[0]

    def sequence(self, rows: Array) -> Array:
        return stacked(*self._in_order(*jnp.split(rows[0], 1 + self.is_complex)))

    def coverage(self, observed: Array | None, until: Array) -> Array:
        x, weight = self.points.x[:, None], self.points.weight[:, None]
        return sum_along(jnp.where(x <= until[None], weight**2, 0)) / (2 - self.is_complex)

    def lagged(self, cycles: Array, lags: int) -> Complex:
        x, weight = (y[None] for y in self._in_order(self.points.x, self.points.weight))
        both = cos_sin_pi(2 * x * cycles[:, None])
        cos, sin = computed_once([weight * wave for wave in both])
        products = [
            Complex(cos[:, k:], sin[:, k:]).times(Complex(cos[:, :-k], -sin[:, :-k]))
            for k in range(1, lags + 1)
        ]
        parts = zip(*products, strict=True)
        return Complex(*(stacked(*(sum_along(y, 1) for y in part), axis=1) for part in parts))
