"""`refine_model`: least squares for a model of the user's own."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..backend.in_numpy.calls import jit
from ..backend.traced import traced
from ..domains.series import MOST_CYCLES, SeriesDomain
from ..least_squares.optimizers import check_optimizer
from ..model.arrays import constant, is_traced, positive, spread, whole_number
from ..model.data import Coefficients, Data
from ..model.model_fit import ModelFit, model_fit
from ..model.parameters import Parameters
from ..model.signal import Signal, values_for_slopes
from ..parametric.derivative import optimum
from ..parametric.descent import Limits, Stepper
from ..parametric.kernel import FitModel, Optimum
from ..parametric.objective import Inputs
from .arguments import arrays_of, level_for
from .start import box_of, start_of

_CYCLES_A_VALUE = 5  # up to which a series' residual is searched for a tone that is left over


def refine_model(
    model: Callable[[Any], Any],
    start: Any,
    data: Data,
    bounds: tuple[Any, Any] | None = None,
    prior: Callable[[Any], Any] | None = None,
    noise: Any = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 100,
) -> ModelFit:
    """Minimise Σ |data - model(params)|² over the parameters, for each signal.

    The result has derivatives in the data, and in whatever `model` and `prior` close over. It is
    doubted if the misfit does not look like white noise.

    Args:
        model: gives one signal from its parameters: a `Signal`, or a function from an array of
            times to the values there. `Coefficients` need a `Signal`, and the times of a `Series`
            count from its origin.
        start: any tree of real arrays, for the whole batch; `jax.vmap` gives each signal its own.
            For complex data a leaf may be complex, as is the offset in `Signal.params`.
        data: `Coefficients`, `Samples` or a `Series`, whose errors weight the sum.
        bounds: two such trees, lower and upper, with infinities where there is none. A parameter
            that ends on a bound is held there: its error and its derivative are 0.
        prior: gives further residuals of the parameters, in standard deviations. It needs `noise`.
        noise: the standard deviation of each real number in the data. By default it is estimated.
        optimizer: any optax transformation; by default `levenberg_marquardt()`. Build it once.
        max_steps: a signal that has not settled after so many is `NOT_CONVERGED`.

    Examples:
        >>> import jax.numpy as jnp, numpy as np, nhfs_jax as nhfs
        >>> def chirp(p):
        ...     return lambda t: p["size"] * jnp.cos(2 * np.pi * (p["start"] + p["rate"] * t) * t)
        >>> x = chirp({"size": 2.0, "start": 7.3, "rate": 0.5})(0.01 * np.arange(128))
        >>> guess = {"size": 1.0, "start": 7.4, "rate": 0.4}
        >>> result = nhfs.refine_model(chirp, guess, nhfs.Samples(x, step=0.01))
        >>> print(f"{result.params['start']:.4f} {result.params['rate']:.4f}")
        7.3000 0.5000
    """
    dtype = arrays_of(data)[1].window.dtype
    check_optimizer(optimizer)
    parameters, point = start_of(start, dtype, data.is_complex)
    steps = min(whole_number("max_steps", max_steps, 0), np.iinfo(np.int32).max)
    limits = Limits(*box_of(bounds, start, parameters, point), np.int32(steps))
    if prior is not None:
        if noise is None:
            raise ValueError("prior needs noise, which sets the weight of the data against it")
        positive("noise", noise)
    stepper = Stepper(parameters, optimizer)
    return _result(
        best_parameters(model, prior, stepper, data, point, limits, noise), of=parameters
    )


def best_parameters(
    model: Any, prior: Any, stepper: Stepper, data: Data, start: Any, limits: Limits, noise: Any
) -> Optimum:
    """For a flat `start`, which may have the batch's axes."""
    (series, span), domain, batch = arrays_of(data), data.domain(), data.batch_shape
    dtype, size = span.window.dtype, start.shape[-1]
    if isinstance(domain, SeriesDomain):
        cycles = min(_CYCLES_A_VALUE * domain.capacity, MOST_CYCLES // 2)
        xp: Any = jnp if is_traced(span) else np
        top = cycles / span.window[..., None]
        span = span._replace(band=xp.clip(span.band, -top, top))
        domain = domain.across(cycles * (1 + domain.is_complex))
    spacing = spread("the period or step", data._spacing, batch, dtype)
    inputs = Inputs(series, span, spacing, level_for("noise", noise, (series, span)), [])
    start, lower, upper = (spread("start", x, (*batch, size), dtype) for x in (start, *limits[:2]))
    steps = np.broadcast_to(limits.max_steps, batch)
    start, limits = constant((start, Limits(lower, upper, steps)))

    shapes = (size,), () if isinstance(data, Coefficients) else data.values.shape[-1:]
    one = functools.partial(_one_signal, model, prior, stepper.parameters, data)
    with jax.enable_x64(dtype == np.float64), warnings.catch_warnings():
        # The precision follows the data, whatever the model closes over.
        warnings.filterwarnings("ignore", "Explicitly requested dtype")
        like = [jax.ShapeDtypeStruct(x, dtype) for x in shapes]
        program, closed = traced(one, like, (inputs, start, limits))
    closed = [jnp.broadcast_to(x, (*batch, *x.shape)) for x in closed]
    return optimum(
        FitModel(domain, program, stepper), inputs._replace(closed=closed), start, limits
    )


def _one_signal(
    model: Any, prior: Any, parameters: Parameters, data: Data, point: Array, where: Array
) -> tuple[Array, Array | None, Signal | None]:
    """What `Objective` asks of a model."""
    if not callable(model) or isinstance(model, Signal):
        raise TypeError(f"model must be a function of the parameters, not {type(model).__name__}")
    found = model(parameters.unflatten(point))
    signal = found if isinstance(found, Signal) else None
    if not callable(found):
        raise TypeError(
            f"model must return a Signal or a function of time, not {type(found).__name__}"
        )
    if signal is not None and signal.offset.shape:
        raise ValueError(
            f"model must describe one signal, but its Signal has the batch {signal.offset.shape}"
        )
    if isinstance(data, Coefficients):
        if signal is None:
            raise TypeError("Coefficients need a model that returns a Signal, not a function")
        values, is_complex = signal.coefficients(data.indices, where), signal.is_complex
    else:
        values = jnp.asarray(found(where) if signal is None else values_for_slopes(signal, where))
        is_complex = jnp.iscomplexobj(values)
        if values.shape != where.shape:
            raise ValueError(
                f"the model's function must give a value for each of {len(where)} times, but "
                f"gives the shape {values.shape}"
            )
    if is_complex and not data.is_complex:
        raise ValueError("a complex model needs complex values, or Coefficients with real=False")
    return values.astype(data.values.dtype), _residuals(prior, parameters, point), signal


def _residuals(prior: Any, parameters: Parameters, point: Array) -> Array | None:
    found = [] if prior is None else jax.tree.leaves(prior(parameters.unflatten(point)))
    found = list(map(jnp.asarray, found))
    return jnp.asarray(Parameters.of(found).flatten(found, point.dtype)) if found else None


@jit
def _result(found: Optimum, *, of: Parameters) -> ModelFit:
    return model_fit(of, found.point, found.matrix, found.signal, found.doubts, found.residual)
