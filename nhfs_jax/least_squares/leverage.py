"""How far each value of a series draws the fit to itself."""

import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide
from ..backend.workarounds import computed_once
from ..domains.series import SeriesDomain
from ..numerics.sums import sum_along
from .group import Group
from .terms import Terms


def unshrunk(share: Array, parameters: Array) -> Array:
    """A value's misfit if it were left out over its own, for its `share` of all the weight."""
    return 1 + parameters * share


def leverage(group: Group, terms: Terms) -> tuple[Array, Array]:
    """Each row's share of the weight, and the parameters that each channel has fitted."""
    domain = group.domain
    assert isinstance(domain, SeriesDomain)
    share = domain.by_row(domain.points.weight**2)
    return share, group.spread((2 + terms.per_slot) * terms.size + 1).astype(share.dtype)[None]


def centred(x: Array, weight: Array) -> Array:
    """Less its mean over the values that have a weight, and 0 at the others."""
    seen, x = weight > 0, computed_once(jnp.where(weight > 0, x, 0))
    mean = divide(sum_along(x), sum_along(jnp.sign(weight)))
    return computed_once(jnp.where(seen, x - mean[None], 0))
