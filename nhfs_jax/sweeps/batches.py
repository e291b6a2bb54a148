"""Drawing, solving and scoring the batches of a sweep.

The cells take turns, trial by trial. So small cells share a batch, the time taken predicts the time
left, and one number says how far a sweep has come.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from ..backend.traced import Traced
from ..model.fit import Fit
from ..study import noise
from ..study.devices import (
    SHARED,
    SPLIT,
    in_turn,
    mesh_for,
    on_each_device,
    solving,
    spread_over,
    steps,
)
from ..study.digest import digest
from ..verbs.request import Request
from ..verbs.standard_errors import standard_errors
from . import moments
from .moments import Moments
from .plan import Plan
from .scores import built_in, users_program
from .trial import Tables, Trial, drawn


class Batch(NamedTuple):
    first: int  # among the trials of all cells
    size: int
    keeps: bool  # some process has trials that are to be kept

    def part(self, index: int, share: int) -> "Batch":
        """The `index`th run of `share` trials, which may be short or empty."""
        skipped = min(index * share, self.size)
        return Batch(self.first + skipped, min(share, self.size - skipped), self.keeps)


class Found(NamedTuple):
    sums: Moments  # with a first axis for the devices; the cells count on from each one's first
    lanes: Any  # of a device
    kept: Any  # each trial's scores, truth and fits, if the batch `keeps`


def tallies(plan: Plan, batches: Iterable[Batch], share: int) -> Iterator[Found]:
    mesh, cells = mesh_for(plan.solvers.values(), plan.data), plan.grid.cells
    lanes, tables = (
        -(-share // mesh.size),
        jax.device_put(plan.tables, jax.NamedSharding(mesh, SHARED)),
    )
    solvers = [solving(mesh, solver, plan.data) for solver in plan.solvers.values()]
    bounds, window = _bounds(plan, mesh), np.max(plan.data.window).astype(plan.dtype)
    programs: list[Traced | None] = []

    def draw(batch: Batch) -> tuple[Batch, Trial]:
        number, cell = divmod(batch.first, cells)
        words = np.array(divmod(number, 2**32), np.uint32)
        return batch, _draw(mesh, plan.draw, lanes, cells, tables, np.int32(cell), words)

    def run(batch: Batch, trial: Trial) -> tuple[Any, Any]:
        if not _all(trial.is_sound):
            cell = (batch.first + int(np.argmin(trial.is_sound))) % cells
            raise ValueError(
                f"truth gives values that are not finite at {plan.grid.cell_name(cell)}"
            )
        fits = [solve(trial.values) for solve in solvers]
        programs[:] = programs or [program_for(plan, fit) for fit in fits]
        deviations = {bound: bound(trial) for bound in dict.fromkeys(bounds)}
        settings = mesh, tuple(programs), tuple(plan.kinds), min(cells, lanes)
        own = trial._replace(values=None), fits, [deviations[bound] for bound in bounds]
        sums, scores = _score(*settings, own, window, np.int32(batch.size))
        return sums, (scores, trial.truth, fits) if batch.keeps else None

    for sums, kept in in_turn(mesh, draw, run, batches):
        yield Found(moments.on_host(*sums), lanes, jax.device_get(kept))


_all = jax.jit(jnp.all)


def program_for(plan: Plan, fit: Fit) -> Traced | None:
    """That of the user's scores, for one of such a batch of fits."""
    if plan.scores is None:
        return None
    like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x)[1:], jax.typeof(x).dtype), fit)
    program, kinds = users_program(plan.scores, like, plan.shapes.truth)
    if any(plan.kinds.get(name) != kind for name, kind in kinds.items()):
        raise ValueError("scores must give the same names and types for every solver's fit")
    return program


def _bounds(plan: Plan, mesh: Mesh) -> list[Callable[[Trial], Array]]:
    """For each solver, as far as a `functools.partial` shows its model. Like ones share theirs."""

    def bound(request: Request, trial: Trial) -> Array:
        large = jnp.expand_dims(trial.large, 1) if plan.data.batch_shape else trial.large
        options = {
            "shared": bool(plan.data.batch_shape),
            "offset": request.offset,
            "known": request.known,
        }
        data = plan.data.with_values(trial.values)
        return standard_errors(trial.truth, data, large, **options).frequency

    models: dict[str, Callable[[Trial], Array]] = {}
    return [
        models.setdefault(
            digest((x.offset, x.known)), spread_over(mesh, functools.partial(bound, x))
        )
        for x in map(Request.behind, plan.solvers.values())
    ]


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _draw(mesh: Mesh, program: Traced, lanes: int, cells: int, *where: Any) -> Trial:
    def draw(tables: Tables, cell: Array, number: Array) -> Trial:
        turns, own = jnp.divmod(cell + steps(lanes), np.int32(cells))
        return drawn(program, tables, own, noise.later(number, turns))

    return on_each_device(mesh, draw, SHARED, SHARED, SHARED)(*where)


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _score(mesh: Mesh, programs: tuple, names: tuple[str, ...], period: int, *arrays: Any) -> Any:
    """Each device's sums, and each trial's scores shaped (trials, scores, solvers)."""

    def score(own: Any, window: Array, size: Array) -> Any:
        trial, fits, deviations = own
        each = []
        for program, fit, deviation in zip(programs, fits, deviations, strict=True):
            found = built_in(trial, fit, deviation, window)
            if program is not None:
                found |= jax.vmap(program)(*jax.tree.leaves((fit, trial.truth)))
            each.append(jnp.stack([found[name].astype(window.dtype) for name in names]))
        scores = jnp.stack(each, axis=1)
        counted = jnp.where((steps(scores.shape[2]) < size)[None, None], scores, np.nan)
        sums = jax.tree.map(lambda x: x[None], moments.on_device(counted, period))
        return sums, jnp.moveaxis(scores, 2, 0)

    return on_each_device(mesh, score, SPLIT, SHARED, SHARED)(*arrays)
