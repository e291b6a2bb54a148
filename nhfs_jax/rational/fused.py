"""The poles of the modified AAA from one launch of a fused kernel, checked by the shared code.

The kernel only proposes. Its rational function counts if the weights are at the optimum of their
least-squares problem, if it went as far as it should, and if the poles are its own.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.lanes import along, divide, epsilon, flat_rows, pick, resized, stacked
from ..backend.launch import launch
from ..domains.domain import Nodes
from ..kernels.aaa import NODES_AT_ONCE, ModifiedAAA
from ..numerics.pairs import Complex
from ..numerics.sums import contract, count_along, max_along, min_along, sum_along, total
from .aaa import Data, Rational

_LEEWAY = 4  # on the squared tolerance, as the two round differently
_FLAT = 0.01  # the cosine between the residual and a column, at the optimum
_ALIKE = 0.02  # of the largest weight: those that the poles imply, and the kernel's


def proposed_poles(
    nodes: Nodes, values: Array, tolerance: Array, max_degree: Array, capacity: int
) -> tuple[Rational, Complex, Array]:
    """The function, its poles, and the lanes in which they hold."""
    data, count = Data.of(nodes, values), len(nodes.position)
    length = count + 1 + -(count + 1) % NODES_AT_ONCE
    before = jnp.zeros_like(data.high[:1]) + nodes.before
    spacing = jnp.where(data.eligible, jnp.diff(data.high, axis=0, prepend=before), 0)
    # As 1 / 0, the side condition lies at a gap of 1 from every node.
    fields = jnp.where(data.finite, data.high, 1), data.low, data.finite, *data.weight, spacing
    table = jnp.concatenate(
        jnp.broadcast_arrays(*(resized(x.astype(values.dtype), length) for x in fields))
    )
    found = launch(
        ModifiedAAA(length, capacity),
        flat_rows(jnp.pad(values, ((0, 0), (0, length - count), (0, 0)))),
        stacked(tolerance, max_degree.astype(values.dtype), data.rounding[0]),
        table[:, 0] if table.shape[1] == 1 else table,
    )
    sizes = np.cumsum([1, capacity + 1, capacity + 1, capacity])
    degree, support, weights, *poles = jnp.split(found, sizes)
    degree = jnp.clip(degree[0].astype(np.int32), 0, max_degree)
    support = jnp.clip(support.astype(np.int32), 0, count - 1)
    weights = jnp.where(along(weights) <= degree[None], weights, 0)

    misfit, is_optimal = _judged(data, support, weights, degree)
    converged = misfit <= _LEEWAY * tolerance
    rational = Rational(support, weights, degree, converged)
    holds = is_optimal & _are_poles_of(pick(data.high, support), weights, degree, Complex(*poles))
    return rational, Complex(*poles), (holds | (degree == 0)) & (converged | (degree == max_degree))


def _judged(data: Data, support: Array, weights: Array, degree: Array) -> tuple[Array, Array]:
    """The sum of the squared errors, and whether no weight but the last could lower them."""
    used, eps = along(weights) <= degree[None], epsilon(weights)
    high, low, heights = (pick(x, support) for x in (data.high, data.low, data.values))
    gap = (data.high[None] - high[:, None]) + (data.low[None] - low[:, None])
    gap = jnp.where(used[:, None], jnp.where(data.finite[None], gap, 1), np.inf)
    distance = min_along(jnp.abs(gap))
    cauchy = divide(distance[None], gap)

    # The Loewner matrix is y · Cauchy - Cauchy · heights, and is never formed.
    sums = contract("kn,jk->jn", cauchy, jnp.concatenate([weights[None], heights * weights[None]]))
    residual = data.weight * (data.values * sums[:1] - sums[1:])
    error = data.error(residual, jnp.abs(sums[0]), sum_along(jnp.abs(weights[:, None] * cauchy)))
    misfit = sum_along(jnp.where(degree[None] == 0, data.energy, error))

    pulls = data.weight * residual
    pulls = jnp.concatenate([sum_along(pulls * data.values)[None], pulls])
    sums = contract("kn,jn->jk", cauchy, pulls)
    gradient = sums[0] - sum_along(heights * sums[1:])
    squares = jnp.broadcast_to(data.weight**2, data.values.shape)
    sums = contract("kn,jn->jk", cauchy**2, jnp.concatenate([data.energy[None], squares]))
    lengths = jnp.sqrt(sums[0] + sum_along(heights**2 * sums[1:]))  # of the columns, roughly
    allowed = _FLAT * jnp.sqrt(total(residual**2)) + 16 * eps * sum_along(lengths * abs(weights))
    is_flat = (jnp.abs(gradient) <= lengths * allowed[None]) | (along(weights) >= degree[None])
    return misfit, count_along(~is_flat) == 0


def _are_poles_of(z: Array, weights: Array, degree: Array, poles: Complex) -> Array:
    """Each weight is then a multiple of Π (z - poles) / Π (z - other points) at its point z."""
    other, degree = along(poles.real)[:, None], degree[None, None]
    gaps = jnp.where(other < along(z)[None], z[:-1, None], z[1:, None]) - z[None]
    squares = Complex(poles.real[:, None] - z[None], poles.imag[:, None]).power() / gaps**2
    logs = sum_along(jnp.log(jnp.where(other < degree, squares, 1))) / 2
    logs = jnp.where(along(z) <= degree[0], logs, -np.inf)
    implied, own = jnp.exp(logs - max_along(logs)[None]), jnp.abs(weights)
    return count_along(~(jnp.abs(implied - own / max_along(own)[None]) <= _ALIKE)) == 0
