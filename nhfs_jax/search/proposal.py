"""What a move gives: the terms to descend from."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..backend.control import if_any
from ..backend.lanes import choose, positions
from ..least_squares.local_model import Solution
from ..least_squares.terms import Terms
from ..numerics.sums import argmax_rows
from .criterion import Criterion


class Proposal(NamedTuple):
    terms: Terms
    wanted: Array


def lowest(values: Array, among: Array) -> Array:
    """Marks the one slot with the lowest value."""
    return among & (positions(values) == argmax_rows(jnp.where(among, -values, -jnp.inf))[None])


def parted(criterion: Criterion, fit: Solution, terms: Terms) -> Terms:
    apart = if_any(
        fit.collapsed, lambda: terms.parted(criterion.group.domain).parameters, terms.parameters
    )
    return terms.with_parameters(choose(fit.collapsed, apart, terms.parameters))
