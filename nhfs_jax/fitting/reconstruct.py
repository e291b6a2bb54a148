"""`reconstruct`: the parameters of exact data."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model.arrays import is_traced, whole_number
from ..model.data import Data, Samples
from ..model.domain import Domain
from ..model.fit import Fit
from . import moves, slots
from .arguments import arrays_of, level_for, usable_level
from .criterion import Criterion
from .derivative import least_squares_fit
from .problem import prepare
from .result import finished_signal, misfit_of, to_fit
from .search import Stage, search

_STEPS = 12  # exact data need one or two; a few more keep slightly noisy data at their optimum
_SCHEDULE = (
    Stage(moves.keep, _STEPS, replaces=True),
    Stage(functools.partial(moves.shrink, thorough=False), _STEPS, repeats=True),
    Stage(moves.pin, _STEPS),
    Stage(moves.pin, _STEPS),
)
_TOKEN_PRICE = 0.1  # among fits within the tolerance, the simplest wins
_TRUSTED_CYCLES = 1e-3  # OK needs rounding to be unable to move a frequency further


class _Config(NamedTuple):
    domain: Domain
    max_terms: int


def reconstruct(data: Data, max_terms: int = 8, tol: Any = None) -> Fit:
    """Recover each signal's terms, and how many there are, from exact data.

    The modified AAA finds the frequencies as poles, least squares on all the data finds the rest,
    and terms that the data do not need are dropped. K terms need 2K + 1 distinct |n| > 0, or
    4K + 3 samples. For noisy data use `estimate`.

    Args:
        data: `Coefficients`, or `Samples` with none missing.
        max_terms: the number of slots in the result.
        tol: the misfit to accept, relative to the root mean square of the data. The default is
            just above rounding: about 2e-12 in float64, and 2e-5 in float32.

    Example:
        >>> import nhfs_jax as nhfs
        >>> truth, n = nhfs.Signal([1.0, 0.5], [2.3, 7.0], [0.4, 1.0]), range(1, 21)
        >>> fit = nhfs.reconstruct(nhfs.Coefficients(truth.coefficients(n, 1.0), n, 1.0))
        >>> print(fit.num_terms, fit.signal.frequency[:3].round(4))
        2 [2.3 7.  0. ]
    """
    if isinstance(data, Samples) and data.mask is not None:
        if is_traced(data.mask) or not np.all(data.mask):
            raise ValueError("reconstruct needs complete data: for masked samples use estimate")
        data = Samples(data.values, data.step)
    arrays = arrays_of(data)
    config = _Config(data.domain, whole_number("max_terms", max_terms, 1))
    return least_squares_fit(_reconstruct_tile, config, arrays, (level_for("tol", tol, arrays),))


def _reconstruct_tile(
    config: _Config, values: Array, window: Array, mask: None, tol: Array | None
) -> Fit:
    domain = config.domain
    problem = prepare(domain, values, window, mask, usable_level(tol))
    tolerance = problem.exact
    if tol is not None:
        size = jnp.sum(jnp.abs(values * (tol / problem.scale)[None].astype(values.dtype)) ** 2, 0)
        tolerance = jnp.where(problem.valid, size * domain.row_variance, 0)
        tolerance += float(jnp.finfo(tol.dtype).tiny)

    nodes = int(np.sum(domain.nodes.complete))
    capacity = max(1, min(config.max_terms, nodes // 2))
    start, rational = moves.rational_start(
        problem, problem.target, tolerance, capacity, capacity + 1
    )
    criterion = Criterion(problem, _TOKEN_PRICE, tolerance, None, 0, capacity)
    best = search(criterion, _SCHEDULE, start, newton=False).best

    signal = finished_signal(problem, best.cycles, best.weights, config.max_terms)
    misfit = misfit_of(problem, signal)
    # A straight line is a sine of huge amplitude, and the rounding of its phase shows.
    has_line = jnp.any(slots.is_line(best.cycles), axis=0)
    fits = jnp.where(has_line, best.misfit, misfit) <= tolerance
    unconfirmed = (2 * slots.count(best.cycles) >= nodes) & (problem.size > 0)
    blur = 16 * problem.rounding + jnp.minimum(best.misfit, problem.exact)
    determined = jnp.max(best.variance, axis=0) * blur <= _TRUSTED_CYCLES**2
    incomplete = unconfirmed | (~fits & ~rational)
    return to_fit(problem, signal, misfit, incomplete, fits & determined & ~best.collapsed)
