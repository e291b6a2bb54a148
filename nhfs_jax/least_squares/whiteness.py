"""How far a residual is from white noise, by its correlations at short lags."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..backend.control import if_any
from ..backend.lanes import along, divide, resized, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..numerics.sums import sum_along
from ..numerics.trig import harmonics
from .group import Group
from .problem import Problem
from .terms import Terms

_LAGS = 4

Sequence = Float[Array, "parts entries lanes"]


def colour_of(group: Group, terms: Terms, x: Sequence, seen: Array) -> Array:
    """A χ² with a degree of freedom for each lag, if `x` is white noise of the deviation 1."""
    in_time = group.domain.in_time
    return sum_along(
        (_correlations(group, terms, x, seen) if in_time else _tilts(group, terms, x)) ** 2
    )


def colour_beside(
    domain: Domain, directions: Array, limit: float, x: Sequence, seen: Array
) -> Array:
    """`colour_of`, where a fit has taken these orthonormal `directions` out of the noise.

    The bias that this leaves is dear, so it is only worked out to clear a lane above the `limit`.
    """
    summands = _lag_products if domain.in_time else _tilted

    def colour(biases: list[Array]) -> Array:
        return computed_once(sum_along(_each_over_deviation(summands(x), biases) ** 2))

    def bias(numbers: Array) -> list[Array]:
        own = summands(domain.sequence(domain.rows(numbers)))
        return [stacked(*map(sum_along, each)) for each in own]

    def unbiased() -> Array:
        return colour([sum_along(each) for each in jax.vmap(bias)(directions)])

    rough = colour([jnp.zeros((_LAGS, x.shape[-1]), x.dtype)] * len(x))
    return jnp.where(rough > limit, if_any(rough > limit, unbiased, rough), rough)


def seen_in(problem: Problem, x: Sequence) -> Array:
    """1 for each entry that is observed."""
    if problem.observed is None:
        return computed_once((along(x[0]).astype(x.dtype) < problem.entries[None]).astype(x.dtype))
    return computed_once((problem.domain.sequence(problem.observed)[0] != 0).astype(x.dtype))


def added(arrays: Iterable[Array]) -> Array:
    return functools.reduce(jnp.add, arrays)


def _taken_out(terms: Terms, wave: Float[Array, "slots lags lanes"]) -> Float[Array, "lags lanes"]:
    """Σ wave over the parameters, each of which takes one variance from the noise."""
    parameters = jnp.where(terms.free, 2 + terms.per_slot, (terms.shape > 0).astype(np.int32))
    return sum_along(wave * parameters.astype(wave.dtype)[:, None])


def _correlations(
    group: Group, terms: Terms, x: Sequence, seen: Array
) -> Float[Array, "lags lanes"]:
    """Of the samples at short lags, each over its own deviation."""
    domain = group.domain
    waves = domain.lagged(jnp.where(terms.hyperbolic, 0, terms.cycles), _LAGS)
    if group.channels.observed is None:
        pairs = group.channels.entries[None] - np.arange(1, _LAGS + 1, dtype=x.dtype)[:, None]
    else:
        pairs = stacked(*(sum_along(seen * y) for y in _later(seen)))
    paired = pairs / group.channels.entries[None]
    biases = [_taken_out(terms, wave) * paired for wave in waves[: 1 + domain.is_complex]]
    return _each_over_deviation(_lag_products(x), biases)


def _tilts(group: Group, terms: Terms, x: Sequence) -> Float[Array, "lags lanes"]:
    """The same from coefficients, whose squares are the spectrum."""
    own = harmonics(group.domain.sequence_share(terms.place), _LAGS)[0]
    return _each_over_deviation(_tilted(x), [_taken_out(terms.without(~terms.used), own)])


def _later(values: Array) -> list[Array]:
    padded = computed_once(resized(values, len(values) + _LAGS))
    return [padded[lag : lag + len(values)] for lag in range(1, _LAGS + 1)]


def _lag_products(x: Sequence) -> list[list[Array]]:
    """For each lag. Complex noise may be louder at one sign of the frequency: it has two sets."""
    lagged = list(zip(*map(_later, x), strict=True))
    even = [added(map(jnp.multiply, x, y)) for y in lagged]
    return [even] if len(x) == 1 else [even, [x[0] * y[1] - x[1] * y[0] for y in lagged]]


def _tilted(x: Sequence) -> list[list[Array]]:
    energy, count = computed_once(sum_along(x**2)), x.shape[1]
    waves = np.cos(np.pi * np.outer(np.arange(1, _LAGS + 1), np.arange(count) + 0.5) / count)
    energy -= sum_along(energy)[None] / count
    return [[energy * wave[:, None] for wave in waves.astype(x.dtype)]]


def _each_over_deviation(sets: list[list[Array]], biases: list[Array]) -> Array:
    """Twice the figures need a higher limit."""
    found = list(map(_over_deviation, sets, biases))
    return found[0] if len(found) == 1 else 0.85 * jnp.concatenate(found)


def _over_deviation(summands: list[Array], bias: Array) -> Array:
    summands = computed_once(summands)
    sums, squares = (
        stacked(*computed_once([sum_along(x**power) for x in summands])) for power in (1, 2)
    )
    return divide(sums + bias, jnp.sqrt(squares + (bias / 4) ** 2))
