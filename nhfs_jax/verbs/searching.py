"""The kernel of `estimate`."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .. import kernels
from ..backend.control import Index
from ..backend.lanes import divide, positions, stacked
from ..backend.scheduling import Staged
from ..backend.workarounds import computed_once
from ..checks.leverage import leverage_doubts
from ..checks.misfit import misfit_doubts
from ..checks.verdict import is_above_noise, search_doubts
from ..checks.weighting import follows_signal
from ..domains.domain import Domain
from ..least_squares.band_noise import BandNoise
from ..least_squares.basis import Basis
from ..least_squares.given import Given, are_confounded, held_parameters
from ..least_squares.group import Group, side_by_side
from ..least_squares.local_model import Solution
from ..least_squares.problem import Observations, Problem, Span, prepare
from ..least_squares.projection import best_weights
from ..least_squares.result import finished_signal, from_signal, misfit_from, residual_of, to_fit
from ..least_squares.terms import Hold, Terms
from ..model.doubts import Causes, Doubt
from ..model.fit import Fit
from ..numerics.sums import count_along, total
from ..search.coloured import ColouredSearch
from ..search.correlated import CorrelatedSearch
from ..search.criterion import Criterion, false_alarm_price
from ..search.noise import Noise
from ..search.restart import SPARE_TERMS
from ..search.search import Search
from ..search.side_lobes import side_lobes_of
from ..search.stages import OPENING, URGENCY
from ..search.state import moves_in
from .arguments import usable_level, usable_signal

_FALSE_ALARM_RATE = {False: 0.003, True: 0.005}  # by whether terms decay, which weakens them
_COLOURED_LEEWAY = 4  # since the margin on an estimated level already costs weak terms
_POLISHING_STEPS = {32: 40, 64: 100}  # by the bits of a number
_LEAST_CAPACITY = 12  # to tell many tones from noise, even when few are asked for


class Options(NamedTuple):
    """The counts are arrays, so that one program serves with and without `num_terms`."""

    noise: Any
    least: Any  # terms, besides those outside the band
    most: Any
    told: Any  # the user has set their number
    band_noise: BandNoise | None = None
    surveys: Any = None  # see `Group`


class _Fixed(NamedTuple):
    criterion: Criterion
    told: Array
    given: Given | None  # folded, as is the next
    band_noise: BandNoise | None


@dataclasses.dataclass(frozen=True)
class Estimate(Staged):
    domain: Domain
    channels: int
    max_terms: int
    white: bool

    urgency = URGENCY

    @property
    def fusable(self) -> bool:
        return kernels.serve(self.domain, self.channels, self.max_terms)

    @property
    def opening(self) -> tuple[int, ...]:
        return OPENING if self.white else ()

    def variance(self, problem: Problem, options: Options) -> Array | None:
        """That of a row, if it is known."""
        noise = options.noise
        return None if noise is None else jnp.where(problem.valid, problem.deviation(noise) ** 2, 0)

    def start(self, *arrays: Any) -> tuple[_Fixed, Any]:
        series, span, options, given = side_by_side(self.channels, arrays)
        group, variance = self._group(series, span, options, given)
        numbers = self.domain.capacity * (2 if jnp.iscomplexobj(series.values) else 1)
        most_terms = max(numbers // 3 + 1, 0 if given is None else len(given.hold))
        capacity = min(max(self.max_terms + SPARE_TERMS, _LEAST_CAPACITY), most_terms)
        least, most, told = group.first((options.least, options.most, options.told))
        least = jnp.where(group.size > 0, least, 0)
        if given is None:
            fit = _offset_alone(group, series, capacity)
        else:
            terms = group.first(given.terms(group.channels))
            terms = terms.without(terms.sought).compacted(capacity + self.domain.has_offset)
            group = dataclasses.replace(group, held=held_parameters(terms))
            fit, outside = _given_alone(group, terms), count_along(terms.hold == int(Hold.OUTSIDE))
            least, most = jnp.maximum(least + outside, terms.size), most + outside

        active = jnp.full_like(group.exact, group.active)
        if self.channels > 1 and self.white:
            price = false_alarm_price(group, self._rate, active)
        else:  # coloured channels may all hold the same noise
            price = false_alarm_price(group, self._rate, None) * active
        if variance is not None and self.channels > 1:
            variance = jnp.ones_like(price)  # the group's misfit is a χ² already
        noise = Noise.of(variance)
        if options.band_noise is not None and variance is None:
            noise = Noise(_contrast(group, options.band_noise))
        criterion = Criterion(group, price, group.exact, noise, least, most, side_lobes_of(group))
        if series.sigma is not None and variance is None:
            unit = group.channels.deviation(jnp.ones_like(group.channels.size)) ** 2
            criterion = criterion._replace(by_sigma=group.weigh(unit)[0])
        fixed = _Fixed(criterion, told, *group.fold((given, options.band_noise)))
        return fixed, self._search(criterion).from_given(criterion, fit)

    def _group(
        self, series: Observations, span: Span, options: Options, given: Given | None
    ) -> tuple[Group, Array | None]:
        usable = usable_level(options.noise)
        if given is not None:
            usable &= usable_signal(given.signal) & given.are_possible(self.domain)
        problem = prepare(self.domain, series, span, usable, self.channels)
        variance = self.variance(problem, options)
        group = Group.of(problem, self.channels, variance)
        return dataclasses.replace(group, surveys=group.first(options.surveys)), variance

    def _search(self, criterion: Criterion) -> Any:
        steps = _POLISHING_STEPS[jnp.finfo(criterion.price.dtype).bits]
        moves = moves_in(self.domain, criterion.side_lobes is not None)
        search = Search(moves=moves, polishing_steps=steps, under_noise=True)
        if not self.white:
            return ColouredSearch(search)
        return search if self.channels == 1 else CorrelatedSearch(search, self._rate)

    @property
    def _rate(self) -> float:
        return _FALSE_ALARM_RATE[self.domain.damped] * (1 if self.white else _COLOURED_LEEWAY)

    def advance(self, stage: Array, filled: Index, fixed: _Fixed, state: Any) -> Any:
        return self._search(fixed.criterion).advance(stage, filled, fixed.criterion, state)

    def finish(self, fixed: _Fixed, state: Any) -> Fit:
        first, group = fixed.criterion, fixed.criterion.group
        last, state = self._search(first).outcome(first, state)
        problem, best, confounded = group.channels, state.found.best, {}
        signal = finished_signal(group, best, self.max_terms)
        if fixed.given is not None:
            signal = group.unfold(fixed.given).restored_in(signal)
            confounded = {Doubt.UNRESOLVED: are_confounded(group, best.terms)}
        terms, weights = from_signal(problem, signal)
        residual = computed_once(residual_of(problem, terms, weights))
        misfit = computed_once(misfit_from(problem, residual))
        variance = group.unfold(group.variance)
        if self.channels == 1 and first.noise.is_given:
            variance = first.noise.scale
        flaws = misfit_doubts(group, terms, residual, misfit, variance, self.white)
        if self.domain.damped and self.domain.in_time:
            changing = follows_signal(last, best, residual, misfit, variance)
            flaws = {
                **flaws,
                Doubt.CHANGING_NOISE: changing | flaws.get(Doubt.CHANGING_NOISE, False),
            }
        if problem.points is not None:
            flaws = leverage_doubts(last, best, residual, flaws)
        in_band = best.misfit
        if (band_noise := group.unfold(fixed.band_noise)) is not None:
            flaws = _within_band(group, flaws, band_noise)
            in_band *= jnp.minimum(_contrast(group, band_noise), 1)
        causes = search_doubts(first, last, state, fixed.told, misfit, flaws)
        causes = {**causes, Doubt.MISFIT_LEFT: is_above_noise(first, best.terms.size, in_band)}
        return to_fit(group, signal, misfit, flaws, causes, confounded)


def _contrast(group: Group, noise: BandNoise) -> Array:
    return jnp.exp(group.summed(jnp.log(noise.contrast)) / group.count)


def _within_band(group: Group, flaws: Causes, noise: BandNoise) -> Causes:
    """Without the flaws that the misfit outside the band may have caused."""
    coloured, tilted = flaws.get(Doubt.NOT_WHITE, False), group.any(noise.tilted)
    telling = ~group.any(noise.differs) & (tilted | jnp.logical_not(coloured))
    return {x: lanes & (tilted if x is Doubt.NOT_WHITE else telling) for x, lanes in flaws.items()}


def _given_alone(group: Group, terms: Terms) -> Solution:
    basis = Basis(group.channels, group.spread(terms))
    weights, residual = best_weights(basis, basis.factor())
    settled = ~jnp.any(terms.movable(group.domain), axis=0)
    return Solution.blank(group, terms)._replace(
        weights=group.fold(weights),
        gaps=terms.gaps(group.domain),
        misfit=group.weigh(total(residual**2))[0],
        converged=settled,
        polished=settled,
    )


def _offset_alone(group: Group, series: Observations, capacity: int) -> Solution:
    """`_given_alone` for no terms, in one pass and with far less to compile."""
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
