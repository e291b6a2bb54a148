"""Whether the noise follows the size of a decaying signal, as that of counts or rounding does.

Fast false terms then take up the loud noise at the start, and the other checks see little.
"""

import math

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide, flat_rows, stacked
from ..backend.workarounds import computed_once
from ..least_squares.basis import Basis
from ..least_squares.leverage import centred
from ..least_squares.local_model import Solution
from ..least_squares.problem import least_noise
from ..numerics.sums import count_along, sum_along
from ..search.criterion import Criterion
from .misfit import tells_of_noise

FOLLOWING_LIMIT = 3.2  # in deviations of a correlation
_FAINT = 100  # times the misfit of printed rounding: a term so weak may be a part of it
_WEAK, _MANY = 0.01, 3  # of the energy: so many such terms may be a part of the noise of counts
_LIMIT_IF_FAINT = 1.8  # such terms are seldom true, and have taken the evidence with them


def follows_signal(
    criterion: Criterion, fit: Solution, residual: Array, misfit: Array, variance: Array | None
) -> Array:
    """For each channel's `residual` and `misfit`, and the `variance` of a row, if given."""
    group, terms = criterion.group, fit.terms
    problem, domain = group.channels, group.domain
    constant = Basis(problem, group.spread(terms.resized(1)))
    level = stacked(problem.level.real, -problem.level.imag) / problem.scale[None]
    signal = domain.unweighted(problem.target - residual + constant.synthesize(level[None]))
    z = size_correlation(signal, residual, problem.count)

    freedom = problem.spare - group.spread(4 * terms.size).astype(misfit.dtype)
    faint = terms.sought & (fit.worth < _FAINT * least_noise(group.size, group.exact)[None])
    weak = count_along(terms.sought & (fit.worth < _WEAK * group.size[None])) >= _MANY
    faint = (jnp.any(faint, axis=0) | weak) & (fit.misfit > group.exact) & (variance is None)
    clear = (z > FOLLOWING_LIMIT + 0.5 * math.log(group.count)) & tells_of_noise(
        problem, misfit, freedom, variance
    )
    return group.any(clear) | (faint & (group.summed(z) > _LIMIT_IF_FAINT * group.count**0.5))


def size_correlation(signal: Array, residual: Array, count: Array) -> Array:
    """Over its deviation, for so many values."""
    size, left = (jnp.abs(flat_rows(x)) for x in (signal, residual))
    seen = computed_once(jnp.sign(left))
    x, y = (centred(jnp.sqrt(z), seen) for z in (size, left))  # their roots have light tails
    return divide(sum_along(x * y), jnp.sqrt(sum_along(x**2) * sum_along(y**2) / count))
