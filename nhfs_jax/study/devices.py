"""Running a batch of trials on the devices of this process."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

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
from .plan import Solver, verb_digest

_AXIS = "trials"
SPLIT, SHARED = PartitionSpec(_AXIS), PartitionSpec()
# The most trials and the most values in a default batch, for a CPU core and for an accelerator.
# A core's trials nearly fill two pools of `estimate`, as each call has a cost of its own.
_CORE_LIMITS, _ACCELERATOR_LIMITS = (2**14, 2**21), (2**17, 2**24)


def default_share(length: int) -> int:
    """The trials that keep this process busy for a batch, within a fixed amount of memory."""
    workers, (trials, values) = jax.local_device_count(), _ACCELERATOR_LIMITS
    if jax.default_backend() == "cpu":
        workers, (trials, values) = usable_cores(), _CORE_LIMITS
    return workers * max(1, min(trials, values // length))


def mesh_for(solvers: Iterable[Solver], data: Data) -> Mesh:
    """All devices, or one if JAX cannot trace some solver."""
    devices = jax.local_devices()
    if len(devices) > 1 and not all(_is_traceable(solver, data) for solver in solvers):
        devices = devices[:1]
    return Mesh(np.array(devices), (_AXIS,))


def _is_traceable(solver: Solver, data: Data) -> bool:
    shape = jax.ShapeDtypeStruct((1, *data.values.shape), data.values.dtype)
    try:
        jax.eval_shape(lambda values: solver(data.with_values(values)), shape)
    except Exception:  # if the cause is a mistake, the real call will raise it again
        return False
    return True


def on_each_device(mesh: Mesh, function: Callable[..., Any], *specs: PartitionSpec) -> Any:
    # A user's loops may start from constants, which the check of varying axes rejects.
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=SPLIT, check_vma=False)


def steps(lanes: int) -> Array:
    """Where this device's trials stand in the batch."""
    return lax.axis_index(_AXIS) * lanes + jnp.arange(lanes, dtype=jnp.int32)


def spread_over(mesh: Mesh, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """On one device it is called as it is: a plain call uses every core, and may be any Python."""
    return function if mesh.size == 1 else jax.jit(on_each_device(mesh, function, SPLIT))


def solving(mesh: Mesh, solver: Solver, data: Data) -> Callable[[Array], Fit]:
    """From a batch of values to their fits."""
    work = Work.of(solver, data)
    return kept(_solving, mesh, work) if work.verb and mesh.size > 1 else _solving(mesh, work)


def in_turn(
    mesh: Mesh, draw: Callable[[Any], tuple], solve: Callable[..., Any], batches: Iterable[Any]
) -> Iterator[Any]:
    """`solve(*draw(batch))` for each.

    JAX dispatches without waiting, so the next noise is drawn beside the solver. An accelerator
    also gets its next batch before the host waits; on the CPU that would only delay the tally.
    """
    running = itertools.starmap(solve, ahead(map(draw, batches)))
    return running if mesh.devices[0].platform == "cpu" else ahead(running)


@dataclasses.dataclass(frozen=True)
class Work:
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
    def of(cls, solver: Solver, data: Data) -> "Work":
        leaves, structure = jax.tree.flatten(data)
        return cls(verb_digest(solver), forced_layout(), structure, digest(leaves), data, solver)


def _solving(mesh: Mesh, work: Work) -> Callable[[Array], Fit]:
    return spread_over(mesh, functools.partial(checked_fit, work.solver, work.data))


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
    if np.shape(fit.residual) == values.shape[:-1]:
        return fit
    unknown = np.full(
        values.shape[:-1], np.nan, np.finfo(values.dtype).dtype
    )  # a solver need not give one
    return dataclasses.replace(fit, residual=unknown)  # type: ignore[arg-type]
