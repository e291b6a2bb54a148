"""The search for a fundamental, whose first multiples are to fit the data.

Peaks of the periodogram, summed over the multiples, give the first starts. Each descends to its own
best fit. Such a sum cannot tell which multiple a dominant tone is, so the later starts are the
*relatives* of the best fit: the fundamentals that have its strongest tone as some multiple.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.control import loop, switch
from ..backend.lanes import along, at, choose, divide, pick, put, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..least_squares.basis import Basis
from ..least_squares.problem import Observations, Problem, Span, least_noise, prepare
from ..least_squares.projection import project
from ..least_squares.result import to_signal
from ..least_squares.terms import MAX_STEP, Shape, Terms
from ..model.signal import Signal
from ..numerics.sums import argmax_rows, min_along, sum_along, total

_PEAKS, _RELATIVES = 5, 2  # starts; the highest single peak is one more
_STEPS = 5  # of Gauss and Newton, which reach rounding from the grid
_POINTS_A_CYCLE = 3  # of the highest multiple, on the grid of fundamentals
_LEAST_CYCLES = 0.05
_SAME_START = 0.2  # cycles, at the highest multiple
# Times the root of the count, in χ². Noise makes a relative of one tone better by more than that
# in about one signal of 500.
_EQUALLY_WELL = 13


class Found(NamedTuple):
    signal: Signal
    band: Array  # that was searched, in frequencies
    is_clear: Array  # noise alone would seldom give as much


class _Trial(NamedTuple):
    cycles: Array
    misfit: Array
    weights: Array
    worth: Array  # the misfit that each multiple removes
    residual: Array


@dataclasses.dataclass(frozen=True)
class Fundamental:
    domain: Domain
    count: int
    width: float  # the most cycles that a fundamental can have

    @property
    def points(self) -> int:
        return math.ceil(self.width * self.count * _POINTS_A_CYCLE) + 2

    @property
    def footprint(self) -> int:
        """The length of samples that would take as much working memory."""
        return max(self.domain.footprint, self.points // 4, self.count**3 // 8)

    def __call__(self, series: Observations, span: Span, band: Array | None) -> Found:
        if span.band is not None:  # a series' periodogram runs from 0
            if band is None:
                band = jnp.minimum(span.band, (self.width - 0.1 / self.count) / span.window[None])
            span = span._replace(band=stacked(0 * band[0], self.count * band[1]))
        problem = prepare(self.domain, series, span)
        ends: Any = np.array([[1], [self.width]], span.window.dtype)
        ends = ends if band is None else band * problem.window[None]
        low, high = jnp.clip(jnp.where(problem.valid[None], ends, 1), _LEAST_CYCLES, self.width)
        search = _Search(problem, self.count, low, high)
        starts = search.starts(self.points)
        total_turns = len(starts) + _RELATIVES
        blank = jnp.zeros((total_turns, len(low)), low.dtype)

        def try_one(turn: Array, state: tuple[Any, _Trial]) -> tuple[Any, _Trial]:
            """After the starts, a turn refits the best so far and then tries its relative."""
            tried, last = state
            later = turn - len(starts)
            start = switch(
                jnp.where(later < 0, 0, 1 + later % 2),
                [
                    lambda: at(starts, jnp.minimum(turn, len(starts) - 1)),
                    lambda: search.best(*tried),
                    lambda: search.relative(last, tried[0]),
                ],
            )
            is_refit = (later >= 0) & (later % 2 == 0)
            trial = search.descended(start, jnp.where(is_refit, 1, _STEPS), last)
            slot = jnp.where(later < 0, turn, len(starts) + later // 2)
            entry = trial.cycles, trial.misfit, search.mean_multiple(trial)
            return put(tried, jnp.minimum(slot, total_turns - 1), entry), trial

        first = (blank, blank + np.inf, blank), search.blank()
        best = loop(0, total_turns + _RELATIVES + 1, try_one, first)[1]
        signal = to_signal(problem, search.terms(best.cycles), best.weights)
        ends = stacked(search.low, search.high) / problem.window[None]
        return Found(signal, ends, search.is_clear(best))


class _Search(NamedTuple):
    problem: Problem
    multiples: int
    low: Array  # in cycles
    high: Array

    @property
    def _orders(self) -> np.ndarray:
        """Of each slot, shaped (slots, 1). That of the constant is 0."""
        first = 1 - self.problem.domain.has_offset
        return np.arange(first, self.multiples + 1, dtype=self.low.dtype)[:, None]

    @property
    def _freedom(self) -> Array:
        return jnp.maximum(self.problem.spare - 2 * self.multiples - 1, 1)

    def _tolerance(self, misfit: Array) -> Array:
        """Within so much of this misfit, another is about as good."""
        rounding = least_noise(self.problem.size, self.problem.exact)
        return _EQUALLY_WELL * self.multiples**0.5 * misfit / self._freedom + rounding

    def _aliased(self, cycles: Array) -> Array:
        if math.isinf(rate := 2 * self.problem.domain.nyquist):
            return cycles
        return jnp.abs(cycles - rate * jnp.round(cycles / rate))

    def terms(self, cycles: Array) -> Terms:
        cycles = self._orders * cycles[None]
        shape: Any = np.where(self._orders > 0, int(Shape.COSINE), int(Shape.CONSTANT)).astype(
            np.int32
        )
        shape = jnp.broadcast_to(shape, cycles.shape)
        return Terms(cycles, shape, jnp.zeros_like(shape))

    def _periodogram(self, rows: Array) -> Array:
        """On an even grid from 0, with zeros where coefficients are lacking, and at its end."""
        domain = self.problem.domain
        power = domain.periodogram(rows) / self.problem.share[None]
        places = np.rint(domain.full_grid() / domain.grid_step).astype(int)
        index = np.full(places.max(initial=0) + 3, len(power), np.int32)
        index[places] = np.arange(len(places))
        return computed_once(jnp.pad(power, ((0, 1), (0, 0)))[index])

    def _power_at(self, power: Array, cycles: Array) -> Array:
        place = jnp.minimum(self._aliased(cycles) / self.problem.domain.grid_step, len(power) - 2)
        below = jnp.floor(place)
        left, right = (pick(power, below.astype(np.int32) + k) for k in (0, 1))
        return left + (place - below) * (right - left)

    def _summed(self, power: Array, cycles: Array) -> Array:
        """Over the multiples of each fundamental. Those that overlap a lower one count less."""

        def add(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            order, (found, apart) = k.astype(cycles.dtype), state
            for between in (2 * order - 1, jnp.maximum(2 * order - 2, 1)):
                apart = jnp.minimum(apart, self._aliased(between * cycles))
            own = self._power_at(power, order * cycles)
            return found + own * jnp.where(k > 1, apart**2, 1), apart

        return loop(1, self.multiples + 1, add, (0 * cycles, 0 * cycles + 1))[0]

    def starts(self, points: int) -> Array:
        power = self._periodogram(self.problem.target)
        share = along(jnp.zeros((points, 1))).astype(power.dtype) / (points - 1)
        grid = computed_once(self.low[None] + share * (self.high - self.low)[None])
        score = jnp.pad(self._summed(power, grid), ((1, 1), (0, 0)))
        peaks = jnp.where((score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:]), score[1:-1], 0)

        def take(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            found, peaks = state
            row = argmax_rows(peaks)
            return put(found, k, pick(grid, row)), jnp.where(along(peaks) == row[None], 0, peaks)

        highest = pick(grid, argmax_rows(computed_once(self._power_at(power, grid))))
        return loop(0, _PEAKS, take, (jnp.tile(highest, (_PEAKS + 1, 1)), peaks))[0]

    def blank(self) -> _Trial:
        slots = self._orders * self.low[None]
        return _Trial(self.low, self.low, stacked(slots, slots, axis=1), slots, self.problem.target)

    def descended(self, start: Array, steps: Array, like: _Trial) -> _Trial:
        """The best of so many points, with the weights solved for exactly at each."""
        orders, reach = self._orders, MAX_STEP / self.multiples

        def step(_: Array, state: tuple[Array, _Trial]) -> tuple[Array, _Trial]:
            cycles, best = state
            basis = Basis(self.problem, self.terms(cycles), order=1)
            fit = project(basis)
            variance = basis.by_slot(fit.factor.inverse_diagonal())
            worth = jnp.where(orders > 0, sum_along(divide(fit.weights**2, variance), 1), 0)
            own = _Trial(cycles, fit.misfit, fit.weights, worth, fit.residual)
            curvature = total(fit.curvature * (orders * orders.T)[..., None])
            change = jnp.clip(-divide(sum_along(orders * fit.gradient), curvature), -reach, reach)
            better = fit.misfit < best.misfit
            onward = jnp.where(better, cycles + change, (cycles + best.cycles) / 2)
            return jnp.clip(onward, self.low, self.high), choose(better, own, best)

        none = like._replace(cycles=start, misfit=jnp.full_like(start, np.inf))
        return loop(0, steps, step, (start, none))[1]

    def mean_multiple(self, trial: _Trial) -> Array:
        return divide(sum_along(self._orders * trial.worth), sum_along(trial.worth))

    def best(self, cycles: Array, misfit: Array, multiple: Array) -> Array:
        """Of those that fit about equally well, the one with its power in the lowest multiples."""
        least = min_along(misfit)
        worse = (misfit - least[None]) / self._tolerance(least)[None]
        return pick(cycles, argmax_rows(jnp.where(worse <= 1, -multiple - worse / 2, -np.inf)))

    def relative(self, trial: _Trial, tried: Array) -> Array:
        """The most promising new one, by the tones that it loses and the peaks that it gains."""
        tones, rate = (
            self._aliased(self._orders * trial.cycles[None]),
            self.problem.domain.nyquist * 2,
        )
        strongest, orders = pick(tones, argmax_rows(trial.worth)), np.arange(1, self.multiples + 1)
        # As multiple j, a tone may lie in any of the first j zones between aliases of Nyquist.
        pairs = [(j, k) for j in orders for k in range(1 if math.isinf(rate) else j)]
        order, zone = np.array(pairs, tones.dtype).T[..., None]
        centre = np.ceil(zone / 2) * (0 if math.isinf(rate) else rate)
        cycles = computed_once((centre + (1 - 2 * (zone % 2)) * strongest[None]) / order)
        places = computed_once(
            self._aliased(orders.astype(tones.dtype)[:, None, None] * cycles[None])
        )

        def lose(k: Array, lost: Array) -> Array:
            apart = min_along(jnp.abs(places - at(tones, k)[None, None]))
            return lost + jnp.minimum((math.pi * apart) ** 2 / 3, 1) * at(trial.worth, k)[None]

        lost = loop(0, len(tones), lose, 0 * cycles)
        misfit = trial.misfit[None] + lost - self._summed(self._periodogram(trial.residual), cycles)
        inside = (cycles >= self.low[None]) & (cycles <= self.high[None])
        inside &= min_along(jnp.abs(cycles[None] - tried[:, None])) > _SAME_START / self.multiples
        misfit = jnp.where(inside, jnp.maximum(misfit, 0), np.inf)
        return jnp.clip(self.best(cycles, misfit, order + 0 * cycles), self.low, self.high)

    def is_clear(self, trial: _Trial) -> Array:
        """The χ² that the multiples explain, against what the best fundamental finds in noise."""
        chances = 2 * jnp.log(1 + (self.high - self.low) * self.multiples)
        price = 2 * self.multiples + _EQUALLY_WELL * self.multiples**0.5 + chances
        left = trial.misfit + self.problem.exact
        return self._freedom * jnp.log1p(sum_along(trial.worth) / left) > price
