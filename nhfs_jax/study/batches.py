"""Drawing, solving and scoring the batches of a study."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from ..model.fit import Fit
from .devices import SHARED, SPLIT, in_turn, mesh_for, on_each_device, solving, steps
from .noise import NoiseFunction, address, noisy_values, program_for
from .plan import Plan
from .scoring import Target, score
from .tally import Tally


class Batch(NamedTuple):
    """Consecutive trials at one level."""

    level: int
    first: int
    size: int

    def part(self, index: int, share: int) -> "Batch":
        """The `index`th run of `share` trials, which may be short or empty."""
        skipped = min(index * share, self.size)
        return Batch(self.level, self.first + skipped, min(share, self.size - skipped))


def remaining(done: np.ndarray, trials: int, size: int) -> Iterator[Batch]:
    """The levels take turns, so the time taken predicts the time left."""
    reached = done.tolist()
    while (first := min(reached)) < trials:
        level = reached.index(first)
        reached[level] = min(first + size, trials)
        yield Batch(level, first, reached[level] - first)


def tallies(plan: Plan, batches: Iterable[Batch], share: int) -> Iterator[Tally]:
    """The tally of each batch of at most `share` trials, with a row for each device."""
    mesh = mesh_for([plan.solver], plan.data)
    clean, targets = np.asarray(plan.data.values), [plan.target(x) for x in plan.levels]
    add_noise = program_for(_drawing, plan.noise_fn, mesh, -(-share // mesh.size))
    solve = solving(mesh, plan.solver, plan.data)

    def draw(batch: Batch) -> tuple[Batch, Array]:
        level = plan.levels[batch.level]
        where = plan.dtype.type(level), address(plan.seed, level, batch.first), np.int32(batch.size)
        return batch, add_noise(clean, plan.data.sigma, *where)

    def run(batch: Batch, values: Array) -> tuple[Batch, Tally]:
        return batch, _score(mesh, targets[batch.level], solve(values), np.int32(batch.size))

    for batch, tally in in_turn(mesh, draw, run, batches):
        yield _on_host(tally, batch.size, plan.unit)


def _drawing(noise_fn: NoiseFunction, mesh: Mesh, lanes: int) -> Callable[..., Array]:
    def draw(clean: Array, sigma: Any, level: Array, first: Array, size: Array) -> Array:
        values = noisy_values(noise_fn, clean, level, first, steps(lanes), sigma=sigma)
        wanted = jnp.expand_dims(steps(lanes) < size, range(1, values.ndim))
        return jnp.where(wanted, values, 0)  # the verbs skip zeros

    return jax.jit(on_each_device(mesh, draw, *[SHARED] * 5))


@functools.partial(jax.jit, static_argnums=0)
def _score(mesh: Mesh, target: Target, fit: Fit, size: Array) -> Tally:
    def one_row(target: Target, fit: Fit, size: Array) -> Tally:
        return Tally(*(x[None] for x in score(target, fit, steps(len(fit.status)) < size)))

    return on_each_device(mesh, one_row, SHARED, SPLIT, SHARED)(target, fit, size)


def _on_host(tally: Tally, size: int, unit: np.ndarray) -> Tally:
    """The rows in 64 bits and in the user's units."""
    hits, statuses, terms, mean, scatter, squares, doubts = (np.asarray(x) for x in tally)
    if statuses.sum() != size:
        raise ValueError("solver returned a status that is not a Status")
    if terms.sum() != size:
        raise ValueError("solver returned a num_terms that is negative or exceeds its slots")
    counts = hits.astype(np.int64), statuses.astype(np.int64), terms.astype(np.int64)
    return Tally(
        *counts, mean * unit, scatter * unit**2, squares * unit**2, doubts.astype(np.int64)
    )
