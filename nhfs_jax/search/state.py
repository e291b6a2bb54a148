"""Where the search of each lane stands."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..domains.domain import Domain
from ..domains.series import SeriesDomain
from ..least_squares import descent
from ..least_squares.descent import Descent
from .findings import Findings

_STEPS_FOR_A_TERM, _LEAST_STEPS = 36, 144  # then a search is most likely going round in circles
_STEPS_AFTER_HOPS = 150  # further ones, as each hop that succeeds starts the other moves anew
_STEPS_FOR_A_GUESS = 50

PEAKS, POLES = descent.STAGES, descent.STAGES + 1  # the stages after those of a descent
STAGES = POLES + 1


class Move(enum.IntFlag):
    GROW = enum.auto()
    DROP = enum.auto()
    RESTART = enum.auto()
    SETTLE = enum.auto()  # more steps for a best fit that has not converged
    FLIP = enum.auto()
    PIN = enum.auto()
    REST = enum.auto()
    POLISH = enum.auto()
    HOP = enum.auto()
    GUESS = enum.auto()


GROWING = Move.GROW | Move.GUESS


def moves_in(domain: Domain, masked: bool = False) -> Move:
    """Those that make sense for its terms."""
    moves = ~Move(0) if domain.stretch_length > 1 else ~Move.RESTART
    if domain.is_exponential:
        moves &= ~Move.REST
    if not isinstance(domain, SeriesDomain):
        moves &= ~Move.GUESS
    if not masked:
        moves &= ~Move.HOP
    return moves & ~(Move.FLIP | Move.PIN) if domain.is_complex else moves


def among(bits: Array, moves: Move) -> Array:
    return bits & int(moves) != 0


class Restarts(NamedTuple):
    """The modified AAA works its way up through the frequencies, a stretch at a time."""

    reached: Array  # the cycles below which it has looked
    repeats: Array  # how often it has begun anew, with another number of poles

    @staticmethod
    def before_any(repeats: Array, like: Array) -> "Restarts":
        return Restarts(reached=jnp.full_like(like, -jnp.inf), repeats=repeats)

    @property
    def begun(self) -> Array:
        return self.reached > -jnp.inf


class State(NamedTuple):
    stage: Array
    move: Array  # the one under way
    descent: Descent
    found: Findings
    tried: Array  # the moves that the best fit has had
    polishing: Array  # the terms are chosen, and descents now go all the way
    restarts: Restarts
    steps_made: Array  # other than those that polish or hop
    hops: Array | None  # the number of the next that the best fit is to have
    guesses: Array | None  # so far
    needed: Array | None  # the terms that the data surely hold, though each may not pay for itself

    @property
    def exhausted(self) -> Array:
        """Whether the search has used up its steps, and may have missed a better fit."""
        allowed = jnp.maximum(_STEPS_FOR_A_TERM * self.found.best.terms.size, _LEAST_STEPS)
        allowed += 0 if self.guesses is None else _STEPS_FOR_A_GUESS * self.guesses
        return self.steps_made >= allowed + (0 if self.hops is None else _STEPS_AFTER_HOPS)
