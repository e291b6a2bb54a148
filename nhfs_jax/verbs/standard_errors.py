"""`standard_errors`: how well the data determine each parameter."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..least_squares.derivative import run_on_groups
from ..model.arrays import constant
from ..model.data import Data
from ..model.series import Series
from ..model.signal import Signal
from .arguments import is_white, level_for, matched
from .bands import are_outside, band_of, by_slot, joined, only, over_band
from .fisher import Errors
from .known import for_slots, hold_of_fixed
from .request import Request


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StandardErrors:
    """One standard deviation of each parameter, slot for slot.

    It is infinite for a parameter that the data cannot determine, zero for one that is held or in
    an empty slot, and NaN for a signal with invalid input. That of a complex offset is each part's.
    """

    amplitude: Float[Array, "*batch terms"]
    frequency: Float[Array, "*batch terms"]
    phase: Float[Array, "*batch terms"]
    offset: Float[Array, "*batch"]
    _decay: Float[Array, "*batch terms"] | None = None

    @property
    def decay(self) -> Float[Array, "*batch terms"]:
        """Zeros unless the signal carries decays."""
        return jnp.zeros_like(self.amplitude) if self._decay is None else self._decay


def standard_errors(
    signal: Signal,
    data: Data,
    noise: Any = None,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
    fixed: Any = None,
    band: tuple[float, float] | None = None,
) -> StandardErrors:
    """The square roots of the diagonal of noise² (JᵀJ)⁻¹, the inverse Fisher information.

    At a fitted signal these are its error bars; at the true signal they are the
    Cramér-Rao bound. They are constants to `jax.grad`.

    Args:
        signal: its batch broadcasts against that of `data`.
        data: `Coefficients`, `Samples` or a `Series`.
        noise: the standard deviation of each real number in the data. By default it is estimated
            from the misfit of `signal`.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
        offset: False holds the offset at 0.
        white: False if the noise has an unknown smooth spectrum. Each term's errors then follow
            the level of the misfit about its own frequency.
        fixed: True in the slots of `signal` whose frequency and decay were held.
        band: that of the fit. In evenly spaced data, what lies outside it then widens no error.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([1.0], [25.0], [0.0])
        >>> data = nhfs.Samples(signal(0.01 * np.arange(128)), step=0.01)
        >>> print(nhfs.standard_errors(signal, data, noise=0.1).amplitude.round(4))  # 0.1 √(2/128)
        [0.0125]
    """
    return errors_holding(hold_of_fixed(fixed), signal, data, noise, shared, offset, white, band)


def errors_holding(
    hold: Any,
    signal: Signal,
    data: Data,
    noise: Any = None,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
    band: Any = None,
) -> StandardErrors:
    """`standard_errors`, with a `Hold` for each slot: a known frequency leaves its decay free."""
    signal, arrays, model = matched(signal, data, shared, offset)
    level = level_for("noise", 0 if noise is None else noise, arrays)
    signal, arrays, level = constant((signal, arrays, level))
    white, band, slots = is_white(white, noise), band_of(band, data), signal.amplitude.shape[-1]
    hold = for_slots(np.int32(0) if hold is None else hold, signal, model)
    is_given = np.broadcast_to(noise is not None, level.shape)
    if isinstance(data, Series):
        if not white:
            arrays, model = over_band(data, arrays, model, band)
    elif band is not None:
        data = constant(data.with_values(arrays[0].values))
        request = Request.checked(
            data, max(slots, 1), None, noise, signal.damped, shared, offset, white, band=band
        )
        signal = _with_outside(signal, request)
        hold = jnp.pad(hold, [(0, 0)] * level.ndim + [(0, request.outside_slots)])
        if noise is None and white:
            level, is_given, *_ = request.band_noise(signal)
    kernel = Errors(*model, bool(offset), white)
    errors = StandardErrors(*run_on_groups(kernel, *arrays, signal, hold, level, is_given))
    if signal.amplitude.shape[-1] == slots:
        return errors
    return jax.tree.map(lambda x: x[..., :slots] if x.ndim > level.ndim else x, errors)


def _with_outside(signal: Signal, request: Request) -> Signal:
    """With the terms outside the band that its residual holds."""
    series, span = request.arrays
    rest = series._replace(values=series.values - request.data.values_of(signal))
    found = request._replace(arrays=(rest, span)).survey()
    found = by_slot(lambda x: x[..., : request.outside_slots], found)
    return joined(
        signal, only(found, are_outside(found, np.array(request.band, span.window.dtype)))
    )
