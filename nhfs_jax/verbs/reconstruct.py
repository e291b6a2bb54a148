"""`reconstruct`: the parameters of exact data."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import kernels
from ..backend.control import Index
from ..backend.lanes import epsilon
from ..backend.scheduling import Staged
from ..domains.domain import Domain
from ..least_squares import descent
from ..least_squares.derivative import least_squares_fit
from ..least_squares.group import Group, side_by_side
from ..least_squares.local_model import Solution
from ..least_squares.problem import Problem, prepare
from ..least_squares.result import finished_signal, misfit_of, to_fit
from ..least_squares.terms import Shape, Terms
from ..model.arrays import is_traced
from ..model.data import Data, Samples
from ..model.doubts import Doubt
from ..model.fit import Fit
from ..model.series import Series
from ..search.criterion import Criterion
from ..search.noise import Noise
from ..search.poles import Modified, pole_count, poles_for_a_term, rational_terms
from ..search.search import Search
from ..search.state import Move, State, moves_in
from .arguments import arrays_of, level_for, model_of, slot_count, usable_level

# Exact data need one step or two; a few more keep slightly noisy data at their optimum.
_POLISHING_STEPS = 12
_TOKEN_PRICE = 0.1  # among fits within the tolerance, the simplest wins
_TRUSTED_CYCLES = 1e-3  # OK needs rounding to be unable to move a frequency further
_TRUSTED_BESIDE_LINE, _BESIDE_LINE = 3e-6, 3  # the same, for terms within so many cycles of a line
_ROUNDING_LEFT = 0.03  # of `Problem.rounding`, the most that a right fit usually leaves
_HIDDEN = 256  # a missed term's effect on the frequencies, over that of noise of the same misfit
_Fixed = tuple[Criterion, Array]  # with whether the modified AAA converged


def reconstruct(
    data: Data,
    max_terms: int = 8,
    tol: Any = None,
    damped: bool = False,
    shared: bool = False,
    offset: bool = True,
) -> Fit:
    """Recover each signal's terms, and how many there are, from exact data.

    The modified AAA finds the frequencies as poles, least squares on all the data finds the rest,
    and terms that the data do not need are dropped. K terms need 2K + 1 distinct |n| > 0, or
    4K + 3 samples. For noisy data use `estimate`.

    Args:
        data: `Coefficients`, or `Samples` with none missing.
        max_terms: the number of slots in the result, up to 1,024.
        tol: the misfit to accept, relative to the root mean square of the data. The default is
            just above rounding: about 2e-12 in float64, and 2e-5 in float32.
        damped: whether each term has a decay to find.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
        offset: False holds the offset at 0.

    Examples:
        >>> import nhfs_jax as nhfs
        >>> truth, n = nhfs.Signal([1.0, 0.5], [2.3, 7.0], [0.4, 1.0]), range(1, 21)
        >>> fit = nhfs.reconstruct(nhfs.Coefficients(truth.coefficients(n, 1.0), n, 1.0))
        >>> print(fit.num_terms, fit.signal.frequency[:3].round(4))
        2 [2.3 7.  0. ]
    """
    if isinstance(data, Series):
        raise ValueError(
            "reconstruct needs Coefficients or evenly spaced Samples, as only those are values of "
            "a rational function: for a Series use estimate"
        )
    if isinstance(data, Samples) and data.mask is not None:
        if is_traced(data.mask) or not np.all(data.mask):
            raise ValueError("reconstruct needs complete data: for masked samples use estimate")
        data = Samples(data.values, data.step)
    arrays = arrays_of(data)
    model = model_of(data, arrays, damped=damped, shared=shared, offset=offset)
    kernel = _Reconstruct(*model, slot_count(max_terms))
    # Whether `tol` is given is an array, so that one program serves with and without it.
    given = np.broadcast_to(tol is not None, data.batch_shape)
    return least_squares_fit(
        kernel, *arrays, (level_for("tol", 0 if tol is None else tol, arrays), given)
    )


@dataclasses.dataclass(frozen=True)
class _Reconstruct(Staged):
    domain: Domain
    channels: int
    max_terms: int

    mostly_alike = True

    @property
    def _search(self) -> Search:
        moves = moves_in(self.domain) & (Move.DROP | Move.PIN)
        return Search(moves=moves, polishing_steps=_POLISHING_STEPS, under_noise=False)

    @property
    def fusable(self) -> bool:
        return kernels.serve(self.domain, self.channels, self.max_terms)

    @property
    def opening(self) -> tuple[int, ...]:
        return (descent.NARROWEST,)

    def variance(self, problem: Problem, options: tuple) -> Array:
        """The misfit to accept, by which channels are weighed as well."""
        tol, given = options
        size = tol**2 * problem.whole_size + float(jnp.finfo(tol.dtype).tiny)
        return jnp.where(given & problem.valid, size, problem.exact)

    def start(self, *arrays: Any) -> tuple[_Fixed, State]:
        series, span, options, _ = side_by_side(self.channels, arrays)
        domain = self.domain
        problem = prepare(domain, series, span, usable_level(options[0]), self.channels)
        tolerances = self.variance(problem, options)
        group = Group.of(problem, self.channels, tolerances)
        tolerance, weight = group.weigh(tolerances)
        none = jnp.zeros(tolerance.shape, np.int32)

        degree = min(poles_for_a_term(domain) * self.max_terms, domain.support_count // 2)
        terms, converged = Terms.none(domain, 1, tolerance), group.size <= tolerance
        if degree:
            data = Modified.of(group, *domain.modified(problem.target), tolerances, weight)
            found, converged = rational_terms(domain, data, none + degree, degree)
            terms = Terms.none(domain, 0, tolerance).joined(found)
        price, most = jnp.full_like(tolerance, _TOKEN_PRICE), none + min(degree, self.max_terms)
        criterion = Criterion(group, price, tolerance, Noise(), none, most)
        return (criterion, converged), self._search.from_terms(criterion, terms)

    def advance(self, stage: Array, filled: Index, fixed: _Fixed, state: State) -> State:
        return self._search.advance(stage, filled, fixed[0], state)

    def finish(self, fixed: _Fixed, state: State) -> Fit:
        (criterion, is_rational), best = fixed, state.found.best
        group, signal = criterion.group, finished_signal(criterion.group, best, self.max_terms)
        misfit = misfit_of(group.channels, signal)
        # A straight line is a sine of huge amplitude, and the rounding of its phase shows.
        has_line = jnp.any(best.terms.has(Shape.LINE), axis=0)
        fits = jnp.where(has_line, best.misfit, group.weigh(misfit)[0]) <= criterion.floor
        poles = pole_count(self.domain, best.terms)
        unconfirmed = (2 * poles >= self.domain.support_count) & (group.size > 0)
        lacking = ~fits & (~is_rational | state.found.ran_out(criterion))
        causes = {
            Doubt.MISFIT_LEFT: lacking,
            Doubt.SLOTS_FULL: lacking & (best.terms.size >= self.max_terms),
            Doubt.NO_DATA_LEFT: unconfirmed,
            Doubt.NOT_SETTLED: ~fits & ~lacking,
            Doubt.UNRESOLVED: (~_is_determined(group, best) | best.collapsed) & ~lacking,
        }
        return to_fit(group, signal, misfit, causes)


def _is_determined(group: Group, fit: Solution) -> Array:
    """Whether no fit with other frequencies, or with one more term, can be as close."""
    terms, eps = fit.terms, epsilon(fit.misfit)
    # The fit hides the rounding of the strongest rows. A missed term shows as misfit beyond
    # rounding, of which close neighbours leave only a trace.
    rounding = _ROUNDING_LEFT * group.weigh(group.channels.rounding)[0]
    trace = jnp.where(fit.misfit <= group.exact, jnp.maximum(fit.misfit - rounding, 0), 0)
    blur = 9 * eps**2 * group.size + 4 * jnp.minimum(fit.misfit, group.exact) + _HIDDEN * trace
    # A line may be a slow tone whose bend its neighbours have taken up.
    by_a_line = jnp.any(terms.has(Shape.LINE), axis=0)[None] & (terms.cycles < _BESIDE_LINE)
    trusted = jnp.where(
        by_a_line, _TRUSTED_BESIDE_LINE**2, jnp.full_like(fit.gaps, _TRUSTED_CYCLES**2)
    )
    # Between still closer terms, the variance itself is lost to rounding.
    too_close = terms.used & (fit.gaps**2 * _TRUSTED_CYCLES < eps)
    return jnp.all((fit.variance * blur[None] <= trusted) & ~too_close, axis=0)
