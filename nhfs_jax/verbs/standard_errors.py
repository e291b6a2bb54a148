"""`standard_errors`: how well the data determine each parameter."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..domains.domain import Domain
from ..least_squares import colour
from ..least_squares.basis import Basis
from ..least_squares.derivative import run_on_groups
from ..least_squares.group import Group, side_by_side
from ..least_squares.problem import prepare
from ..least_squares.projection import restricted
from ..least_squares.result import from_signal, to_signal
from ..least_squares.terms import Shape, Terms
from ..model.data import Data
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.lanes import along, computed_once, divide, epsilon, stacked
from ..numerics.linalg import Factor, factorise
from ..numerics.sums import contract, count_along, max_along, sum_along, total
from .arguments import is_white, level_for, matched, usable_level, usable_signal


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StandardErrors:
    """One standard deviation of each parameter, slot for slot.

    It is infinite for a parameter that the data cannot determine, zero for one that is held or in
    an empty slot, and NaN for a signal with invalid input. That of a complex offset is each part's.
    """

    amplitude: Float[Array, "*batch terms"]
    frequency: Float[Array, "*batch terms"]
    phase: Float[Array, "*batch terms"]
    offset: Float[Array, "*batch"]
    _decay: Float[Array, "*batch terms"] | None = None

    @property
    def decay(self) -> Float[Array, "*batch terms"]:
        return jnp.zeros_like(self.amplitude) if self._decay is None else self._decay


def standard_errors(
    signal: Signal,
    data: Data,
    noise: Any = None,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
) -> StandardErrors:
    """The square roots of the diagonal of noise² (JᵀJ)⁻¹, the inverse Fisher information.

    At a fitted signal these are its error bars; at the true signal they are the
    Cramér-Rao bound. They are constants to `jax.grad`.

    Args:
        signal: its batch broadcasts against that of `data`.
        data: `Coefficients` or `Samples`, which may be masked.
        noise: the standard deviation of each real number in the data. By default it is estimated
            from the misfit of `signal`.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
        offset: False holds the offset at 0.
        white: False if the noise has an unknown smooth spectrum. Each term's errors then follow
            the level of the misfit about its own frequency.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> signal = nhfs.Signal([1.0], [25.0], [0.0])
        >>> data = nhfs.Samples(signal(0.01 * np.arange(128)), step=0.01)
        >>> print(nhfs.standard_errors(signal, data, noise=0.1).amplitude.round(4))  # 0.1 √(2/128)
        [0.0125]
    """
    signal, arrays, model = matched(signal, data, shared, offset)
    level = level_for("noise", 0 if noise is None else noise, arrays)
    is_given = np.broadcast_to(noise is not None, level.shape)
    given = jax.tree.map(_constant, (*arrays, signal, level))
    return run_on_groups(_Errors(*model, bool(offset), is_white(white, noise)), *given, is_given)


def _constant(x: Any) -> Any:
    return lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else x


@dataclasses.dataclass(frozen=True)
class _Errors:
    """A parameter with the gradient (γ_a, γ_s) in the weights and the cycles has the variance

        |W γ_a|² + |V (γ_s - Tᵀ W γ_a)|²,        where VᵀV = G⁻¹,

    in the terms of `projection`, for rows of variance 1. Among channels, the first part has the
    channel's own variance, and G is the sum of theirs, each over its variance.
    """

    domain: Domain
    channels: int
    fits_offset: bool
    white: bool

    def __call__(self, *arrays: Any) -> StandardErrors:
        series, span, signal, noise, is_given = side_by_side(self.channels, arrays)
        usable = usable_signal(signal) & usable_level(noise)
        problem = prepare(self.domain, series, span, usable, self.channels)
        terms, weights = from_signal(problem, signal)
        basis, used = Basis(problem, terms, order=1), ~is_kind(signal.kind, Kind.EMPTY)
        group, decays = Group.of(problem, self.channels), terms.has(Shape.DECAY)
        common = terms.per_slot / group.spread(jnp.full_like(group.size, group.heard))
        spent = (2 + common) * count_along(used).astype(noise.dtype)
        freedom = problem.spare - spent + (1 + common / 2) * count_along(decays).astype(noise.dtype)
        residual = basis.residual(weights)
        variance = divide(total(residual**2), freedom)
        deviation = jnp.where(
            is_given,
            noise / problem.scale * problem.domain.row_variance**0.5,
            jnp.sqrt(jnp.where(freedom > 0, variance, jnp.inf)),
        )
        group = Group.of(problem, self.channels, deviation**2)
        weight, own_variance = group.weigh(deviation)[1], jnp.ones_like(deviation)
        if weight is not None:
            own_variance, deviation = divide(1.0, weight), own_variance

        # The parameters are scaled to unit amplitude, so a weak term is resolved like any other.
        size = jnp.hypot(weights[:, 0], weights[:, 1])
        own_colour, common_colour = 1.0, 1.0
        if not self.white:
            own_colour, common_colour = _colours(group, terms, residual, variance, size, weight)
        if weight is not None:
            size = group.spread(jnp.sqrt(group.summed(size**2, weight)))
        per_size = jnp.where(terms.adjustable, terms.by_parameter(divide(1.0, size)), 0)
        unit, resolution = basis.directions(weights) * per_size[:, None], epsilon(weights) ** 0.75
        factor, inside, outside = basis.geometry()
        curvature = group.summed(basis.between_parameters(outside, unit), weight)
        curvature = restricted(group.spread(curvature), terms.adjustable)
        of_cycles = factorise(curvature, terms.per_slot * terms.extent, resolution**2)
        coupling = basis.onto_parameters(inside, unit)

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
            known = unseen < epsilon(weights) * (variance + by_cycles)
            variance = variance * own_colour + by_cycles * common_colour
            return jnp.where(known, deviation[None] * length * jnp.sqrt(variance), jnp.inf)

        def results(parameters: Array, weights: Array) -> Array:
            fitted = to_signal(problem, terms.with_parameters(parameters), weights)
            offset = fitted.offset.real[None][: int(problem.domain.has_offset)]
            parts = fitted.amplitude, fitted.frequency, fitted.phase, fitted.decay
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
        of_terms = jnp.where(used[None], of_terms[:, first:], 0)
        offset = errors[0, 0] if first else jnp.full_like(noise, jnp.inf if self.fits_offset else 0)
        amplitude, frequency, phase, *decay = jnp.where(
            problem.valid[None, None], of_terms, jnp.nan
        )
        offset = jnp.where(problem.valid, offset, jnp.nan)
        return group.by_channel(StandardErrors(amplitude, frequency, phase, offset, *decay))


def _colours(
    group: Group, terms: Terms, residual: Array, variance: Array, size: Array, weight: Array | None
) -> tuple[Any, Any]:
    """The noise's level at each slot over its mean: in each channel, and as its terms pool it."""
    problem = group.channels
    level = colour.level(
        group, problem.domain.periodogram(residual), terms, problem.share, variance >= 0
    )
    widened = level.variance * (1 + 1.5 * level.scatter)  # as Student's t is wider than a Gaussian
    own = divide(colour.at(group, widened, terms.place), variance[None])
    say = size**2 + float(jnp.finfo(size.dtype).tiny) ** 0.5
    return own, group.spread(divide(group.summed(own * say, weight), group.summed(say, weight)))


def _unseen(factor: Factor) -> Array:
    """The combinations of the unknowns that change nothing, one for each dropped vector."""
    return jnp.where(factor.pivots[:, None] > 0, 0, factor.unscaled)
