"""The residual of a model, and what follows from it at an optimum."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from ..backend.control import varying
from ..backend.lanes import divide, flat_rows, pick
from ..backend.scheduling import as_lanes
from ..backend.traced import Traced
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..least_squares.problem import Observations, Problem, Span, prepare
from ..model.covariance import deviations
from ..numerics.information import Information, information
from ..numerics.sums import argmax_rows, sum_along, total
from .quick_waves import quick_waves

Point = Float[Array, "parameters lanes"]


class Inputs(NamedTuple):
    """All that an optimum depends on smoothly."""

    series: Any  # `Observations`, unless they go beside the rest
    span: Span
    spacing: Any  # the step or the period
    noise: Any
    closed: list[Any]  # the traced arrays that the model and the prior close over


def abscissa(domain: Domain, series: Observations, spacing: Array) -> Array:
    """The times of the values, or the period of coefficients.

    A missing value gets the time of one that is observed, at which a model must be finite.
    """
    if not domain.in_time:
        return spacing
    times = series.times
    if times is None:
        times = np.arange(domain.capacity, dtype=spacing.dtype)[:, None] * spacing[None]
    if series.mask is None:
        return times
    first = argmax_rows(series.mask.astype(np.float32))
    return jnp.where(series.mask, times, pick(times, first)[None])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Record:
    """One signal. `model` gives its values, the prior's residuals, and its `Signal` if any."""

    model: Traced = dataclasses.field(metadata={"static": True})
    closed: list[Array]
    where: Array
    target: Array  # the data as real numbers, with the imaginary parts last
    weight: Array  # that makes each a row of the `Problem`, up to a rotation
    deviation: Array | None  # of a row, if it is given

    def predicted(self, point: Array) -> tuple[Array, Array | None, Any]:
        return self.model(*self.closed, varying(point), self.where, substitute=quick_waves)

    def residual(self, point: Array) -> Array:
        """The model less the data, and then the prior."""
        values, prior, _ = self.predicted(point)
        if jnp.iscomplexobj(values):
            values = jnp.concatenate([values.real, values.imag])
        rows = (values - self.target) * self.weight
        if prior is None or self.deviation is None:
            return rows
        return jnp.concatenate([rows, prior * self.deviation])

    def columns(self, point: Array) -> Float[Array, "columns numbers"]:
        """The residual's derivative in each parameter, and then the residual itself."""
        # Stored, or each column would work out the model's sines anew.
        residual, change = computed_once(jax.linearize(self.residual, varying(point)))
        slopes = jax.vmap(change)(varying(np.eye(len(point), dtype=point.dtype)))
        return jnp.concatenate([slopes, residual[None]])


class Summary(NamedTuple):
    misfit: Float[Array, "numbers lanes"]  # the data less the model, unweighted
    information: Information  # whose directions are unweighted too
    freedom: Float[Array, " lanes"]
    matrix: Float[Array, "parameters parameters lanes"]  # the covariance, where it is determined
    residual: Float[Array, " lanes"]
    signal: Any


class Objective(NamedTuple):
    """A tile. A model is written for one signal, so its `records` have the lanes first."""

    problem: Problem
    records: Record

    @staticmethod
    def of(model: Traced, domain: Domain, inputs: Inputs, usable: Any) -> "Objective":
        series, span, spacing, noise, closed = inputs
        problem = prepare(domain, series, span, usable)
        domain, valid = problem.domain, problem.valid[None]
        deviation = None if noise is None else problem.deviation(jnp.where(problem.valid, noise, 1))
        target = jnp.where(valid, domain.numbers(series.values, series.mask), 0)
        if not domain.in_time:
            target = flat_rows(domain.fittable(domain.rows(target)))
        weight = jnp.where(valid, domain.weights(series.mask) / problem.scale[None], 0)
        own = varying((abscissa(domain, series, spacing), target, weight, deviation))
        records = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), Record(model, closed, *own))
        return Objective(problem, computed_once(records))

    def misfit(self, point: Point) -> Array:
        """That of all lanes together."""
        return jnp.sum(jax.vmap(Record.residual)(self.records, point.T) ** 2)

    def _columns(self, point: Point) -> Array:
        return computed_once(jax.vmap(Record.columns)(self.records, computed_once(point.T)))

    def products(self, point: Point) -> tuple[Array, Array, Array]:
        """rᵀr, Jᵀr and JᵀJ."""
        columns = self._columns(point)
        found = jnp.einsum("lir,ljr->lij", columns, columns, precision=lax.Precision.HIGHEST)
        found = as_lanes(found)
        return found[-1, -1], found[-1, :-1], found[:-1, :-1]

    def summary(self, point: Point, free: Bool[Array, "parameters lanes"]) -> Summary:
        problem, records = self
        columns, count = as_lanes(self._columns(point)), records.target.shape[1]
        known = information(jnp.where(free[:, None], columns[:-1], 0))
        rows, directions = -columns[-1, :count], known.directions[:, :count]
        spent = jnp.sum(free, 0, dtype=rows.dtype)
        if columns.shape[1] > count:  # a prior spares the data a part of each parameter
            spent = total(directions**2)
        freedom = problem.count - spent
        if records.deviation is None:
            variance = divide(sum_along(rows**2), jnp.maximum(freedom, 0))
        else:
            variance = records.deviation**2
        inverse = computed_once(divide(1.0, records.weight.T * problem.scale[None]))
        misfit = computed_once(rows * inverse)
        square = (sum_along(misfit**2) + problem.unfittable) / problem.entries
        known = known._replace(directions=directions * inverse[None])
        signal = jax.vmap(Record.predicted, (0, -1), -1)(records, point)[2]
        matrix = known.inverse * variance[None, None]
        return Summary(misfit, known, freedom, matrix, deviations(square) * problem.scale, signal)
