"""What one point says: its fit, how far the optimum is, and the step towards it."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ..backend.lanes import choose, divide, epsilon, resized, stacked
from ..backend.workarounds import computed_once
from ..numerics.damping import Damping
from ..numerics.linalg import add_to_diagonal, diagonal, factorise
from ..numerics.sums import contract, max_along, min_along, sum_along
from .basis import Basis
from .group import Group
from .projection import exact_curvature, project, pulled, restricted
from .terms import MERGING, Terms

_CLOSE = 0.3  # in χ² from the optimum, where Newton's steps take over at once
_LINEAR_STEP = 0.05  # cycles; the weights follow a shorter last step without a new solve
_BENDING = 10  # a step of δ cycles leaves an error below this · δ², for terms a cycle apart


class Solution(NamedTuple):
    terms: Terms
    weights: Float[Array, "slots 2 *channels lanes"]
    variance: Float[Array, "slots lanes"]  # of the cycles plus the decay, for rows of variance 1
    worth: Float[Array, "slots lanes"]  # the rise in the misfit if that term alone is dropped
    gaps: Float[Array, "slots lanes"]
    misfit: Float[Array, " lanes"]
    converged: Bool[Array, " lanes"]  # as far as was asked
    polished: Bool[Array, " lanes"]  # to rounding
    collapsed: Bool[Array, " lanes"]  # two terms are merging, with large opposite weights

    @staticmethod
    def blank(group: Group, terms: Terms) -> "Solution":
        zero, no = jnp.zeros_like(terms.cycles), jnp.zeros_like(terms.hold[0], bool)
        weights, far = group.fold(group.spread(stacked(zero, zero, axis=1))), zero + jnp.inf
        return Solution(terms, weights, zero, zero, far, far[0], no, no, no)

    def resized(self, slots: int) -> "Solution":
        names = "weights", "variance", "worth", "gaps"
        arrays: dict[str, Any] = {name: resized(getattr(self, name), slots) for name in names}
        return self._replace(terms=self.terms.resized(slots), **arrays)


class History(NamedTuple):
    """What the earlier steps of a descent contribute."""

    misfit: Array  # the lowest so far
    damping: Damping
    patience: Array  # in χ²: a smaller gain ends the descent
    far_along: Array  # Gauss-Newton steps have had their turn


class LocalModel(NamedTuple):
    here: Solution  # with the last step taken, if the descent has settled
    misfit: Array  # without that step
    slack: Array  # the rounding of the misfit
    noise: Array  # the variance of a row, judging by the misfit
    gain: Array  # the fall in the misfit that a Gauss-Newton step promises
    settled: Array
    reliable: Array  # False if the closed form lost too many digits
    step: Array
    damping: Damping
    gradient: Any  # for an optimiser other than ours
    curvature: Any


def assess(
    group: Group, terms: Terms, history: History, by_rows: Array | bool, newton: bool
) -> LocalModel:
    problem, domain, eps = group.channels, group.domain, epsilon(terms.cycles)
    basis = Basis(problem, group.spread(terms), 2 if newton else 1)
    each = project(basis, by_rows)
    misfit, weight = group.weigh(each.misfit)
    gradient, curvature, rounding, none = (
        group.summed(x, weight)
        for x in (each.gradient, each.curvature, problem.rounding, problem.exact)
    )
    noise = (misfit + rounding) / jnp.maximum(group.freedom(terms.size), 1)
    slack = 2 * jnp.sqrt(misfit * rounding) + rounding
    level = history.damping.after((history.misfit - misfit + slack) / 2)
    level = jnp.where(jnp.isinf(history.misfit) | (level < eps**0.5), 0, level)

    # Three steps from one elimination: Gauss-Newton's, that with damping, and Newton's with it.
    moving, level = computed_once((terms.movable(domain, gradient), level))
    gradient, plain = jnp.where(moving, gradient, 0), restricted(curvature, moving)
    exact = plain
    if newton:
        exact = group.summed(exact_curvature(basis, each, group.learns_noise), weight)
        exact = restricted(exact, moving)
    scale = diagonal(plain)
    damped = [add_to_diagonal(x, level[None] * scale) for x in (plain, exact)[: 1 + newton]]
    factor = factorise(stacked(plain, *damped, axis=2), terms.per_slot * terms.extent)
    steps = -factor.solve(jnp.broadcast_to(gradient[:, None], factor.pivots.shape))
    determined = factor.pivots[:, 0] > 0
    gain = -sum_along(gradient * steps[:, 0])

    convex = min_along(jnp.where(determined, factor.pivots[:, -1], 1)) > 0
    by_newton = convex & ((gain < _CLOSE * noise) | history.far_along) & newton
    step = choose(by_newton, steps[:, -1], steps[:, 1])
    undamped = by_newton & (level == 0)
    step, last, gain, undamped = computed_once(
        (step, choose(undamped, step, steps[:, 0]), gain, undamped)
    )

    # Newton's steps converge quadratically, and so do Gauss and Newton's on exact data.
    gaps, length = terms.gaps(domain), jnp.abs(terms.in_widths(last))
    reach, room = max_along(length), terms.by_parameter(jnp.minimum(gaps, 1))
    rate = _BENDING * max_along(length / room**2) + eps**0.5
    quadratic = undamped | (misfit - gain <= none)
    left = gain * jnp.where(quadratic & (rate < 1), rate**2, 1)
    polished = (left <= rounding + 4 * eps * misfit) | (reach <= eps**0.6)
    # What the misfit no longer shows, differences of the parameters do: it is worth one more step.
    sharp = (left <= rounding + eps**1.3 * misfit) | (reach <= eps**0.6)
    sharp |= gain <= rounding + 4 * eps * misfit
    polished = jnp.where(history.patience > 0, sharp, polished)
    settled = sharp | (gain <= history.patience * noise)

    variance = jnp.where(determined, sum_along(factor.rows[:, :, 0] ** 2), jnp.inf)
    variance = terms.by_slot(jnp.where(moving, variance, 0))
    merging = (gaps < MERGING) & ~(variance * noise[None] / terms.spot.width**2 < (3 * gaps) ** 2)
    merging &= ~terms.given & (group.surveys is None or ~group.surveys[None])

    final = terms.moved(domain, last)
    unhindered = max_along(jnp.abs(final.parameters - (terms.parameters + last))) == 0
    finishing = (settled | polished) & (reach < _LINEAR_STEP) & unhindered
    last = jnp.where(finishing[None], final.parameters - terms.parameters, 0)
    last, finishing, settled, polished = computed_once((last, finishing, settled, polished))
    final = terms.with_parameters(terms.parameters + last)
    shift = contract("ijb,j->ib", each.inside - pulled(basis, each), group.spread(last))
    weights = each.weights - basis.by_slot(each.factor.transposed_times(shift))
    if terms.decay is not None and final.decay is not None:  # the constant factor goes with it
        weights *= group.spread(jnp.exp(math.pi * (abs(final.decay) - abs(terms.decay))))[:, None]
    spread = computed_once(basis.by_slot(each.factor.inverse_diagonal()))
    here = Solution(
        final,
        group.fold(weights),
        variance,
        group.summed(sum_along(divide(weights**2, spread), 1), weight),
        gaps,
        jnp.where(finishing, jnp.maximum(misfit - gain, 0), misfit),
        settled | polished | (gain <= slack),  # a line search cannot see a gain within rounding
        polished,
        jnp.any(merging, axis=0),
    )

    # In closed form, every pivot is the difference of numbers of order 1. A rough descent needs
    # fewer of its digits.
    least, closest = (
        jnp.where(history.patience > 0, eps**rough, eps**fine).astype(gaps.dtype)[None]
        for rough, fine in ((0.65, 0.45), (0.115, 0.08))
    )
    strength = terms.by_parameter(group.summed(sum_along(each.weights**2, 1), weight))
    faint = terms.by_slot(moving & (factor.pivots[:, 0] < least * strength))
    dependent = basis.by_slot(each.factor.pivots) < group.spread(least)[None] * basis.live
    unreliable = faint | (gaps < closest) | group.any(jnp.any(dependent, axis=1))
    reliable = by_rows | ~jnp.any(unreliable, axis=0)
    damping = Damping.of(level, step, gradient, scale)
    curvature = choose(by_newton, exact, plain)
    return LocalModel(
        here, misfit, slack, noise, gain, settled, reliable, step, damping, gradient, curvature
    )
