"""The kernel of `standard_errors`: the inverse of the Fisher information."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.lanes import along, divide, epsilon, stacked
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..least_squares import colour
from ..least_squares.basis import Basis
from ..least_squares.coherence import Coherence, pooled_noise
from ..least_squares.given import held_parameters, holding
from ..least_squares.group import Group, side_by_side
from ..least_squares.problem import prepare
from ..least_squares.projection import restricted
from ..least_squares.result import from_signal, to_signal
from ..least_squares.terms import Shape, Terms
from ..model.weights import Kind, is_kind
from ..numerics.linalg import Factor, factorise
from ..numerics.sums import contract, count_along, max_along, sum_along, total
from .arguments import usable_level, usable_signal

_ABOVE_ROUNDING = 16
_LEAST_PART = 0.1


@dataclasses.dataclass(frozen=True)
class Errors:
    """A parameter with the gradient (γ_a, γ_s) in the weights and the cycles has the variance

        |W γ_a|² + |V (γ_s - Tᵀ W γ_a)|²,        where VᵀV = G⁻¹,

    in the terms of `projection`, for rows of variance 1. Among channels, the first part has the
    channel's own variance, and G is the sum of theirs, each over its variance.

    Where rounding swamps a pivot of W or V, the terms that it belongs to get infinite errors.
    With a `start`, the errors are those of amplitudes and phases so long before the data begin.
    """

    domain: Domain
    channels: int
    fits_offset: bool
    white: bool

    def __call__(self, *arrays: Any) -> tuple[Array, ...]:
        series, span, signal, hold, noise, is_given, start = side_by_side(self.channels, arrays)
        usable = usable_signal(signal) & usable_level(noise)
        problem = prepare(self.domain, series, span, usable, self.channels)
        terms, weights = from_signal(problem, signal)
        used = ~is_kind(signal.kind, Kind.EMPTY)
        terms = holding(terms, jnp.where(used & problem.valid[None], hold, 0))
        basis = Basis(problem, terms, order=1)
        group, decays = Group.of(problem, self.channels), terms.has(Shape.DECAY)
        common = terms.per_slot / group.spread(jnp.full_like(group.size, group.active))
        spent = (2 + common) * count_along(used).astype(noise.dtype)
        freedom = problem.spare - spent + (1 + common / 2) * count_along(decays).astype(noise.dtype)
        freedom += common / terms.per_slot * held_parameters(terms.without(decays))
        residual = basis.residual(weights)
        variance = divide(total(residual**2), freedom)
        deviation = jnp.where(
            is_given,
            problem.deviation(noise),
            jnp.sqrt(jnp.where(freedom > 0, variance, jnp.inf)),
        )
        group = Group.of(problem, self.channels, deviation**2)
        weight, own_variance = group.weigh(deviation)[1], jnp.ones_like(deviation)
        if weight is not None:
            own_variance, deviation = divide(1.0, weight), own_variance

        # The parameters are scaled to unit amplitude, so a weak term is resolved like any other.
        size = jnp.hypot(weights[:, 0], weights[:, 1])
        own_colour = common_colour = jnp.ones_like(size)
        if not self.white:
            own_colour, common_colour = _colours(group, terms, residual, variance, size, weight)
        if weight is not None:
            pooled = jnp.maximum(pooled_noise(group, residual, weights, weight), 1)
            is_shared = Coherence.of(group, residual).is_clear & ~group.first(is_given)
            common_colour *= group.spread(jnp.where(is_shared[None], pooled, 1))
            size = group.spread(jnp.sqrt(group.summed(size**2, weight)))
        per_size = jnp.where(terms.adjustable, terms.by_parameter(divide(1.0, size)), 0)
        unit, resolution = basis.directions(weights) * per_size[:, None], epsilon(weights) ** 0.75
        factor, inside, outside, sizes = basis.geometry()
        coupling = basis.onto_parameters(inside, unit)
        curvature = group.summed(basis.between_parameters(outside, unit), weight)
        curvature = restricted(group.spread(curvature), terms.adjustable)
        of_cycles = factorise(curvature, terms.per_slot * terms.extent, resolution**2)
        shares = contract("kib,kjb->ijb", factor.rows, coupling)
        rounding = group.spread(group.summed(_rounding(basis, factor, sizes, shares), weight))
        lost = of_cycles.unscaled * (of_cycles.pivots < rounding).astype(rounding.dtype)[:, None]
        blurred = _take_part(basis, contract("kj,ijb->kib", lost, shares))
        blurred |= _take_part(basis, _unseen(factor) * basis.by_column(basis.live)[:, None])

        def errors_along(gradient: Array) -> Array:
            """Those of one parameter of each slot, from its gradient in (u, v, s, δ) there."""
            length = max_along(jnp.abs(gradient))
            gradient = divide(gradient, length[None])
            by_weights, direct = jnp.swapaxes(gradient[:2], 0, 1), jnp.swapaxes(gradient[2:], 0, 1)
            first = basis.onto_slots(factor.rows, by_weights)
            rest = -contract("ijb,ikb->jk", coupling, first)
            in_slot = along(rest) // terms.per_slot == along(rest, 1)
            rest += jnp.where(in_slot, direct.reshape(len(rest), 1, -1), 0)
            variance = sum_along(sum_along(first**2), 1) * own_variance[None]
            by_cycles = sum_along(contract("ij,jk->ik", of_cycles.rows, rest) ** 2)
            # A parameter that changes along a direction which the data do not see is undetermined.
            unseen = sum_along(sum_along(basis.onto_slots(_unseen(factor), by_weights) ** 2), 1)
            unseen *= own_variance[None]
            unseen += sum_along(contract("ij,jk->ik", _unseen(of_cycles), rest) ** 2)
            known = (unseen < epsilon(weights) * (variance + by_cycles)) & ~blurred
            variance = variance * own_colour + by_cycles * common_colour
            return jnp.where(known, deviation[None] * length * jnp.sqrt(variance), jnp.inf)

        def results(parameters: Array, weights: Array) -> Array:
            fitted = to_signal(problem, terms.with_parameters(parameters), weights)
            offset = fitted.offset.real[None][: int(problem.domain.has_offset)]
            amplitude, phase = fitted.amplitude, fitted.phase
            if start is not None:
                amplitude *= jnp.exp(fitted.decay * start[None])
                phase -= 2 * math.pi * fitted.frequency * start[None]
            parts = amplitude, fitted.frequency, phase, fitted.decay
            return stacked(*(jnp.concatenate([offset, x]) for x in parts[: 2 + terms.per_slot]))

        def change(way: Any) -> Array:
            """Along u, v, s or δ in every slot."""
            d_weights = jnp.where(along(weights, 1) == way, jnp.ones_like(weights), 0)
            d_parameters = jnp.where(along(per_size) % terms.per_slot == way - 2, per_size, 0)
            return jax.jvp(results, (terms.parameters, weights), (d_parameters, d_weights))[1]

        way = np.arange(2 + terms.per_slot, dtype=np.int32)
        errors = lax.map(errors_along, computed_once(jax.vmap(change, out_axes=1)(way)))

        first, held = len(weights) - len(used), np.isin(way, (1, 2))[:, None, None]
        of_terms = jnp.where(terms.free[None], errors, jnp.inf)
        of_terms = jnp.where(decays[None], jnp.where(held, 0, errors), of_terms)
        of_terms = jnp.where(terms.given[None] & (way == 1)[:, None, None], 0, of_terms)
        of_terms = jnp.where(terms.decay_given[None] & (way == 3)[:, None, None], 0, of_terms)
        of_terms = jnp.where(used[None], of_terms[:, first:], 0)
        offset = errors[0, 0] if first else jnp.full_like(noise, jnp.inf if self.fits_offset else 0)
        amplitude, frequency, phase, *decay = jnp.where(
            problem.valid[None, None], of_terms, jnp.nan
        )
        offset = jnp.where(problem.valid, offset, jnp.nan)
        return group.by_channel((amplitude, frequency, phase, offset, *decay))


def _colours(
    group: Group, terms: Terms, residual: Array, variance: Array, size: Array, weight: Array | None
) -> tuple[Any, Any]:
    """The noise's level at each slot over its mean: in each channel, and as its terms pool it."""
    problem = group.channels
    seen = problem.share, colour.bins_in_a_cycle(problem)
    level = colour.level(group, problem.domain.periodogram(residual), terms, seen, variance >= 0)
    widened = level.variance * (1 + 1.5 * level.scatter)  # as Student's t is wider than a Gaussian
    own = divide(colour.at(group, widened, terms.place), variance[None])
    say = size**2 + float(jnp.finfo(size.dtype).tiny) ** 0.5
    return own, group.spread(divide(group.summed(own * say, weight), group.summed(say, weight)))


def _rounding(basis: Basis, factor: Factor, sizes: Array, shares: Array) -> Array:
    """The pivots of G that rounding may make up, and that would pass for information.

    Each derivative loses so many `shares` of B, with the errors of BᵀB and of B's angles. Those of
    BᵀB grow as the root of the number of rows that it sums.
    """
    condition = sum_along(factor.inverse_diagonal() * sizes) * basis.problem.count[None]
    angles = basis.by_column(basis.live * basis.terms.cycles[:, None])
    errors = epsilon(sizes) ** 2 * (condition[None] * sizes + angles**2)
    return _ABOVE_ROUNDING * sum_along(sum_along(shares**2 * errors[:, None]), 1)


def _take_part(basis: Basis, changes: Array) -> Array:
    """The slots with a good part in any of these changes of the weights."""
    squares = sum_along(changes.reshape(len(changes), *basis.live.shape) ** 2, 2)
    return jnp.any(squares > _LEAST_PART**2 * sum_along(squares, 1)[:, None], axis=0)


def _unseen(factor: Factor) -> Array:
    """The combinations of the unknowns that change nothing, one for each dropped vector."""
    return jnp.where(factor.pivots[:, None] > 0, 0, factor.unscaled)
