"""Run a kernel over a chunk of signals, so that none waits for another.

The signals of a `Staged` kernel need different work, and different amounts of it. Their small
states lie in a pool, one row each. Each round takes the stage that most of them wait at, or have
waited at for long, and gathers those into full tiles.
"""

import abc
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .control import Index, loop, varying, while_loop
from .lanes import choose, positions
from .layout import tracing_for_cpu, tracing_fused
from .packing import Packing
from .workarounds import computed_once, opaque, running_count

Phase = Callable[[Any, Index], Any]  # of the last one's result, and the number of tiles

DONE = -1
_MOST_STAGES = 16
_SPARING_LANES = 16
_REDONE_LANES, _REDONE_TILES = 32, 128  # the fewest of the one, and the most of the other
_WORTH_A_WIDER_TILE = 2  # more signals than fill so many narrow ones
_AGEING = 4  # rounds of waiting, after which a stage's signals count twice


class Staged(abc.ABC):
    """A hashable kernel in steps. Its state has a field `stage`: a lane's next step, or `DONE`."""

    mostly_alike = False  # few signals need more steps than the rest
    urgency: ClassVar[Mapping[int, float]] = {}  # what a signal counts at a stage, if not 1

    @property
    def fusable(self) -> bool:
        """Whether it has a fused layout."""
        return False

    @property
    def opening(self) -> tuple[int, ...]:
        """In that layout, the stages with which most signals begin. A whole chunk takes them."""
        return ()

    @abc.abstractmethod
    def start(self, *arrays: Any) -> tuple[Any, Any]:
        """What stays fixed, and the first state."""

    @abc.abstractmethod
    def advance(self, stage: Array, filled: Index, fixed: Any, state: Any) -> Any:
        """One step of lanes that all wait at `stage`. Only the first `filled` ones matter."""

    @abc.abstractmethod
    def finish(self, fixed: Any, state: Any) -> Any:
        """The result."""

    def __call__(self, *arrays: Any) -> Any:
        """All steps on one tile, whose lanes take turns."""
        fixed, state = self.start(*arrays)

        def take_turn(turn: tuple[Any, Array]) -> tuple[Any, Array]:
            state, waited = turn
            if state.stage.size == 1:
                return self.advance(state.stage[0], 1, fixed, state), waited
            stage, waited = self.next_stage(state.stage, waited)
            return self.serve(stage, fixed, state), waited

        end = while_loop(lambda x: _any_waits(x[0].stage), take_turn, (state, _no_waits()))
        return self.finish(fixed, end[0])

    def serve(self, stage: Any, fixed: Any, state: Any) -> Any:
        """One step of those lanes of a tile that wait at `stage`."""
        advanced = self.advance(stage, state.stage.size, fixed, state)
        return choose(state.stage == stage, advanced, state)

    def next_stage(self, stages: Array, waited: Array) -> tuple[Array, Array]:
        """The stage to serve, and then the rounds that each has waited.

        By numbers alone, the last few signals would finish one after another, not side by side.
        """
        each, waiting = np.arange(_MOST_STAGES, dtype=np.int32), _waiting(stages)
        urgency = np.array([self.urgency.get(k, 1) for k in range(_MOST_STAGES)], np.float32)
        stage = lax.argmax(waiting * urgency * (_AGEING + waited), 0, np.int32)
        return stage, jnp.where((waiting > 0) & (each != stage), waited + 1, 0)


def _waiting(stages: Array) -> Array:
    """How many signals wait at each stage."""
    each = np.arange(_MOST_STAGES, dtype=np.int32)
    return jnp.sum(stages[None] == each[:, None], axis=1, dtype=np.float32)


def _no_waits() -> Array:
    return jnp.zeros(_MOST_STAGES, np.float32)


def _any_waits(stages: Array) -> Array:
    return jnp.any(stages != DONE)


def over_tiles(
    function: Callable[..., Any], lanes: int, rows: Any, tiles: Index, axis: int = 0
) -> Any:
    """`function` of the first `tiles` runs of `lanes` rows. One that would overhang moves back."""
    count = jax.tree.leaves(rows)[0].shape[axis]
    if count == lanes:
        return function(rows)
    function = jax.jit(function)

    def tile(index: Index) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * lanes, lanes, axis), rows)

    def run(index: Array, results: Any) -> Any:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, index * lanes, axis),
            results,
            function(tile(index)),
        )

    def blank(part: Any) -> Array:
        shape = list(part.shape)
        shape[axis] = count
        return jnp.zeros(shape, part.dtype)

    return loop(0, tiles, run, jax.tree.map(blank, function.eval_shape(tile(0))))


def sparingly(function: Callable[..., Any], filled: Index, *tiles: Any) -> Any:
    """A dear `function` that few signals need. A CPU skips most lanes after the `filled` ones."""
    if isinstance(filled, int) or not tracing_for_cpu():
        return function(*tiles)

    def of_run(run: Any) -> Any:
        return computed_once(function(*computed_once(run)))

    return over_tiles(of_run, _SPARING_LANES, tiles, -(-filled // _SPARING_LANES), -1)


def redone(lanes: Array, function: Callable[..., Any], tiles: tuple, results: Any) -> Any:
    """`results`, with those of `function(*tiles)` in a few `lanes`. Only they are worked on."""
    count = len(lanes)
    size, (queue, waiting) = min(count, max(_REDONE_LANES, count // _REDONE_TILES)), _queue(lanes)

    def redo(index: Array, results: Any) -> Any:
        members = lax.dynamic_slice_in_dim(queue, index * size, size)
        own = jax.tree.map(
            lambda x: jnp.asarray(x)[..., members] if np.shape(x)[-1:] == (count,) else x, tiles
        )
        return jax.tree.map(lambda x, new: x.at[..., members].set(new), results, function(*own))

    return loop(0, -(-waiting // size), redo, results)


def as_lanes(rows: Any) -> Any:
    return computed_once(jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), rows))


def as_rows(tile: Any) -> Any:
    return computed_once(
        jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), varying(computed_once(tile)))
    )


class _Pooled(NamedTuple):
    """A packing whose tables have a row for each signal."""

    packing: Packing

    def pack(self, tree: Any) -> Any:
        return as_rows(self.packing.pack(tree))

    def unpack(self, rows: Any) -> Any:
        return self.packing.unpack(as_lanes(rows))


def in_pool(kernel: Staged, wide: int, widths: tuple[int, ...]) -> list[Phase]:
    """Start the first `tiles` runs of `wide` rows, step them in tiles of `widths`, and finish.

    Each width but the last serves the fullest stage, for as long as the next is too narrow for it.
    On a CPU a round goes on while its stage has full tiles, which spares looking for them.
    """
    packings: list[_Pooled] = []

    def start(rows: Any) -> Any:
        fixed, state = kernel.start(*as_lanes(rows))
        for stage in kernel.opening if tracing_fused() else ():
            state = opaque(state)  # or XLA works out a blank one's next steps
            state = kernel.serve(np.int32(stage), fixed, state)
        packings[:] = _Pooled(Packing.of(fixed)), _Pooled(Packing.of(state))
        return packings[0].pack(fixed), packings[1].pack(state), varying(state.stage) - DONE

    def step_all(started: Any, _: Index) -> Any:
        fixed, states, stages = started
        pool = states, stages + DONE  # so that rows which were never started are done
        # `stages` comes back unused, as JAX warns of a donated array that no result can take.
        return fixed, _drained(kernel, fixed, pool, packings, widths), stages

    def finish(rows: Any) -> Any:
        fixed, state, _ = rows
        return as_rows(kernel.finish(packings[0].unpack(fixed), packings[1].unpack(state)))

    return [
        functools.partial(over_tiles, start, wide),
        step_all,
        functools.partial(over_tiles, finish, wide),
    ]


def _drained(
    kernel: Staged,
    fixed: Any,
    pool: tuple[Any, Array],
    packings: list[_Pooled],
    widths: tuple[int, ...],
) -> Any:
    """The states, once no row of the pool waits."""
    (of_fixed, of_state), drain = packings, tracing_for_cpu()

    def run_round(lanes: int, stage: Array, pool: tuple[Any, Array]) -> tuple[Any, Array]:
        queue, waiting = _queue(pool[1] == stage)

        def step(index: Index, pool: tuple[Any, Array]) -> tuple[Any, Array]:
            members = lax.dynamic_slice_in_dim(queue, index * lanes, lanes)
            given = jax.tree.map(
                lambda x: x.at[members].get(mode="promise_in_bounds", wrap_negative_indices=False),
                (fixed, pool[0]),
            )
            given = computed_once(given)
            filled = jnp.minimum(waiting, lanes)
            tile = of_fixed.unpack(given[0]), of_state.unpack(given[1])
            state = kernel.advance(stage, filled, *tile)
            members = jnp.where(positions(members) < filled, members, len(queue))
            return jax.tree.map(
                lambda x, new: x.at[members].set(new, mode="drop", wrap_negative_indices=False),
                pool,
                (of_state.pack(state), state.stage),
            )

        return loop(0, jnp.maximum(waiting // lanes, 1), step, pool) if drain else step(0, pool)

    def thinned(lanes: int, narrower: int, pool: tuple[Any, Array]) -> tuple[Any, Array]:
        return while_loop(
            lambda pool: jnp.max(_waiting(pool[1])) > _WORTH_A_WIDER_TILE * narrower,
            lambda pool: run_round(lanes, lax.argmax(_waiting(pool[1]), 0, np.int32), pool),
            pool,
        )

    def take_turn(turn: tuple[tuple[Any, Array], Array]) -> tuple[tuple[Any, Array], Array]:
        pool, waited = turn
        stage, waited = kernel.next_stage(pool[1], waited)
        return run_round(widths[-1], stage, pool), waited

    for lanes, narrower in itertools.pairwise(widths):
        pool = thinned(lanes, narrower, pool)
    (states, _), _ = while_loop(lambda x: _any_waits(x[0][1]), take_turn, (pool, _no_waits()))
    return states


def _queue(waits: Array) -> tuple[Array, Array]:
    """The rows that wait, and their number. Copies of the first fill up a tile."""
    row, place = lax.iota(np.int32, len(waits)), running_count(waits)
    first = jnp.full_like(row, lax.argmax(waits, 0, np.int32))
    return first.at[jnp.where(waits, place - 1, len(row))].set(row, mode="drop"), place[-1]
