"""The functions of a tile's terms, and how they lie to one another.

The columns B are the terms' even and odd functions, and B′ their derivatives in the cycles. With
two blocks a slot has one column in each, and with one block it has two columns.

A damped term is analytic in p = s + iδ. So its derivative in δ needs no columns of its own: it is
that in s, with the weights (u, v) turned to (v, -u).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from ..backend.control import Index, cond, loop
from ..backend.lanes import epsilon, stacked
from ..numerics.linalg import Factor, diagonal, factorise
from ..numerics.sums import contract, sum_along
from .problem import Problem
from .terms import Terms


class Geometry(NamedTuple):
    """With BᵀB = (WᵀW)⁻¹, the columns Q = B Wᵀ are orthonormal."""

    factor: Factor  # W
    inside: Float[Array, "columns columns blocks lanes"]  # QᵀB′
    outside: Float[Array, "columns columns blocks lanes"]  # the products of B′ - Q QᵀB′
    sizes: Float[Array, "columns blocks lanes"]  # the diagonal of BᵀB


class Basis:
    def __init__(self, problem: Problem, terms: Terms, order: int = 0, whole: bool = False) -> None:
        """With derivatives up to `order`. `whole` keeps both functions of a pinned term."""
        self.problem, self.terms, self.domain = problem, terms, problem.domain
        self.live = terms.live(self.domain)
        live = jnp.ones_like(self.live) if whole else self.live
        self._table = self.domain.table(terms.cycles, terms.decay, terms.hyperbolic, live, order)

    def synthesize(self, weights: Float[Array, "slots 2 lanes"], order: int = 0) -> Array:
        """B a, or a derivative of it, as rows."""
        return self.problem.masked(self.unmasked(weights, order))

    def unmasked(self, weights: Array, order: int = 0) -> Array:
        return self.domain.synthesize(self._table, weights, order)

    def each_term(self, weights: Array) -> Float[Array, "slots rows lanes"]:
        """The parts of B a, for data in one block and one piece."""
        return sum_along(self.domain.columns(self._table, 0, 0) * weights[:, :, None], 1)

    def residual(self, weights: Array) -> Array:
        return self.problem.target - self.synthesize(weights)

    def correlate(self, rows: Array, order: int = 0) -> Float[Array, "slots 2 lanes"]:
        """Bᵀ rows, or a derivative of it, for rows that are zero where nothing is observed."""
        return self.domain.correlate(self._table, rows, order)

    def by_column(self, weights: Float[Array, "slots 2 lanes"]) -> Array:
        blocks = self.domain.blocks
        return weights.reshape(2 * len(weights) // blocks, blocks, weights.shape[-1])

    def by_slot(self, weights: Float[Array, "columns blocks lanes"]) -> Array:
        return weights.reshape(self.live.shape)

    def onto_slots(
        self, matrix: Array, weights: Array
    ) -> Float[Array, "columns slots blocks lanes"]:
        """`matrix` with each slot's columns combined by its weights."""
        parts = matrix.reshape(len(matrix), *weights.shape) * weights[None]
        return parts if self.domain.blocks == 2 else parts[:, :, :1] + parts[:, :, 1:]

    def directions(self, weights: Array, transposed: bool = False) -> Array:
        """For each parameter of each slot, the weights of B′ in the derivative of B `weights`."""
        if not self.domain.damped:
            return weights
        turned = stacked(weights[:, 1], -weights[:, 0], axis=1)
        both = stacked(weights, -turned if transposed else turned, axis=1)
        return both.reshape(2 * len(weights), *weights.shape[1:])

    def along(self, weights: Array, products: Array) -> Float[Array, "parameters lanes"]:
        """The products of rows with each derivative of B `weights`, from those with B′."""
        return sum_along(self.directions(weights) * self.terms.by_parameter(products), 1)

    def onto_parameters(
        self, matrix: Array, directions: Array
    ) -> Float[Array, "columns parameters blocks lanes"]:
        """`onto_slots`, for `directions`."""
        if not self.domain.damped:
            return self.onto_slots(matrix, directions)
        lanes = directions.shape[-1]
        pairs, directions = (
            matrix.reshape(len(matrix), -1, 1, 2, lanes),
            directions.reshape(1, -1, 2, 2, lanes),
        )
        parts = (
            pairs[:, :, :, 0] * directions[:, :, :, 0] + pairs[:, :, :, 1] * directions[:, :, :, 1]
        )
        return parts.reshape(len(matrix), -1, 1, lanes)

    def between_parameters(self, matrix: Array, directions: Array) -> Array:
        """`onto_parameters` from both sides."""
        parts = self.onto_parameters(matrix, directions)
        if self.domain.blocks == 2:
            return contract("jkh,jh->jk", parts, directions)
        slots, lanes = len(self.live), directions.shape[-1]
        parts, directions = (
            parts.reshape(slots, 2, -1, lanes),
            directions.reshape(slots, -1, 2, lanes),
        )
        return contract("jhk,jph->jpk", parts, directions).reshape(-1, *parts.shape[2:])

    def factor(self) -> Factor:
        def products(piece: Index) -> tuple[Array]:
            columns = self._columns(0, piece)
            return (contract("ibr,jbr->ijb", columns, columns),)

        return self._factorised(*self._over_pieces(products, 1))

    def geometry(self, by_rows: Array | bool = True) -> Geometry:
        """Unless `by_rows`, from the closed form, which serves only cosines that lie well apart."""

        def products(piece: Index) -> tuple[Array, ...]:
            columns = self._columns(0, piece)
            return tuple(contract("ibr,jbr->ijb", columns, self._columns(k, piece)) for k in (0, 1))

        def from_rows() -> tuple[Array, ...]:
            gram, cross = self._over_pieces(products, 2)
            return gram, cross, cross

        closed_form = functools.partial(self.domain.inner_products, self._table)
        gram, cross, slopes = cond(by_rows, from_rows, closed_form)
        factor = self._factorised(gram)
        inside = contract("ikb,kjb->ijb", factor.rows, cross)

        def outside_from_rows() -> Array:
            """Taking B out of B′ before squaring keeps the digits of close terms."""
            shares = contract("kib,kjb->ijb", factor.rows, inside)

            def products(piece: Index) -> tuple[Array]:
                spanned = contract("ibr,ijb->jbr", self._columns(0, piece), shares)
                outside = self._columns(1, piece) - spanned
                return (contract("ibr,jbr->ijb", outside, outside),)

            return self._over_pieces(products, 1)[0]

        outside = cond(
            by_rows, outside_from_rows, lambda: slopes - contract("kib,kjb->ijb", inside, inside)
        )
        return Geometry(factor, inside, outside, diagonal(gram))

    def _factorised(self, gram: Array) -> Factor:
        used = self.terms.extent * (2 // self.domain.blocks)
        return factorise(gram, used, (16 * epsilon(gram)) ** 2)

    def _columns(self, order: int, piece: Index) -> Float[Array, "columns blocks rows lanes"]:
        columns = self.domain.columns(self._table, order, piece)
        size, blocks = columns.shape[2], self.domain.blocks
        columns = columns.reshape(2 * len(columns) // blocks, blocks, *columns.shape[2:])
        if self.problem.observed is None:
            return columns
        return (
            columns * lax.dynamic_slice_in_dim(self.problem.observed, piece * size, size, 1)[None]
        )

    def _over_pieces(self, products: Callable[[Index], tuple], count: int) -> tuple[Array, ...]:
        """The sums of `count` square matrices over all rows."""
        if self.domain.pieces == 1:
            return products(0)
        vector = self.by_column(self.live)
        zeros = (jnp.zeros((len(vector), *vector.shape), vector.dtype),) * count
        return loop(
            0, self.domain.pieces, lambda k, sums: tuple(map(jnp.add, sums, products(k))), zeros
        )
