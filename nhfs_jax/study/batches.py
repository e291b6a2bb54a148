"""Drawing, solving and scoring batches on the devices of this process."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from ..backend.cores import usable_cores
from ..backend.dispatch import ahead
from ..backend.layout import Layout, forced_layout
from ..backend.programs import kept
from ..model.data import Data
from ..model.fit import Fit
from .digest import digest
from .noise import NoiseFunction, address, noisy_values, program_for
from .plan import Plan, Solver, verb_digest
from .scoring import Target, score
from .tally import Tally

_AXIS = "trials"
_SPLIT, _SHARED = PartitionSpec(_AXIS), PartitionSpec()
# The most trials and the most values in a default batch, for a CPU core and for an accelerator.
# A core's trials nearly fill the pool of `estimate`, whose slowest signals cost the same in any.
_CORE_LIMITS, _ACCELERATOR_LIMITS = (2**13, 2**20), (2**17, 2**24)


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


def default_share(length: int) -> int:
    """The trials that keep this process busy for a batch, within a fixed amount of memory."""
    workers, (trials, values) = jax.local_device_count(), _ACCELERATOR_LIMITS
    if jax.default_backend() == "cpu":
        workers, (trials, values) = usable_cores(), _CORE_LIMITS
    return workers * max(1, min(trials, values // length))


def devices_for(plan: Plan) -> list[Any]:
    devices = jax.local_devices()
    return devices if len(devices) == 1 or plan.solver_is_traceable else devices[:1]


def tallies(plan: Plan, batches: Iterable[Batch], share: int) -> Iterator[Tally]:
    """The tally of each batch of at most `share` trials, with a row for each device."""
    devices = devices_for(plan)
    mesh, lanes = Mesh(np.array(devices), (_AXIS,)), -(-share // len(devices))
    clean, targets = np.asarray(plan.data.values), [plan.target(x) for x in plan.levels]
    add_noise = program_for(_drawing, plan.noise_fn, mesh, lanes)
    solve: Callable[[Array], Fit]
    if mesh.size == 1:  # a plain call uses every core, and lets the solver be any Python
        solve = functools.partial(checked_fit, plan.solver, plan.data)
    else:
        work = _Work.of(plan)
        solve = kept(_solving, mesh, work) if work.verb else _solving(mesh, work)

    def draw(batch: Batch) -> tuple[Batch, Array]:
        level = plan.levels[batch.level]
        where = plan.dtype.type(level), address(plan.seed, level, batch.first), np.int32(batch.size)
        return batch, add_noise(clean, plan.data.sigma, *where)

    def run(batch: Batch, values: Array) -> tuple[Batch, Tally]:
        return batch, _score(mesh, targets[batch.level], solve(values), np.int32(batch.size))

    # JAX dispatches without waiting, so the next noise is drawn beside the solver. An accelerator
    # also gets its next batch before the host waits; on the CPU that would only delay the tally.
    running = itertools.starmap(run, ahead(map(draw, batches)))
    for batch, tally in running if devices[0].platform == "cpu" else ahead(running):
        yield _on_host(tally, batch.size, plan.unit)


@dataclasses.dataclass(frozen=True)
class _Work:
    """A solver and the clean data, which gives it a concrete step and mask.

    If the solver is one of our verbs, equal works have the same program.
    """

    verb: str | None
    layout: Layout | None
    structure: Any
    content: str
    data: Data = dataclasses.field(compare=False)
    solver: Solver = dataclasses.field(compare=False)

    @classmethod
    def of(cls, plan: Plan) -> "_Work":
        leaves, structure = jax.tree.flatten(plan.data)
        verb = verb_digest(plan.solver)
        return cls(verb, forced_layout(), structure, digest(leaves), plan.data, plan.solver)


def _on_each_device(mesh: Mesh, function: Callable[..., Any], *specs: PartitionSpec) -> Any:
    # A user's loops may start from constants, which the check of varying axes rejects.
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)


def _steps(lanes: int) -> Array:
    """Where this device's trials stand in the batch."""
    return lax.axis_index(_AXIS) * lanes + jnp.arange(lanes, dtype=jnp.int32)


def _drawing(noise_fn: NoiseFunction, mesh: Mesh, lanes: int) -> Callable[..., Array]:
    def draw(clean: Array, sigma: Any, level: Array, first: Array, size: Array) -> Array:
        values = noisy_values(noise_fn, clean, level, first, _steps(lanes), sigma=sigma)
        wanted = jnp.expand_dims(_steps(lanes) < size, range(1, values.ndim))
        return jnp.where(wanted, values, 0)  # the verbs skip zeros

    return jax.jit(_on_each_device(mesh, draw, *[_SHARED] * 5))


def _solving(mesh: Mesh, work: _Work) -> Callable[[Array], Fit]:
    return jax.jit(_on_each_device(mesh, lambda x: checked_fit(work.solver, work.data, x), _SPLIT))


@functools.partial(jax.jit, static_argnums=0)
def _score(mesh: Mesh, target: Target, fit: Fit, size: Array) -> Tally:
    def one_row(target: Target, fit: Fit, size: Array) -> Tally:
        return Tally(*(x[None] for x in score(target, fit, _steps(len(fit.status)) < size)))

    return _on_each_device(mesh, one_row, _SHARED, _SPLIT, _SHARED)(target, fit, size)


def checked_fit(solver: Solver, clean: Data, values: Array) -> Fit:
    fit = solver(clean.with_values(values))
    if not isinstance(fit, Fit):
        raise TypeError(f"solver must return a Fit, not {type(fit).__name__}")
    shapes = {
        "signal": np.shape(fit.signal.amplitude)[:-1],
        "num_terms": np.shape(fit.num_terms),
        "status": np.shape(fit.status),
        "doubts": np.shape(fit.doubts),
    }
    for name, shape in shapes.items():
        if shape != values.shape[:-1]:
            raise ValueError(
                f"solver was given a batch of {len(values)} signals, but its {name} has the batch "
                f"shape {shape}. If it takes one signal at a time, pass jax.vmap(solver)"
            )
    return dataclasses.replace(fit, residual=None)  # type: ignore[arg-type]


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
