"""`standard_errors`: how well the data determine each parameter."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.in_numpy.calls import jit
from ..least_squares.derivative import run_on_groups
from ..model.arrays import constant
from ..model.data import Data
from ..model.errors import StandardErrors
from ..model.series import Series
from ..model.signal import Signal
from .arguments import is_white, level_for, matched
from .band_level import has_runs, level_in_band
from .bands import are_outside, band_of, by_slot, joined, only, over_band
from .excerpts import Excerpt
from .fisher import Errors
from .known import for_slots, hold_of_fixed, holding_known, known_terms
from .request import Request
from .task import Task


def standard_errors(
    signal: Signal,
    data: Data,
    noise: Any = None,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
    fixed: Any = None,
    band: tuple[float, float] | None = None,
    known: Any = None,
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
        known: that of `estimate`. The frequencies of those slots were held, but not their decays.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([1.0], [25.0], [0.0])
        >>> data = nhfs.Samples(signal(0.01 * np.arange(128)), step=0.01)
        >>> print(nhfs.standard_errors(signal, data, noise=0.1).amplitude.round(4))  # 0.1 √(2/128)
        [0.0125]
    """
    request = Request(
        noise=noise, shared=shared, offset=offset, white=white, known=known, band=band
    )
    return errors_of(signal, data, request, fixed)


def errors_of(
    signal: Signal, data: Data, request: Request, fixed: Any = None, start: float = 0.0
) -> StandardErrors:
    """With amplitudes and phases referred to a time `start` before the origin of the data."""
    signal, arrays, _ = matched(signal, data, request.shared, request.offset)
    if (ends := band_of(request.band, data)) is not None and not isinstance(data, Series):
        data = data.with_values(constant(arrays[0].values))
    if (excerpt := Excerpt.of(data, ends, request.known)) is None:
        return _errors(signal, data, request, fixed, start)
    request = excerpt.request(request, level_for("noise", request.noise, arrays))
    return excerpt.errors(_errors(excerpt.signal(signal), excerpt.rows, request, fixed, start))


def _errors(
    signal: Signal, data: Data, request: Request, fixed: Any, start: float
) -> StandardErrors:
    signal, arrays, model = matched(signal, data, request.shared, request.offset)
    noise, band, slots = request.noise, band_of(request.band, data), signal.amplitude.shape[-1]
    level = level_for("noise", 0 if noise is None else noise, arrays)
    signal, arrays, level = constant((signal, arrays, level))
    white = is_white(request.white, noise)
    hold = for_slots(hold_of_fixed(False if fixed is None else fixed), signal, model)
    if (given := known_terms(constant(request.known), arrays, model)) is not None:
        hold = holding_known(hold, signal, given.signal.frequency)
    is_given = np.broadcast_to(noise is not None, level.shape)
    if isinstance(data, Series):
        if not white:
            arrays, model = over_band(data, arrays, model, band)
    elif band is not None and noise is None and white and has_runs(data):
        level = level_in_band(signal, constant(data), np.array(band, level.dtype))
        is_given = ~is_given
    elif band is not None and noise is None:  # only a fit removes what lies outside
        wide = dataclasses.replace(request, max_terms=max(slots, 1), damped=signal.damped)
        task = Task.of(dataclasses.replace(wide, known=None), constant(data))
        signal = _with_outside(signal, task)
        hold = jnp.pad(hold, [(0, 0)] * level.ndim + [(0, task.outside_slots)])
        if white:
            level, is_given, *_ = task.band_noise(signal)
    kernel = Errors(*model, bool(request.offset), white)
    starts = np.full(level.shape, start, level.dtype) if start else None
    errors = StandardErrors(*run_on_groups(kernel, *arrays, signal, hold, level, is_given, starts))
    if signal.amplitude.shape[-1] == slots:
        return errors
    return jax.tree.map(lambda x: x[..., :slots] if x.ndim > level.ndim else x, errors)


def _with_outside(signal: Signal, task: Task) -> Signal:
    """With the terms outside the band that its residual holds."""
    series, span = task.arrays
    rest = series._replace(values=series.values - task.data.values_of(signal))
    found = dataclasses.replace(task, arrays=(rest, span)).survey()
    band = np.array(task.band, span.window.dtype)
    return _joined_outside(signal, found, band, slots=task.outside_slots)


@jit
def _joined_outside(signal: Signal, found: Signal, band: Any, *, slots: int) -> Signal:
    found = by_slot(lambda x: x[..., :slots], found)
    return joined(signal, only(found, are_outside(found, band)))
