"""A whole Levenberg-Marquardt descent with variable projection, for one signal to a thread.

A step is one pass over the data. In each block, the functions B, their derivatives B′ and the data
y are reduced to a triangle:

                    R₁₁  R₁₂  z₁          the weights are a = R₁₁⁻¹ z₁,
    (B  B′  y)  =  Q     R₂₂  z₂          the misfit is |z₂|² + ρ²,
                              ρ           and the step δ solves R₂₂ diag(a) δ ≈ z₂.

Nothing is squared, so close terms keep their digits in float32 too. The rules for a step and for
the end are those of `least_squares.descent`.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.damping import Damping, retreat
from ..numerics.stopping import GAUSS_NEWTON_STEPS, is_hopeless, is_merged, is_stalled
from . import triangle
from .bundles import bundle
from .columns import Columns
from .thread import (
    Number,
    Reader,
    blank,
    choose,
    dot,
    largest,
    loop,
    smallest,
    sqrt,
    where,
    while_any,
)
from .triangle import ROWS_AT_ONCE, Triangle

MOST_TURNS = 16


class Slots(NamedTuple):
    """What the kernel needs of the terms. An empty slot holds zeros."""

    place: Any
    lowest: Any  # a term that is at either of its bounds stays there
    highest: Any
    even: Any  # 1 if that function takes part
    odd: Any


class Limits(NamedTuple):
    """The rows of the kernel's `limits`."""

    max_steps: Any
    patience: Any  # as a share of the misfit
    goal: Any  # only a descent that gets below it goes all the way to the optimum
    rounding: Any  # the misfit that rounding alone leaves
    nyquist: Any


class _State(NamedTuple):
    trial: list[Number]
    best: list[Number]
    misfit: Number  # at `best`
    before: Number  # the misfit one step earlier
    damping: Damping
    steps: Number  # less those that only polish
    running: Number  # 1 or 0


@dataclasses.dataclass(frozen=True)
class Descend:
    """Gives the number of steps, the last two misfits, and the places."""

    columns: type[Columns]
    rows: int  # in each block, padded to a multiple of `ROWS_AT_ONCE`
    terms: int
    has_offset: bool
    longest_step: float  # in cycles, as is the next
    merging: float

    @property
    def outputs(self) -> int:
        return 3 + self.terms

    def __call__(
        self, target: Reader, terms: Reader, limits: Reader, table: Reader
    ) -> list[Number]:
        """`terms` has a run of slots for each field of `Slots`. `table` has a run of rows for the
        abscissa, then two each, one a block, for the scale and for the constant.
        """
        zero, limit = blank(terms), Limits(*map(limits, range(len(Limits._fields))))
        eps = float(np.finfo(zero.dtype).eps)

        def slots() -> Slots:
            """Read anew for each use, which spares the registers."""
            rows = [terms(k) for k in range(len(Slots._fields) * self.terms)]
            return Slots(*(rows[k : k + self.terms] for k in range(0, len(rows), self.terms)))

        def turn(state: _State) -> _State:
            misfit, r = self._linearised(state.trial, slots, target, table)
            fall, right = state.misfit - misfit, [row[-1] for row in r[:-1]]
            gain, slack = dot(right, right), 2 * sqrt(misfit * limit.rounding) + limit.rounding
            level = state.damping.after((fall + slack) * 0.5, where)
            step, damping = _damped_step(r, where(level < eps**0.5, zero, level))

            settled = gain <= limit.patience * misfit
            pace = where(state.steps >= GAUSS_NEWTON_STEPS, fall, zero + np.inf)
            ends = is_hopeless(misfit, gain, pace, limit.goal)
            ends |= is_stalled(pace, limit.patience * misfit)
            ends |= is_merged(_least_gap(state.trial) < self.merging, misfit, state.misfit)
            # Once it has settled, only a descent that has reached its goal goes on.
            ends = where(settled, misfit - limit.goal, where(ends, zero + 1, zero)) > 0
            ends |= gain <= limit.rounding + eps**0.7 * misfit

            moved = [
                where(_is_free(s, low, high), self._moved(s, x, low, high, limit.nyquist), s)
                for s, x, low, high in zip(state.trial, step, *slots()[1:3], strict=True)
            ]
            steps, running = state.steps + 1, where(ends, zero, state.running)
            steps = where(settled & (state.steps > 0), state.steps, steps)
            onward = _State(moved, state.trial, misfit, state.misfit, damping, steps, running)
            back = state._replace(
                trial=list(map(retreat, state.best, state.trial)),
                damping=state.damping.retreated(damping.level),
                steps=state.steps + 1,
                running=where(state.misfit < np.inf, state.running, zero),
            )
            return choose(going(state), choose(fall + slack >= 0, onward, back), state)

        def going(state: _State) -> Number:
            return (state.running > 0) & (state.steps < limit.max_steps)

        start, far = slots().place, zero + np.inf
        state = _State(start, start, far, far, Damping(zero, zero, zero), zero, zero + 1)
        state = while_any(going, MOST_TURNS, turn, state)
        return [state.steps, state.misfit, state.before, *state.best]

    def _moved(
        self, place: Number, step: Number, lowest: Number, highest: Number, nyquist: Number
    ) -> Number:
        """No term jumps far, or nears an edge fast."""
        zero, edge = 0 * place, 0.25 * place
        step = smallest(largest(step, zero - self.longest_step), zero + self.longest_step)
        lowest = where(place > 0, largest(lowest, edge), lowest)
        highest = smallest(highest, where(place > 0, edge + 0.75 * nyquist, edge))
        return smallest(largest(place + step, lowest), highest)

    def _linearised(
        self, places: list[Number], slots: Callable[[], Slots], target: Reader, table: Reader
    ) -> tuple[Number, Triangle]:
        """The misfit, and the R of the Jacobian with the residual beside it."""
        zero, rows, first = 0 * places[0], self.rows, self.terms + self.has_offset

        def add_block(block: Any, state: tuple) -> tuple:
            def add_rows(turn: Any, state: tuple) -> tuple:
                (r, carry), new = state, []
                for i in (ROWS_AT_ONCE * turn + k for k in range(ROWS_AT_ONCE)):
                    at = block * rows + i
                    functions, slopes, carry = columns.row(table(i), table(rows + at), carry)
                    constant = [zero + table(3 * rows + at)] if self.has_offset else []
                    new.append(bundle(*constant, functions, slopes, target(at)))
                return triangle.with_rows(r, new), carry

            is_odd, misfit, jacobian = state
            live = choose(is_odd > 0, slots().odd, slots().even)
            columns = self.columns(places, live, is_odd > 0, table, rows)
            start = triangle.empty(first + self.terms + 1, zero), columns.carry
            r = loop(rows // ROWS_AT_ONCE, add_rows, start)[0]
            weights = triangle.least_squares(r, first)[self.has_offset :]
            free = map(_is_free, places, *slots()[1:3])
            factors = bundle(*(where(x, a, zero) for x, a in zip(free, weights, strict=True)))
            lower = [
                bundle(*[zero] * j, row[:-1] * factors[j:], row[-1])
                for j, row in enumerate(r[first:-1])
            ]
            left = [row[-1] for row in r[first:]]
            return is_odd + 1, dot(left, left, misfit), triangle.with_rows(jacobian, lower)

        return loop(2, add_block, (zero, zero, triangle.empty(self.terms + 1, zero)))[1:]


def _damped_step(r: Triangle, level: Number) -> tuple[list[Number], Damping]:
    """The step that solves (RᵀR + λ diag RᵀR) δ = Rᵀz, where z is the last column."""
    count, zero = len(r) - 1, 0 * r[0][0]
    columns = [[r[i][j - i] for i in range(j + 1)] for j in range(count)]
    scale = [dot(column, column) for column in columns]
    rows = [
        bundle(*[zero] * j, sqrt(level * x), *[zero] * (count - j)) for j, x in enumerate(scale)
    ]
    step = triangle.least_squares(triangle.with_rows(r, rows), count)
    slope = dot([dot(column, [row[-1] for row in r]) for column in columns], step)
    length = dot(scale, [x * x for x in step])
    stiffness = where(length > 0, slope / length, zero)
    return step, Damping(level, (slope + level * length) * 0.5, stiffness)


def _is_free(place: Number, lowest: Number, highest: Number) -> Number:
    return (place > lowest) & (place < highest)


def _least_gap(places: list[Number]) -> Number:
    far, pairs = 0 * places[0] + np.inf, itertools.combinations(places, 2)
    return smallest(far, *(where((s != 0) & (t != 0), abs(s - t), far) for s, t in pairs))
