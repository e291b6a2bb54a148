"""Channels that share their terms, each with its own weights and its own level of noise.

For the linear algebra each channel is one more lane. A group's misfit M pools those of its
channels, m. If their variances are known, M is the sum of m over the variance. If not, the
likelihood is highest where the geometric mean of m is lowest:

    M + E = Π (m + e)^f,        E = Π e^f,

where e is the misfit that counts as none, and f is the channel's share of the data. A signal on its
own is a group of one, with M = m.
"""

import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..backend.lanes import divide
from ..backend.workarounds import computed_once
from ..domains.domain import Domain
from ..numerics.sums import sum_along, total
from .basis import Basis
from .problem import Problem
from .terms import Terms

Tree = TypeVar("Tree")
_CHANNELS_AT_ROUNDING = 8  # so many can add up their rounding within what counts as no misfit


def side_by_side(count: int, tree: Tree) -> Tree:
    """From (channels, ..., lanes), as a kernel gets its arrays, to one lane for each channel."""
    if count == 1:
        return tree
    return computed_once(_unfolded(jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2), tree)))


def _unfolded(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1]), tree)


def _folded(count: int, tree: Tree) -> Tree:
    if count == 1:
        return tree
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-1], count, x.shape[-1] // count), tree)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Group:
    """A *folded* array is shaped (..., channels, lanes), so that it moves with its group's lane."""

    count: int = dataclasses.field(metadata={"static": True})
    folded: Problem
    variance: Array | None  # of a row in each channel, folded; it matters only among several
    held: Array | None = None  # the number of the terms' parameters that are given
    surveys: Array | None = None  # only the misfit matters, so terms may merge to follow a drift

    @staticmethod
    def of(problem: Problem, count: int, variance: Array | None = None) -> "Group":
        return Group(count, *_folded(count, (problem, None if count == 1 else variance)))

    @property
    def channels(self) -> Problem:
        return self.unfold(self.folded)

    @property
    def domain(self) -> Domain:
        return (self.folded if self.folded.points is None else self.channels).domain

    def allows(self, cycles: Array, slack: Any = 0.0) -> Array:
        """Whether terms there would lie in the band. Any axes before the lanes are kept."""
        if self.folded.band is None:
            return jnp.ones_like(cycles, bool)
        band: Any = self.first(self.channels.band)
        low, high = (jnp.broadcast_to(x, cycles.shape) for x in band)
        cycles = self.domain.wrapped(cycles) if self.domain.is_complex else jnp.maximum(cycles, 0)
        return (cycles >= low - slack) & (cycles <= high + slack)

    def in_band(self, power: Array) -> Array:
        """A periodogram, or several, with zeros outside the band."""
        if self.folded.band is None:
            return power
        grid = jnp.broadcast_to(self.domain.grid(power), power.shape)
        return jnp.where(self.allows(grid, self.domain.grid_step / 2), power, 0)

    def fold(self, tree: Tree) -> Tree:
        return _folded(self.count, tree)

    def unfold(self, tree: Tree) -> Tree:
        return tree if self.count == 1 else _unfolded(tree)

    def by_channel(self, tree: Tree) -> Tree:
        """The inverse of `side_by_side`."""
        if self.count == 1:
            return tree
        return jax.tree.map(lambda x: jnp.moveaxis(x, -2, 0), self.fold(tree))

    def spread(self, tree: Tree) -> Tree:
        """A copy for each channel."""
        if self.count == 1:
            return tree
        return computed_once(jax.tree.map(lambda x: jnp.tile(x, self.count), tree))

    def first(self, tree: Tree) -> Tree:
        return tree if self.count == 1 else jax.tree.map(lambda x: x[..., 0, :], self.fold(tree))

    def summed(self, x: Array, weight: Any = None) -> Array:
        """Over the channels. The `weight` is one from `weigh`."""
        if self.count == 1:
            return x
        x = x if weight is None else x * jnp.broadcast_to(weight, x.shape)
        return computed_once(sum_along(self.fold(x), x.ndim - 1))

    def any(self, flags: Array) -> Array:
        return flags if self.count == 1 else jnp.any(self.fold(flags), axis=-2)

    def all(self, flags: Array) -> Array:
        return flags if self.count == 1 else ~self.any(~flags)

    @property
    def learns_noise(self) -> bool:
        """Whether the weights of the channels depend on their misfits."""
        return self.count > 1 and self.variance is None

    def weigh(self, misfits: Array) -> tuple[Array, Array | None]:
        """M, and its derivative in each m."""
        if self.count == 1:
            return misfits, None
        problem = self.channels
        if self.variance is not None:
            variance = self.unfold(self.variance) + problem.rounding / problem.count
            weight = divide(self._is_active, variance)
            return self.summed(misfits, weight), weight
        least, share = self._least, self._share
        pooled = least * jnp.expm1(self.summed(jnp.log1p(misfits / problem.exact), share))
        return pooled, computed_once(
            share * self.spread(pooled + least) / (misfits + problem.exact)
        )

    def residual(self, terms: Terms, weights: Array) -> tuple[Array, Array | None]:
        """That of each channel for folded `weights`, and the weight that its misfit then has."""
        residual = Basis(self.channels, self.spread(terms)).residual(self.unfold(weights))
        return residual, self.weigh(total(residual**2))[1]

    @property
    def observed_share(self) -> Array:
        return self.summed(self.channels.share) / self.count

    @property
    def _is_active(self) -> Array:
        """1 for each channel, but 0 for a silent one, which says nothing about the terms."""
        size = self.channels.size
        return (size > 0).astype(size.dtype)

    @property
    def _share(self) -> Array:
        count = self._is_active * self.channels.count
        return divide(count, self.spread(self.summed(count)))

    @property
    def _least(self) -> Array:
        return jnp.exp(self.summed(jnp.log(self.channels.exact), self._share))

    @property
    def active(self) -> Any:
        """The number of channels that are not silent, or 1."""
        return 1 if self.count == 1 else jnp.maximum(self.summed(self._is_active), 1)

    @property
    def size(self) -> Array:
        return self.weigh(self.channels.size)[0]

    @property
    def exact(self) -> Array:
        """A misfit below this counts as none."""
        if self.learns_noise:
            return self._least * min(1, _CHANNELS_AT_ROUNDING / self.count)
        return self.weigh(self.channels.exact)[0]

    @property
    def per_term(self) -> Any:
        """The parameters of one term."""
        return 2 * self.active + 1 + int(self.domain.damped)

    def freedom(self, terms: Array | int) -> Array:
        """The degrees of freedom that a fit with so many terms leaves."""
        problem = self.channels
        numbers = self.summed(problem.spare, None if self.count == 1 else self._is_active)
        numbers += 0 if self.held is None else self.held
        return numbers - self.per_term * jnp.asarray(terms, numbers.dtype)
