"""`reconstruct`: the parameters of exact data."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..domains.domain import Domain
from ..least_squares.derivative import least_squares_fit
from ..least_squares.problem import Series, Span, prepare
from ..least_squares.result import finished_signal, misfit_of, to_fit
from ..least_squares.terms import Shape, Terms
from ..model.arrays import is_traced, whole_number
from ..model.data import Data, Samples
from ..model.fit import Fit
from ..numerics.lanes import epsilon
from ..numerics.scheduling import Staged
from ..numerics.sums import max_along, sum_along
from ..search.criterion import Criterion
from ..search.restart import rational_terms
from ..search.search import Move, Search, State
from .arguments import arrays_of, level_for, usable_level

# Exact data need one step or two; a few more keep slightly noisy data at their optimum.
_SEARCH = Search(Move.DROP | Move.PIN, polishing_steps=12, under_noise=False)
_TOKEN_PRICE = 0.1  # among fits within the tolerance, the simplest wins
_TRUSTED_CYCLES = 1e-3  # OK needs rounding to be unable to move a frequency further
_Fixed = tuple[Criterion, Array]  # with whether the modified AAA converged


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
    kernel = _Reconstruct(data.domain, whole_number("max_terms", max_terms, 1))
    # Whether `tol` is given is an array, so that one program serves with and without it.
    given = np.broadcast_to(tol is not None, data.batch_shape)
    return least_squares_fit(
        kernel, *arrays, (level_for("tol", 0 if tol is None else tol, arrays), given)
    )


@dataclasses.dataclass(frozen=True)
class _Reconstruct(Staged):
    domain: Domain
    max_terms: int

    mostly_alike = True

    def start(self, series: Series, span: Span, options: tuple) -> tuple[_Fixed, State]:  # type: ignore[override]
        domain, (tol, given) = self.domain, options
        problem = prepare(domain, series, span, usable_level(tol))
        scaled = series.values * (tol / problem.scale)[None].astype(series.values.dtype)
        size = sum_along(jnp.real(scaled) ** 2 + jnp.imag(scaled) ** 2) * domain.row_variance
        size = jnp.where(problem.valid, size, 0) + float(jnp.finfo(tol.dtype).tiny)
        tolerance, none = jnp.where(given, size, problem.exact), jnp.zeros(tol.shape, np.int32)

        degree = min(self.max_terms, domain.support_count // 2)
        terms, converged = Terms.none(domain, 1, tol), problem.size <= tolerance
        if degree:
            nodes, values = domain.modified(problem.target)
            found, converged = rational_terms(
                domain, nodes, values, tolerance, none + degree, degree
            )
            terms = Terms.none(domain, 0, tol).joined(found)
        price = jnp.full_like(tol, _TOKEN_PRICE)
        criterion = Criterion(problem, price, tolerance, None, none, none + degree)
        return (criterion, converged), _SEARCH.from_terms(criterion, terms)

    def advance(self, stage: Array, fixed: _Fixed, state: State) -> State:
        return _SEARCH.advance(stage, fixed[0], state)

    def finish(self, fixed: _Fixed, state: State) -> Fit:
        (criterion, is_rational), best = fixed, state.found.best
        problem, count = criterion.problem, best.terms.size
        signal = finished_signal(problem, best.terms, best.weights, self.max_terms)
        misfit = misfit_of(problem, signal)
        # A straight line is a sine of huge amplitude, and the rounding of its phase shows.
        has_line = jnp.any(best.terms.has(Shape.LINE), axis=0)
        fits = jnp.where(has_line, best.misfit, misfit) <= criterion.floor
        unconfirmed = (2 * count >= self.domain.support_count) & (problem.size > 0)
        # The fit hides the rounding of the strongest rows, but a missed term shows as misfit.
        blur = 9 * epsilon(misfit) ** 2 * problem.size + 4 * jnp.minimum(best.misfit, problem.exact)
        determined = max_along(best.variance) * blur <= _TRUSTED_CYCLES**2
        incomplete = unconfirmed | (~fits & ~is_rational)
        return to_fit(problem, signal, misfit, incomplete, fits & determined & ~best.collapsed)
