"""`estimate`: the parameters of measured data, and how many terms they support."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..domains.domain import Domain
from ..least_squares.derivative import least_squares_fit
from ..least_squares.group import Group, side_by_side
from ..least_squares.outlook import Solution
from ..least_squares.problem import Problem, Series, Span, prepare
from ..least_squares.result import finished_signal, from_signal, misfit_from, residual_of, to_fit
from ..least_squares.terms import Terms
from ..model.arrays import whole_number
from ..model.data import Data
from ..model.fit import Fit
from ..numerics.lanes import computed_once, divide, positions, stacked
from ..numerics.scheduling import Staged
from ..numerics.sums import total
from ..search.coloured import ColouredSearch
from ..search.criterion import Criterion, false_alarm_price
from ..search.hops import lobes_of
from ..search.misfit_checks import misfit_doubts
from ..search.restart import SPARE_TERMS
from ..search.search import URGENCY, Search
from ..search.state import moves_in
from ..search.verdict import search_doubts
from .arguments import arrays_of, is_white, level_for, model_of, usable_level

_FALSE_ALARM_RATE = {False: 0.003, True: 0.005}  # by whether terms decay, which weakens them
_COLOURED_LEEWAY = 4  # since the margin on an estimated level already costs weak terms
_POLISHING_STEPS = {32: 40, 64: 100}  # by the bits of a number
_LEAST_CAPACITY = 12  # to tell many tones from noise, even when few are asked for


def estimate(
    data: Data,
    max_terms: int = 8,
    num_terms: int | None = None,
    noise: Any = None,
    damped: bool = False,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
) -> Fit:
    """Fit each signal's terms to measured data by least squares, with no starting guess.

    Starts come from the residual's peaks and from the modified AAA. A term is kept if noise
    alone would seldom give one as strong: in under 1% of signals, if it is white. The fit is
    doubted if its misfit does not look like that noise, or if another fit is about as good.

    Args:
        data: `Coefficients` or `Samples`, which may be masked.
        max_terms: the number of slots in the result.
        num_terms: the number of terms, if it is known.
        noise: the standard deviation of each real number in the data, if it is known. It may be
            traced, and broadcasts against the batch.
        damped: whether each term has a decay to find.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
        offset: False holds the offset at 0.
        white: False if the noise has an unknown smooth spectrum. Each term is then tested against
            the level about its own frequency.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> t = 0.01 * np.arange(128)
        >>> x = np.cos(2 * np.pi * 7.3 * t) + np.random.default_rng(0).normal(0, 0.1, t.shape)
        >>> fit = nhfs.estimate(nhfs.Samples(x, step=0.01))
        >>> print(fit.num_terms, f"{fit.signal.frequency[0]:.1f}")
        1 7.3
    """
    arrays, max_terms = arrays_of(data), whole_number("max_terms", max_terms, 1)
    if num_terms is not None:
        num_terms = whole_number("num_terms", num_terms, 0)
        if num_terms > max_terms:
            raise ValueError(
                f"num_terms={num_terms} needs max_terms >= {num_terms}, not {max_terms}"
            )
    # The count is an array, so that one program serves with and without it.
    counts = (0, max_terms) if num_terms is None else (num_terms, num_terms)
    least, most = (np.broadcast_to(np.int32(x), data.batch_shape) for x in counts)
    options = level_for("noise", noise, arrays), least, most
    model = model_of(data, arrays, damped, shared, offset).for_nearby_lengths()
    return least_squares_fit(_Estimate(*model, max_terms, is_white(white, noise)), *arrays, options)


@dataclasses.dataclass(frozen=True)
class _Estimate(Staged):
    domain: Domain
    channels: int
    max_terms: int
    white: bool

    urgency = URGENCY

    def variance(self, problem: Problem, options: tuple) -> Array | None:
        """That of a row, if it is known."""
        noise = options[0]
        return None if noise is None else jnp.where(problem.valid, problem.variance(noise), 0)

    def start(self, series: Series, span: Span, options: tuple) -> tuple[Criterion, Any]:  # type: ignore[override]
        series, span, options = side_by_side(self.channels, (series, span, options))
        problem = prepare(self.domain, series, span, usable_level(options[0]), self.channels)
        variance = self.variance(problem, options)
        group = Group.of(problem, self.channels, variance)
        rate = _FALSE_ALARM_RATE[self.domain.damped] * (1 if self.white else _COLOURED_LEEWAY)
        price = false_alarm_price(group, rate, self.white)
        least, most = group.first(options[1:])
        if variance is not None and self.channels > 1:
            variance = jnp.ones_like(price)  # the group's misfit is a χ² already
        least = jnp.where(group.size > 0, least, 0)
        criterion = Criterion(group, price, group.exact, variance, least, most, lobes_of(group))

        numbers = self.domain.capacity * (2 if jnp.iscomplexobj(series.values) else 1)
        capacity = min(max(self.max_terms + SPARE_TERMS, _LEAST_CAPACITY), numbers // 3 + 1)
        nothing = _offset_alone(group, series, capacity)
        return criterion, self._search(criterion).from_nothing(criterion, nothing)

    def _search(self, criterion: Criterion) -> Any:
        steps = _POLISHING_STEPS[jnp.finfo(criterion.price.dtype).bits]
        search = Search(moves_in(self.domain, criterion.lobes is not None), steps, under_noise=True)
        return search if self.white else ColouredSearch(search)

    def advance(self, stage: Array, criterion: Criterion, state: Any) -> Any:
        return self._search(criterion).advance(stage, criterion, state)

    def finish(self, given: Criterion, state: Any) -> Fit:
        criterion, state = self._search(given).outcome(given, state)
        group, problem, best = given.group, given.group.channels, state.found.best
        signal = finished_signal(group, best, self.max_terms)
        terms, weights = from_signal(problem, signal)
        residual = computed_once(residual_of(problem, terms, weights))
        misfit = computed_once(misfit_from(problem, residual))
        variance = given.variance if self.channels == 1 else group.unfold(group.variance)
        flaws = misfit_doubts(group, terms, residual, misfit, variance, self.white)
        causes = search_doubts(given, criterion, state, self.max_terms, misfit, flaws)
        return to_fit(group, signal, misfit, flaws, causes)


def _offset_alone(group: Group, series: Series, capacity: int) -> Solution:
    problem, domain = group.channels, group.domain
    residual, parts = problem.target, [jnp.zeros_like(problem.size)] * 2
    for half, unit in enumerate([1, -1j][: domain.has_offset * (1 + domain.is_complex)]):
        constant = domain.without_level(
            jnp.zeros_like(series.values), jnp.full_like(problem.level, -unit)
        )
        column = domain.rows(domain.numbers(constant, series.mask))
        parts[half] = divide(total(column * residual), total(column**2))
        residual -= parts[half][None, None] * column
    misfit = group.weigh(total(residual**2))[0]
    blank, yes = Solution.blank(group, Terms.none(domain, capacity, misfit)), misfit >= 0
    weights = jnp.where(positions(blank.weights) == 0, group.fold(stacked(*parts))[None], 0)
    return blank._replace(weights=weights, misfit=misfit, converged=yes, polished=yes)
