"""The weights under which a series shows its next peak best.

A tone that is not yet fitted is as large in the precise values as in the others. So while such
tones make up the misfit, the given weights rest the periodogram on a few values, and its highest
peak is often false. Then the weights w are flattened to w^(1 - p), with the likeliest power p.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backend.control import if_any
from ..backend.lanes import divide, stacked
from ..backend.workarounds import computed_once
from ..domains.series import SeriesDomain
from ..least_squares.basis import Basis
from ..least_squares.group import Group
from ..least_squares.leverage import centred, leverage, unshrunk
from ..least_squares.problem import least_noise
from ..least_squares.projection import best_weights
from ..least_squares.terms import Terms
from ..numerics.sums import argmax_rows, max_along, sum_along, total

_POWERS = 4  # tried between 0 and 1
_EVIDENCE = 2  # in χ², before the weights are changed at all


def tempered(group: Group, terms: Terms, residual: Array, may: Array) -> tuple[Group, Array, Array]:
    """The group with those weights, what `terms` leave of it, and the lanes where they differ.

    Only some lanes `may`. Each channel is scaled to keep the misfit of its `residual`.
    """
    problem, domain = group.channels, group.domain
    assert isinstance(domain, SeriesDomain)
    points, misfit = domain.points, total(residual**2)
    logs = centred(jnp.log(points.weight), points.weight)
    squares = residual[0] ** 2 * unshrunk(*leverage(group, terms))
    power = _likeliest_power(domain.by_row(logs), squares, problem.count)
    differs = (power > 0) & (misfit > least_noise(problem.size, problem.exact))
    differs = computed_once(differs & group.spread(jnp.broadcast_to(may, terms.size.shape)))

    def with_weights(weight: Array, target: Array) -> Group:
        changed = dataclasses.replace(problem, target=target, points=points._replace(weight=weight))
        return dataclasses.replace(group, folded=group.fold(changed))

    def flattened() -> tuple[Array, Array, Array]:
        factor = computed_once(jnp.exp(-power[None] * logs))
        factor *= lax.rsqrt(sum_along((factor * points.weight) ** 2))[None]
        factor = computed_once(jnp.where(differs[None], factor, 1))
        weight, target = factor * points.weight, domain.by_row(factor)[None] * problem.target
        basis = Basis(with_weights(*computed_once((weight, target))).channels, group.spread(terms))
        left = best_weights(basis, basis.factor(), False)[1]
        scale = jnp.where(differs, jnp.sqrt(divide(misfit, total(left**2))), 1)[None, None]
        return weight, scale * target, jnp.where(differs[None, None], scale * left, residual)

    *data, left = if_any(differs, flattened, (points.weight, problem.target, residual))
    return with_weights(*computed_once(data)), left, group.any(differs)


def _likeliest_power(logs: Array, squares: Array, count: Array) -> Array:
    """For the logs of the weights less their mean, so that only the misfit tells."""
    step, misfits = computed_once(jnp.exp(-2 / _POWERS * logs)), []
    for _ in range(_POWERS + 1):
        misfits.append(sum_along(squares))
        squares *= step
    first, *others = computed_once(misfits)
    gains = count[None] * jnp.log(stacked(*(divide(first, x) for x in others)))
    power = (argmax_rows(gains) + np.int32(1)).astype(logs.dtype) / _POWERS
    return jnp.where(max_along(gains) > _EVIDENCE, power, 0)
