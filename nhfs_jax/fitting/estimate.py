"""`estimate`: the parameters of measured data, and how many terms they support."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..model.arrays import whole_number
from ..model.data import Data
from ..model.domain import Domain
from ..model.fit import Fit
from ..numerics.lanes import choose
from . import moves, slots
from .arguments import arrays_of, level_for, usable_level
from .criterion import Criterion, false_alarm_price
from .derivative import least_squares_fit
from .problem import prepare
from .result import finished_signal, misfit_of, to_fit
from .search import Findings, Move, Proposal, Stage, search

_FALSE_ALARM_RATE = 0.003
_POLISH = 100  # steps
_PATIENCE = 0.3  # in χ²: close enough to compare fits, as only the winner is polished


def _ran_out(criterion: Criterion, found: Findings) -> Array:
    return found.overflowed & moves.spills(criterion, found) & jnp.isfinite(found.closest.misfit)


def _unsettled(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    return Proposal(found.best.cycles, ~found.best.converged)


def _winner(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    """The best fit; or, if the slots ran out, the closest one, whatever its terms cost."""
    ran_out = _ran_out(criterion, found)
    return Proposal(choose(ran_out, found.closest.cycles, found.best.cycles), lanes)


def _tidy(criterion: Criterion, found: Findings, lanes: Array) -> Proposal:
    cycles, wanted = moves.shrink(criterion, found, lanes, thorough=False)
    return Proposal(cycles, wanted & (found.current.collapsed | ~_ran_out(criterion, found)))


def _rough(move: Move, max_steps: int = 20) -> Stage:
    return Stage(move, max_steps, _PATIENCE)


def _grow_and_shrink(max_steps: int) -> tuple[Stage, Stage]:
    grow = _rough(moves.grow, max_steps)._replace(repeats=True, leads_on=True, grows=True)
    return grow, _rough(moves.shrink, max_steps)._replace(repeats=True)


_SHRINK = _grow_and_shrink(20)[1]
_EDGES = (_rough(moves.flip), _rough(moves.pin), _rough(moves.pin), _SHRINK)
_SCHEDULE = (
    Stage(moves.keep, 0, replaces=True),  # the offset alone
    # Separated tones settle in a few steps; the others are left to the modified AAA.
    *_grow_and_shrink(5),
    _rough(moves.restart, 3)._replace(leads_on=True),
    _SHRINK,
    _rough(_unsettled),
    *_EDGES,
    # If any of that found a better fit, it may have uncovered further tones.
    *_grow_and_shrink(20),
    *_EDGES,
    Stage(_winner, _POLISH, replaces=True),
    Stage(moves.flip, _POLISH),
    Stage(moves.pin, _POLISH),
    Stage(_tidy, _POLISH, repeats=True),
    Stage(moves.rest, _POLISH),
    Stage(moves.rest, _POLISH),
)


class _Config(NamedTuple):
    domain: Domain
    max_terms: int
    num_terms: int | None


def estimate(
    data: Data, max_terms: int = 8, num_terms: int | None = None, noise: Any = None
) -> Fit:
    """Fit each signal's terms to measured data by least squares, with no starting guess.

    Starts come from the residual's peaks and from the modified AAA. A term is kept if white noise
    alone would seldom give one as strong: in under 1% of signals.

    Args:
        data: `Coefficients` or `Samples`, which may be masked.
        max_terms: the number of slots in the result.
        num_terms: the number of terms, if it is known.
        noise: the standard deviation of each real number in the data, if it is known. It may be
            traced, and broadcasts against the batch.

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
    config = _Config(data.domain, max_terms, num_terms)
    return least_squares_fit(_estimate_tile, config, arrays, (level_for("noise", noise, arrays),))


def _estimate_tile(
    config: _Config, values: Array, window: Array, mask: Array | None, noise: Array | None
) -> Fit:
    domain = config.domain
    problem = prepare(domain, values, window, mask, usable_level(noise))
    variance = None if noise is None else jnp.where(problem.valid, problem.variance(noise), 0)
    most = config.max_terms if config.num_terms is None else config.num_terms
    least = jnp.where(problem.size > 0, config.num_terms or 0, 0).astype(jnp.int32)
    price = false_alarm_price(problem.count, _FALSE_ALARM_RATE)
    criterion = Criterion(problem, price, problem.exact, variance, least, most)

    capacity = min(
        max(most + moves.SPARE_TERMS, moves.LEAST_CAPACITY), domain.counts(None)[0] // 3 + 1
    )
    start = jnp.zeros((capacity + 1, *window.shape), window.dtype)
    found = search(criterion, _SCHEDULE, start, newton=True)
    best, count = found.best, slots.count(found.best.cycles)

    incomplete = moves.spills(criterion, found) | (count < least)
    incomplete |= (problem.freedom(count) < 1) & (problem.size > 0)
    # With no room to test one more term, misfit of an unknown level proves nothing.
    if variance is None:
        incomplete |= (problem.freedom(count + 1) < 1) & (best.misfit > problem.exact)
    else:
        freedom = jnp.maximum(problem.freedom(count), 1)
        incomplete |= best.misfit > problem.exact + variance * (2 * freedom + 2 * price)
    signal = finished_signal(problem, best.cycles, best.weights, config.max_terms)
    converged = best.converged & ~best.collapsed
    return to_fit(problem, signal, misfit_of(problem, signal), incomplete, converged)
