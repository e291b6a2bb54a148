"""`harmonics`: a search for the fundamental, and then `refine_model`."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.in_numpy.calls import jit
from ..backend.tiling import run_tiled
from ..domains.series import MOST_CYCLES, SeriesDomain
from ..model.arrays import constant, spread, whole_number
from ..model.covariance import over_batch, propagated, with_undetermined
from ..model.data import Coefficients, Data
from ..model.doubts import Doubt
from ..model.model_fit import ModelFit, model_fit
from ..model.parameters import Parameters
from ..model.series import Series
from ..model.signal import Signal
from ..parametric.descent import Limits, Stepper
from ..parametric.fundamental import Found, Fundamental
from ..parametric.kernel import Optimum
from .arguments import arrays_of, level_for
from .bands import Band, band_of, cycles_across
from .refine_model import best_parameters

_MOST_MULTIPLES = 100
_MAX_STEPS = 100
_DEVIATIONS = 3  # by which a fundamental may lie outside the band


def harmonics(
    data: Data, count: int, band: tuple[float, float] | None = None, noise: Any = None
) -> ModelFit:
    """Find each signal's fundamental, with no guess, and fit its first `count` multiples.

    The fundamental itself may be absent, and a multiple above the Nyquist frequency is fitted where
    it aliases. Of fundamentals that fit about equally well, it takes the one whose power lies in
    the lowest multiples. `params` has `frequency` and `offset`, and `amplitude` and `phase` with a
    last axis for the multiples. With no clear fundamental in the band, the fit is `UNRESOLVED`.

    Args:
        data: real `Coefficients`, `Samples` or `Series`.
        count: the number of multiples, up to 100.
        band: two concrete frequencies, between which the fundamental lies. By default they are one
            cycle and the Nyquist frequency or highest index, or a series' `default_band`.
        noise: the standard deviation of each real number in the data. By default it is estimated.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = nhfs.Signal([1.0, 0.5], [14.6, 21.9], 0.0)(0.01 * np.arange(128))
        >>> result = nhfs.harmonics(nhfs.Samples(x, step=0.01), 3)
        >>> print(f"{result.params['frequency']:.2f}", result.params["amplitude"].round(2))
        7.30 [0.  1.  0.5]
    """
    arrays, batch, band = constant(arrays_of(data)), data.batch_shape, band_of(band, data)
    kernel, noise = search_for(data, count, band), level_for("noise", noise, arrays)
    ends = band and spread("band", np.array(band), (*batch, 2), arrays[1].window.dtype)
    found = run_tiled(kernel, batch, *arrays, ends, footprint=kernel.footprint)
    start, has_offset = _start(found.signal), kernel.domain.has_offset
    # Coefficients without the index 0 do not show the offset.
    upper = np.array([*[np.inf] * (2 * kernel.count + 1), np.inf if has_offset else 0], start.dtype)
    stepper = Stepper(Parameters.of(np.zeros(len(upper))), None)
    limits = Limits(-upper, upper, np.int32(_MAX_STEPS))
    best = best_parameters(_by_weights, None, stepper, data, start, limits, noise)
    return _result(best, found, has_offset=has_offset)


def search_for(data: Data, count: Any, band: Band | None) -> Fundamental:
    """Its kernel, or an error if the arguments do not suit the data."""
    if data.is_complex:
        raise ValueError("harmonics needs real data; fit complex ones with refine_model")
    if (count := whole_number("count", count, 1)) > _MOST_MULTIPLES:
        raise ValueError(f"count must be at most {_MOST_MULTIPLES}, not {count:,}")
    domain = data.domain()
    if isinstance(data, Series) and isinstance(domain, SeriesDomain):
        top = cycles_across(data, band and (0, count * band[1]))
        domain = domain.across(top if band else min(count * top, MOST_CYCLES))
        width = domain.grid_size * domain.grid_step / count
    else:
        width = max(abs(data.indices)) if isinstance(data, Coefficients) else domain.nyquist
    return Fundamental(domain, count, max(float(width), 1))


def _by_weights(point: Array) -> Signal:
    """The frequency, the weights of each multiple's cosine and sine, and the offset.

    Unlike a phase, those weights are well determined even where a multiple is absent.
    """
    count = len(point) // 2 - 1
    orders = np.tile(np.arange(1, count + 1, dtype=point.dtype), 2)
    phase = np.repeat(np.array([0, math.pi / 2], point.dtype), count)
    return Signal(point[1:-1], orders * point[0], phase, offset=point[-1])


@jit
def _start(signal: Signal) -> Array:
    weights = (signal.amplitude * wave(signal.phase) for wave in (jnp.cos, jnp.sin))
    return jnp.concatenate([signal.frequency[..., :1], *weights, signal.offset[..., None]], -1)


def _polar(point: Array) -> dict[str, Array]:
    cos, sin = jnp.split(point[1:-1], 2)
    absent = (cos == 0) & (sin == 0)
    safe = jnp.where(absent, 1, cos)
    phase = jnp.arctan2(sin, safe)
    phase = jnp.where(phase < 0, phase + 2 * math.pi, phase)
    return {
        "amplitude": jnp.where(absent, cos, jnp.hypot(safe, sin)),
        "frequency": point[0],
        "offset": point[-1],
        "phase": jnp.where(phase < 2 * math.pi, phase, phase - 2 * math.pi),
    }


@jit
def _result(best: Optimum, found: Found, *, has_offset: bool) -> ModelFit:
    dtype, count = best.point.dtype, found.signal.amplitude.shape[-1]
    parameters = Parameters.of(jax.eval_shape(_polar, np.zeros(2 * count + 2, dtype)))

    def of_one(best: Optimum, found: Found) -> ModelFit:
        def flat(point: Array) -> Array:
            return parameters.flatten(_polar(point), dtype)

        params, is_sound = _polar(best.point), ~jnp.isnan(best.residual)
        matrix = propagated(jax.jacfwd(flat)(best.point), best.matrix)
        lost = {name: jnp.zeros_like(x, bool) for name, x in params.items()}
        lost |= {"phase": params["amplitude"] == 0, "offset": jnp.asarray(not has_offset)}
        matrix = with_undetermined(matrix, parameters.flatten(lost, np.bool_) & is_sound)

        frequency, (low, high) = params["frequency"], found.band
        beyond = (
            jnp.maximum(low - frequency, frequency - high) - jnp.finfo(dtype).eps ** 0.5 * frequency
        )
        outside = (beyond > 0) & (beyond**2 > _DEVIATIONS**2 * best.matrix[0, 0])
        unclear = is_sound & (outside | ~found.is_clear)
        doubts = best.doubts | jnp.where(unclear, np.int32(Doubt.UNRESOLVED), np.int32(0))
        multiples = frequency * np.arange(1, count + 1, dtype=dtype)
        signal = Signal(params["amplitude"], multiples, params["phase"], offset=params["offset"])
        return model_fit(parameters, flat(best.point), matrix, signal, doubts, best.residual)

    return over_batch(of_one, best.doubts.ndim)(best._replace(signal=None), found)
