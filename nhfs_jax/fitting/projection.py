"""Variable projection: the best weights for given frequencies, and the misfit's shape around them.

With the basis B = QR, the weights a, the residual r and the objective ½ |r|², write

    D = ∂(B a)/∂s = Q T + D⊥        E = (∂B/∂s)ᵀ r = Rᵀ U        F = diag (∂²(B a)/∂s²)ᵀ r

Then the gradient in s is -D⊥ᵀ r, the Gauss-Newton curvature is G = D⊥ᵀ D⊥, and the exact one is
G + TᵀU + UᵀT - UᵀU - F.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..model.domain import Domain
from ..numerics.control import Index, loop
from ..numerics.lanes import at, epsilon, put, put_sum, sum_rows, total
from ..numerics.linalg import (
    Triangle,
    add_to_diagonal,
    drop_dependent,
    project_out,
    qr,
    solve,
    solve_transposed,
)
from . import slots
from .problem import Problem


@functools.partial(jax.jit, static_argnums=(0, 1))
def _table(domain: Domain, order: int, cycles: Array) -> Any:
    return domain.table(cycles, cycles < 0, order)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _column(domain: Domain, order: int, table: Any) -> Array:
    return domain.column(table, order)


class Basis:
    """The functions of a tile's slots, and their derivatives, each made when it is needed.

    Two blocks give a slot one column in each; a single block gives it two columns.
    """

    def __init__(
        self, problem: Problem, cycles: Array, stop: Index | None = None, order: int = 0
    ) -> None:
        """Only the slots before `stop` are used, and derivatives in s up to `order`."""
        domain = problem.domain
        self.problem, self.cycles = problem, cycles
        self.first = 0 if domain.has_offset else 1
        self.stop = jnp.max(slots.count(cycles)) + 1 if stop is None else stop
        self.width = 2 // domain.blocks
        self.columns = self.first * self.width, self.stop * self.width
        self.live = slots.live_halves(domain, cycles)

        def append(slot: Array, tables: Any) -> Any:
            return put(tables, slot, _table(domain, order, at(cycles, slot)))

        lane = jax.ShapeDtypeStruct(cycles.shape[1:], cycles.dtype)
        blank = jax.tree.map(
            lambda x: jnp.zeros((len(cycles), *x.shape), x.dtype),
            _table.eval_shape(domain, order, lane),
        )
        self._tables = loop(self.first, self.stop, append, blank)

    def halves(self, slot: Index, order: int = 0) -> Float[Array, "2 rows lanes"]:
        """A derivative in s of the slot's even and odd function."""
        halves = _column(self.problem.domain, order, at(self._tables, slot))
        return self.problem.masked(halves * at(self.live, slot)[:, None])

    def column(self, index: Array) -> Float[Array, "blocks rows lanes"]:
        return (
            self.halves(index) if self.width == 1 else at(self.halves(index // 2), index % 2)[None]
        )

    def term(self, slot: Index, weights: Array, order: int = 0) -> Array:
        """A derivative of one slot's term, in the layout of the target."""
        halves = self.halves(slot, order) * at(weights, slot)[:, None]
        return halves if self.width == 1 else halves[:1] + halves[1:]

    def subtract(self, rows: Array, weights: Array) -> Array:
        """`rows` less the signal with these weights."""
        return loop(self.first, self.stop, lambda slot, rest: rest - self.term(slot, weights), rows)

    def by_column(self, weights: Float[Array, "slots 2 lanes"]) -> Array:
        return weights.reshape(-1, self.problem.domain.blocks, weights.shape[-1])

    def by_slot(self, weights: Float[Array, "columns blocks lanes"]) -> Array:
        return weights.reshape(self.live.shape)


class Projection(NamedTuple):
    q: Float[Array, "columns blocks rows lanes"]
    r: Triangle
    weights: Float[Array, "slots 2 lanes"]
    residual: Float[Array, "blocks rows lanes"]
    misfit: Float[Array, " lanes"]  # |r|²


class Slopes(NamedTuple):
    outside: Float[Array, "slots blocks rows lanes"]  # D⊥
    inside: Float[Array, "slots columns blocks lanes"]  # T
    gradient: Float[Array, "slots lanes"]
    curvature: Float[Array, "slots slots lanes"]  # the lower triangle of G


class Workspace(NamedTuple):
    """The large arrays, passed round a loop so that they are not cleared on every turn."""

    q: Array
    outside: Array

    @staticmethod
    def empty(problem: Problem, capacity: int) -> "Workspace":
        shape, dtype = problem.target.shape, problem.target.dtype
        columns = capacity * 2 // problem.domain.blocks
        return Workspace(jnp.zeros((columns, *shape), dtype), jnp.zeros((capacity, *shape), dtype))


def project(basis: Basis, workspace: Workspace) -> Projection:
    """Linear least squares for the weights."""
    target = basis.problem.target
    q, r = qr(basis.column, workspace.q, *basis.columns, drop_dependent(16 * epsilon(target)))
    residual, parts = project_out(q, target, *basis.columns)
    weights = basis.by_slot(solve(r, parts, *basis.columns))
    return Projection(q, r, weights, residual, total(residual**2))


def slopes(basis: Basis, fit: Projection, workspace: Workspace) -> Slopes:
    """The gradient and the Gauss-Newton curvature in the frequencies, from a basis of order 1."""
    zero = jnp.zeros_like(basis.cycles)

    def append(slot: Array, so_far: Slopes) -> Slopes:
        slope, inside = project_out(fit.q, basis.term(slot, fit.weights, 1), *basis.columns)
        outside = put(so_far.outside, slot, slope)
        row = loop(1, slot + 1, lambda j, row: put_sum(row, j, total(at(outside, j) * slope)), zero)
        gradient = put_sum(so_far.gradient, slot, -total(slope * fit.residual))
        return Slopes(
            outside, put(so_far.inside, slot, inside), gradient, put(so_far.curvature, slot, row)
        )

    inside = jnp.zeros((len(zero), *fit.r.reciprocal.shape), zero.dtype)
    blank = Slopes(workspace.outside, inside, zero, Triangle.empty(zero).above)
    return loop(1, basis.stop, append, blank)


def exact_curvature(basis: Basis, fit: Projection, first: Slopes) -> tuple[Array, Array]:
    """The lower triangle of the exact curvature, and U in the layout of T."""
    basis = Basis(basis.problem, basis.cycles, basis.stop, order=2)

    def append(slot: Array, so_far: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        coupling = put_sum(
            jnp.zeros_like(fit.weights), slot, sum_rows(basis.halves(slot, 1) * fit.residual)
        )
        u = solve_transposed(fit.r, basis.by_column(coupling), *basis.columns)
        all_u, t = put(so_far[0], slot, u), at(first.inside, slot)

        def entry(j: Array, row: Array) -> Array:
            return put_sum(row, j, total(at(all_u, j) * (t - u) + at(first.inside, j) * u))

        row = loop(1, slot + 1, entry, jnp.zeros_like(first.gradient))
        bend = total(basis.term(slot, fit.weights, 2) * fit.residual)
        return all_u, put(so_far[1], slot, row), put_sum(so_far[2], slot, bend)

    blank = jax.tree.map(jnp.zeros_like, (first.inside, first.curvature, first.gradient))
    all_u, cross, bend = loop(1, basis.stop, append, blank)
    return add_to_diagonal(first.curvature + cross, -bend), all_u


def combine(vectors: Array, factors: Float[Array, "slots lanes"], stop: Index) -> Array:
    """Σ factors[j] · vectors[j] over the terms."""
    shape = (1,) * (vectors.ndim - 2) + factors.shape[-1:]

    def add(slot: Array, so_far: Array) -> Array:
        return so_far + at(vectors, slot) * at(factors, slot).reshape(shape)

    return loop(1, stop, add, jnp.zeros_like(vectors[0]))


def restricted(curvature: Array, moving: Array) -> Array:
    """The curvature with the other frequencies held fixed."""
    return jnp.where(moving[None] & moving[:, None], curvature, 0)
