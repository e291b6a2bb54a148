"""`without_outliers`: the same values, with those masked that lie far from the fit."""

import functools
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import varying_like, while_loop
from ..backend.in_numpy.calls import jit
from ..backend.lanes import epsilon
from ..checks.misfit import fits_an_end
from ..least_squares.leverage import unshrunk
from ..least_squares.problem import PRINTED_ROUNDING
from ..model.arrays import constant, is_traced, positive, spread
from ..model.data import Samples
from ..model.fit import Fit, Status
from ..model.series import Series
from ..model.weights import is_hyperbolic
from .bands import only
from .request import Request
from .task import Task

InTime = TypeVar("InTime", Samples, Series)
_MOST_FITS = 6
_MEDIAN_DEVIATION = 0.6745  # of a Gaussian of deviation 1


def without_outliers(
    data: InTime,
    max_terms: int = 8,
    threshold: Any = 7.5,
    damped: bool = False,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
    known: Any = None,
    band: tuple[float, float] | None = None,
) -> InTime:
    """The same data, with the samples masked that lie far from the fit to the others.

    It calls `estimate`, masks by the misfit, and repeats until the mask stays as it is. A sample
    that the better fit explains comes back. A signal with invalid input is left as it is.

    Args:
        data: `Samples` or a `Series`, whose masked values stay masked.
        max_terms: as for `estimate`, like the last six arguments.
        threshold: how far an outlier lies, in deviations of the noise. Those are taken from the
            median misfit. The default spares even noise with tails as heavy as Laplace's.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = np.cos(0.3 * np.arange(128)) + np.random.default_rng(0).normal(0, 0.1, 128)
        >>> x[40] = 99
        >>> print(np.flatnonzero(~nhfs.without_outliers(nhfs.Samples(x, step=1.0)).mask))
        [40]
    """
    if not isinstance(data, Samples | Series):
        raise TypeError(
            f"without_outliers needs Samples or a Series, not {type(data).__name__}. A stray "
            "coefficient looks like a tone of whole cycles: leave out its index"
        )
    steady, dtype = constant(data), jnp.finfo(data.values.dtype).dtype
    limit = spread("threshold", positive("threshold", threshold), data.batch_shape, dtype)
    given = np.True_ if data.mask is None else data.mask
    given = spread("mask", given, data.values.shape, np.bool_)
    request = Request(
        max_terms=max_terms,
        damped=damped,
        shared=shared,
        offset=offset,
        white=white,
        known=constant(known),
        band=band,
    )
    Task.of(request, data)  # while its times may still be concrete

    def revised(state: tuple[Any, Array, Any]) -> tuple[Any, Array, Any]:
        kept = steady.with_mask(state[1])
        fit = Task.of(request, kept).all_terms()
        with jax.enable_x64(dtype == np.float64):  # or a median of float32 would be widened
            mask = _close_to(fit, kept, given, limit)
        return state[0] + 1, mask, jnp.any(mask != state[1])

    def goes_on(state: tuple[Any, Array, Any]) -> Array:
        return (state[0] < _MOST_FITS) & state[2]

    state: Any = np.int32(0), given, np.True_
    if is_traced((data, limit, known)):
        with varying_like((data, limit, known)):
            state = while_loop(goes_on, revised, state)
    else:  # plain calls use every core, and share their program with the fit that follows
        while goes_on(state):
            state = revised(state)
    return data.with_mask(state[1])


@jit
def _close_to(fit: Fit, kept: Samples | Series, given: Array, limit: Array) -> Array:
    """The given values that lie within `limit` deviations of the fit."""
    signal, length, used = fit.signal, kept.values.shape[-1], jnp.asarray(kept.mask)
    cycles = jnp.abs(signal.frequency) * kept.window[..., None]
    steep = fits_an_end(is_hyperbolic(signal.kind), cycles / length)
    residual = kept.values - kept.values_of(only(signal, ~steep))
    sigma = jnp.ones_like(given, cycles.dtype)
    if kept.sigma is not None:
        sigma = kept.sigma / jnp.min(jnp.where(given, kept.sigma, jnp.inf), -1, keepdims=True)
        share = jnp.where(used, sigma**-2, 0)
        parameters = (3 + signal.damped) * fit.num_terms[..., None].astype(sigma.dtype) + 1
        sigma /= unshrunk(share / jnp.sum(share, axis=-1, keepdims=True), parameters)

    def median(x: Array) -> Array:
        return jnp.nanmedian(jnp.where(given, x, jnp.nan), axis=-1, keepdims=True)

    def from_median(values: Array) -> list[Array]:
        return [jnp.abs(x - median(x)) for x in (values.real, values.imag)[: 1 + kept.is_complex]]

    distances = from_median(residual)
    deviation = sigma * sum(median(x / sigma) for x in distances)
    deviation /= len(distances) * _MEDIAN_DEVIATION
    # Exact data leave only rounding, of which nothing is an outlier.
    size = jnp.max(jnp.where(used, sum(from_median(kept.values)), 0), axis=-1, keepdims=True)
    largest = jnp.max(jnp.where(used, jnp.abs(kept.values), 0), axis=-1, keepdims=True)
    eps = epsilon(cycles)  # the rounding of a phase grows with the cycles
    blur = jnp.sum(jnp.minimum(jnp.abs(signal.amplitude), size) * cycles, axis=-1, keepdims=True)
    least = PRINTED_ROUNDING**0.5 * size + eps * (largest + blur)
    far = functools.reduce(jnp.maximum, distances) > limit[..., None] * jnp.maximum(
        deviation, least
    )
    return given & ~(far & (fit.status != int(Status.INVALID_INPUT))[..., None])
