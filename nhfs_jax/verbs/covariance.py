"""`covariance`: how the errors of a signal's parameters go together, with derivatives.

`standard_errors` knows which parameters are held or undetermined, and the noise's level at each.
So it gives the diagonal, and the Fisher information gives the correlations and every derivative.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.control import varying, varying_like
from ..backend.in_numpy.calls import jit
from ..backend.lanes import choose, divide, flat_rows
from ..backend.tiling import without_explicit_axes
from ..domains.domain import Domain
from ..least_squares.problem import prepare
from ..model.arrays import spread
from ..model.covariance import Covariance, with_undetermined
from ..model.data import Coefficients, Data
from ..model.errors import StandardErrors
from ..model.parameters import Parameters
from ..model.series import Series
from ..model.signal import Signal
from ..numerics.information import gram, information
from ..numerics.linalg import diagonal
from ..numerics.sums import contract, total
from ..parametric.objective import Inputs, abscissa
from .arguments import level_for, matched
from .standard_errors import standard_errors

_NUMBERS_AT_ONCE = 2**22  # in the Jacobians of the signals that are worked on together


def covariance(
    signal: Signal,
    data: Data,
    noise: Any = None,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
    fixed: Any = None,
    band: tuple[float, float] | None = None,
    known: Any = None,
) -> Covariance:
    """noise² (JᵀJ)⁻¹ for each signal's `params`, with the arguments of `standard_errors`.

    Its diagonal holds the squares of those errors. Unlike them it has derivatives: in the signal,
    the times, the step or period, `sigma` and `noise`. A level of the noise that is measured about
    each term or within a band counts as a constant. With `shared`, each channel has a matrix for
    its own parameters and the common ones.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([1.0, 1.0], [20.0, 20.5], [0.0, 1.0])
        >>> found = nhfs.covariance(signal, nhfs.Samples(np.zeros(128), 1 / 128), noise=0.1)
        >>> print(f"{found.error(lambda s: s.frequency[1] - s.frequency[0]):.2f}")
        0.05
    """
    errors = standard_errors(signal, data, noise, shared, offset, white, fixed, band, known)
    signal, (series, span), model = matched(signal, data, shared, offset)
    spacing = spread("the period or step", data._spacing, span.window.shape, span.window.dtype)
    follows_misfit = noise is None and white and (band is None or isinstance(data, Series))
    inputs = Inputs(series, span, spacing, level_for("noise", noise, (series, span)), [])
    run = functools.partial(
        _covariance,
        domain=data.domain(),
        indices=tuple(data.indices.tolist()) if isinstance(data, Coefficients) else None,
        channels=model.channels,
        follows_misfit=bool(follows_misfit),
    )
    return without_explicit_axes(lambda x: run(*x), spacing.shape, (inputs, signal, errors))


@jit
def _covariance(
    inputs: Inputs,
    signal: Signal,
    errors: StandardErrors,
    *,
    domain: Domain,
    indices: tuple[int, ...] | None,
    channels: int,
    follows_misfit: bool,
) -> Covariance:
    batch, dtype = inputs.spacing.shape, inputs.spacing.dtype
    parameters = Parameters.of(signal.params, len(batch))
    own = {name: getattr(errors, name) for name in signal.params}
    if signal.is_complex:
        own["offset"] = lax.complex(errors.offset, errors.offset)
    point, error = (parameters.flatten(x, dtype, batch) for x in (signal.params, own))
    size, arrays = point.shape[-1], (signal, error, inputs)

    def of_group(arrays: Any) -> Array:
        lanes = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), arrays)
        return jnp.moveaxis(_matrix(domain, indices, follows_misfit, *lanes), -1, 0)

    count = inputs.spacing.size // channels
    with varying_like(arrays), jax.enable_x64(dtype == np.float64):
        groups = jax.tree.map(lambda x: x.reshape(count, channels, *x.shape[len(batch) :]), arrays)
        at_once = max(1, _NUMBERS_AT_ONCE // (channels * size * domain.capacity))
        if count <= at_once:
            matrix = jax.vmap(of_group)(varying(groups))
        else:
            matrix = lax.map(jax.checkpoint(of_group), varying(groups), batch_size=at_once)
    return Covariance.about(point, matrix.reshape(*batch, size, size), parameters, signal)


def _matrix(
    domain: Domain, indices: Any, follows_misfit: bool, signal: Signal, error: Array, inputs: Inputs
) -> Array:
    """For the channels of one group, which are the lanes."""
    valid, (series, span, spacing, noise, _) = ~jnp.isnan(error[0]), inputs
    signal = choose(valid, signal, jax.tree.map(jnp.zeros_like, signal))
    problem, where = prepare(domain, series, span, valid), abscissa(domain, series, spacing)
    where = choose(valid, where, jnp.ones_like(where))
    values, slopes = jax.vmap(functools.partial(_with_slopes, indices), -1, -1)(signal, where)
    columns = jax.vmap(lambda x: flat_rows(problem.rows_of(x, series.mask)))(slopes)
    columns = jnp.where(error[:, None] > 0, columns, 0)

    # Constant factors, such as the degrees of freedom, come with the diagonal.
    if noise is None:
        misfit = problem.rows_of(series.values - values, series.mask)
        variance = total(problem.domain.fittable(misfit) ** 2) / problem.count + problem.rounding
        variance = variance if follows_misfit else lax.stop_gradient(variance)
    else:
        variance = problem.deviation(jnp.where(valid, noise, 0)) ** 2
    more = None if len(valid) == 1 else _from_others(signal, columns, variance)
    matrix = information(columns, more).inverse * variance[None, None]

    unscaled, lost = lax.stop_gradient(diagonal(matrix)), jnp.isinf(error)
    factor = divide(jnp.where(jnp.isfinite(error), error, 0), jnp.sqrt(unscaled))
    matrix = matrix * factor[None] * factor[:, None]
    matrix = jax.vmap(with_undetermined, -1, -1)(matrix, lost | ((unscaled == 0) & (error > 0)))
    return jnp.where(valid[None, None], matrix, np.nan)


def _with_slopes(indices: Any, signal: Signal, where: Array) -> tuple[Array, Array]:
    """One signal's values, and their derivative in each of its `params`, term by term."""

    def values(signal: Signal) -> Array:
        return signal(where) if indices is None else signal.coefficients(indices, where)

    terms = jax.tree.map(lambda x: x[:, None], signal.replacing(offset=None))
    terms = terms.replacing(offset=jnp.zeros_like(signal.offset, shape=len(terms.amplitude)))

    def slope(name: str) -> Array:
        own = getattr(terms, name)
        if name != "offset":
            moved = jax.jvp(lambda x: values(terms.replacing(**{name: x})), (own,), (0 * own + 1,))
            return moved[1]
        units = np.array([1, 1j][: 1 + signal.is_complex], own.dtype)
        constant = np.ones(len(where)) if indices is None else np.equal(indices, 0)
        return jnp.asarray(np.outer(units, constant), whole.dtype)

    whole = values(signal)
    return whole, jnp.concatenate([slope(name) for name in sorted(signal.params)])


def _from_others(signal: Signal, columns: Array, variance: Array) -> Array:
    """What the other channels tell each of the common parameters, in units of its own variance."""
    names = Parameters.of(jax.tree.map(lambda x: x[..., 0], signal.params)).names
    common = np.array([x.startswith(("frequency", "decay")) for x in names])[:, None, None]
    own, shared = jnp.where(common, 0, columns), jnp.where(common, columns, 0)
    shares = contract("ik,kj->ij", information(own).inverse, contract("kr,jr->kj", own, shared))
    each = gram(shared - contract("ij,ir->jr", shares, own)) * divide(1.0, variance)[None, None]
    others = 1 - np.eye(len(variance), dtype=variance.dtype)
    return jnp.tensordot(each, others, 1, precision=lax.Precision.HIGHEST) * variance[None, None]
