"""A tile of data made ready for least squares: checked, centred, scaled and laid out as rows."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Inexact

from ..backend.lanes import epsilon, stacked
from ..backend.workarounds import binary_exponent, power_of_two
from ..domains.domain import Domain
from ..domains.series import Points, SeriesDomain
from ..numerics.sums import max_along, sum_along, total

# Of the data's size. Below it lies the rounding of numbers that were printed or held in float32.
PRINTED_ROUNDING = 1e-12


class Observations(NamedTuple):
    """The arrays that run along the data."""

    values: Any
    mask: Any
    times: Any = None  # of a series, from its origin
    sigma: Any = None


class Span(NamedTuple):
    """How far each signal's data reach."""

    window: Any  # in time
    length: Any  # in values, before any padding
    band: Any = None  # the lowest and the highest frequency to search; a series always has one


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """Misfits and sizes are squared, and in units of `scale`. An invalid lane holds zeros."""

    unsized: Domain = dataclasses.field(metadata={"static": True})
    target: Float[Array, "blocks rows lanes"]  # the part of the rows that a signal can fit
    observed: Float[Array, "1 rows lanes"] | None  # 1 or 0
    length: Float[Array, " lanes"]  # the same in every lane, or 0 in padding
    window: Float[Array, " lanes"]
    level: Inexact[Array, " lanes"]  # the data are level + scale · rows
    scale: Float[Array, " lanes"]  # a power of two, so scaling changes no digit
    valid: Bool[Array, " lanes"]
    count: Float[Array, " lanes"]  # of independent real numbers
    entries: Float[Array, " lanes"]  # of coefficients or observed samples
    size: Float[Array, " lanes"]  # of the target
    unfittable: Float[Array, " lanes"]  # the size of the other part
    rounding: Float[Array, " lanes"]  # the misfit that rounding alone leaves
    exact: Float[Array, " lanes"]  # a misfit below this counts as none
    points: Points | None  # those of a series, whose weights also stand for its mask
    band: Float[Array, "2 lanes"] | None  # in cycles

    @property
    def domain(self) -> Domain:
        return self.unsized.sized(self.length).placed(self.points)

    @property
    def independent_peaks(self) -> Array:
        """The chances that noise has to pass for a term."""
        if self.band is None:
            return self.count / 2
        return self.domain.independent_peaks(self.band[1] - self.band[0], self.count)

    def masked(self, rows: Array) -> Array:
        return rows if self.observed is None else rows * self.observed

    @property
    def spare(self) -> Array:
        """The real numbers that the offset leaves."""
        return self.count - self.unsized.has_offset * (1 + self.unsized.is_complex)

    @property
    def share(self) -> Array:
        """Of the window, that which is observed."""
        if self.observed is None:
            return jnp.ones_like(self.size)
        return self.entries * self.domain.row_variance

    @property
    def whole_size(self) -> Array:
        """That of complete data with their level."""
        constant = self.domain.constant_part(self.target)
        level = stacked(self.level.real, self.level.imag) / self.scale[None]
        return self.size + self.unfittable + sum_along(level * (level + 2 * constant))

    def deviation(self, noise: Array) -> Array:
        """That of a row, for the user's `noise`."""
        domain = self.domain
        return noise * domain.least_sigma / self.scale * domain.row_variance**0.5

    def root_mean_square(self, misfit: Array) -> Array:
        return jnp.sqrt(misfit / (self.domain.row_variance * self.entries)) * self.scale

    def rows_of(self, values: Array, mask: Array | None) -> Array:
        """Other values in the units and the layout of the target. The map is linear."""
        numbers = jnp.where(self.valid[None], self.domain.numbers(values, mask), 0)
        return self.domain.rows(numbers * (1 / self.scale)[None])


def least_noise(size: Array, exact: Array) -> Array:
    """The least misfit that says something about the noise."""
    return jnp.maximum(exact, PRINTED_ROUNDING * size)


def prepare(
    unsized: Domain, series: Observations, span: Span, valid: Array | bool = True, channels: int = 1
) -> Problem:
    """The problem for values shaped (length, lanes); `valid` can rule out further lanes.

    The lanes are so many runs of `channels`, which are valid only together and with one window.
    """
    values, mask, window = series.values, series.mask, span.window
    length, has_window = lax.stop_gradient(span.length), jnp.isfinite(window) & (window > 0)
    points, safe_window = None, jnp.where(has_window, window, 1)
    band = None if span.band is None else lax.stop_gradient(span.band * safe_window[None])
    if isinstance(unsized, SeriesDomain):
        assert band is not None
        points, usable = unsized.locate(series.times, series.sigma, mask, safe_window, band)
        valid &= usable
    domain = unsized.sized(length).placed(points)
    level, rounded_at = lax.stop_gradient(domain.level(values, mask))
    if not domain.has_offset:
        level, rounded_at = jnp.zeros_like(level), jnp.zeros_like(rounded_at)
    numbers = domain.numbers(domain.without_level(values, level), mask)
    dtype, eps, info = numbers.dtype, epsilon(numbers), jnp.finfo(numbers.dtype)
    largest = max_along(jnp.where(jnp.isnan(numbers), jnp.inf, jnp.abs(numbers)))
    valid = valid & jnp.isfinite(largest) & jnp.isfinite(level)
    valid &= has_window
    if mask is not None and not domain.has_offset:  # otherwise the level is not finite
        valid &= jnp.any(mask, axis=0)
    if channels > 1:
        valid, windows = jnp.reshape(valid, (channels, -1)), window.reshape(channels, -1)
        valid = jnp.tile(jnp.all(valid & (windows == windows[:1]), axis=0), channels)

    exponent = binary_exponent(jnp.where(valid & (largest > 0), largest, 0.5))
    scale = power_of_two(jnp.clip(exponent, info.minexp, info.maxexp - 2), dtype)
    numbers = jnp.where(valid[None], numbers, 0) * (1 / scale)[None]
    rows = domain.rows(numbers)
    target = domain.fittable(rows)
    count, entries = (jnp.full_like(largest, n) for n in domain.counts(mask))

    # Rounding a frequency moves the data in proportion to the cycles in the window.
    size, hidden = total(target**2), jnp.where(valid, rounded_at / scale, 0)
    sensitivity = size + domain.slope(numbers)
    rounding = eps**2 * sensitivity + jnp.minimum(eps * hidden / 2, 1) ** 2
    observed = None
    if mask is not None and points is None:
        observed = jnp.sign(domain.rows(jnp.tile(mask, (1 + domain.is_complex, 1)).astype(dtype)))
    return Problem(
        unsized,
        target,
        observed,
        length,
        jnp.where(valid, window, 1),
        jnp.where(valid, level, 0),
        scale,
        valid,
        count,
        jnp.maximum(entries, 1),
        size,
        jnp.zeros_like(size) if target is rows else total((rows - target) ** 2),
        rounding,
        eps**1.5 * size + 16 * rounding + float(info.tiny),
        points,
        band,
    )
