"""`without_outliers`: the same samples, with those masked that lie far from the fit."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..model.arrays import is_traced, positive, spread
from ..model.data import Samples
from ..model.fit import Fit, Status
from ..model.weights import Kind, is_hyperbolic
from ..numerics.control import varying_like, while_loop
from ..search.misfit_checks import INAUDIBLE, fits_an_end
from .estimate import estimate

_MOST_FITS = 6
_MEDIAN_DEVIATION = 0.6745  # of a Gaussian of deviation 1


def without_outliers(
    data: Samples,
    max_terms: int = 8,
    threshold: Any = 7.5,
    damped: bool = False,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
) -> Samples:
    """The same data, with the samples masked that lie far from the fit to the others.

    It calls `estimate`, masks by the misfit, and repeats until the mask stays as it is. A sample
    that the better fit explains comes back. A signal with invalid input is left as it is.

    Args:
        data: `Samples`, whose masked ones stay masked.
        max_terms: as for `estimate`, like the last four arguments.
        threshold: how far an outlier lies, in deviations of the noise. Those are taken from the
            median misfit. The default spares even noise with tails as heavy as Laplace's.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = np.cos(0.3 * np.arange(128)) + np.random.default_rng(0).normal(0, 0.1, 128)
        >>> x[40] = 99
        >>> print(np.flatnonzero(~nhfs.without_outliers(nhfs.Samples(x, step=1.0)).mask))
        [40]
    """
    if not isinstance(data, Samples):
        raise TypeError(
            f"without_outliers needs Samples, not {type(data).__name__}. A stray coefficient "
            "looks like a tone of whole cycles: leave out its index"
        )
    values, step = lax.stop_gradient((data.values, data.step))
    limit = spread("threshold", positive("threshold", threshold), data.batch_shape, step.dtype)
    given = spread("mask", np.True_ if data.mask is None else data.mask, values.shape, np.bool_)

    def revised(state: tuple[Any, Array, Any]) -> tuple[Any, Array, Any]:
        kept = Samples(values, step, state[1])
        fit = estimate(kept, max_terms, damped=damped, shared=shared, offset=offset, white=white)
        with jax.enable_x64(step.dtype == np.float64):  # or a median of float32 would be widened
            mask = _close_to(fit, kept, given, limit)
        return state[0] + 1, mask, jnp.any(mask != state[1])

    def goes_on(state: tuple[Any, Array, Any]) -> Array:
        return (state[0] < _MOST_FITS) & state[2]

    state: Any = np.int32(0), given, np.True_
    if is_traced((data, limit)):
        with varying_like((data, limit)):
            state = while_loop(goes_on, revised, state)
    else:  # plain calls use every core, and share their program with the fit that follows
        while goes_on(state):
            state = revised(state)
    return Samples(data.values, data.step, state[1])


@jax.jit
def _close_to(fit: Fit, kept: Samples, given: Array, limit: Array) -> Array:
    """The given samples that lie within `limit` deviations of the fit."""
    signal, length, used = fit.signal, kept.values.shape[-1], jnp.asarray(kept.mask)
    step = kept.window[..., None] / length
    steep = fits_an_end(is_hyperbolic(signal.kind), signal.frequency * step)
    in_samples = signal.replacing(
        frequency=signal.frequency * step,
        decay=signal.decay * step if signal.damped else None,
        kind=jnp.where(steep, int(Kind.EMPTY), signal.kind),
    )
    residual = kept.values - in_samples(np.arange(length, dtype=step.dtype))

    def median(x: Array) -> Array:
        return jnp.nanmedian(jnp.where(given, x, jnp.nan), axis=-1, keepdims=True)

    def from_median(values: Array) -> list[Array]:
        return [jnp.abs(x - median(x)) for x in (values.real, values.imag)[: 1 + kept.is_complex]]

    distances = from_median(residual)
    deviation = sum(map(median, distances)) / (len(distances) * _MEDIAN_DEVIATION)
    # Exact data leave only rounding, of which nothing is an outlier.
    size = jnp.max(jnp.where(used, sum(from_median(kept.values)), 0), axis=-1, keepdims=True)
    largest = jnp.max(jnp.where(used, jnp.abs(kept.values), 0), axis=-1, keepdims=True)
    eps = float(jnp.finfo(step.dtype).eps)
    cycles = jnp.abs(in_samples.frequency) * length  # with which the rounding of a phase grows
    blur = jnp.sum(jnp.minimum(jnp.abs(signal.amplitude), size) * cycles, axis=-1, keepdims=True)
    least = INAUDIBLE**0.5 * size + eps * (largest + blur)
    far = functools.reduce(jnp.maximum, distances) > limit[..., None] * jnp.maximum(
        deviation, least
    )
    return given & ~(far & (fit.status != int(Status.INVALID_INPUT))[..., None])
