"""Whether close terms only stand for one tone whose frequency or amplitude wanders.

Separate tones beat: the envelope of their sum swells and fades, and its phase swings. Undamped
terms that mimic a drifting or fading tone keep the envelope straight. Damped ones can build any
envelope, so they have two rivals: one tone whose complex exponent is a polynomial, and one with
their own envelope, short of its beats, whose phase is a polynomial of a degree less.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..backend.control import if_any, repeat
from ..backend.lanes import divide, pick, positions, stacked
from ..backend.workarounds import computed_once
from ..least_squares.group import Group
from ..least_squares.local_model import Solution
from ..numerics.pairs import Complex
from ..numerics.sums import argmax_rows, contract, count_along, max_along, min_along, sum_along
from ..numerics.trig import cos_sin_pi
from ..search.criterion import Criterion
from ..search.resolution import CLOSE

_REACH = 8  # cycles from the strongest of undamped terms
_CELLS = {False: 16, True: 32}  # of the window, by whether terms decay: two for each beat
_FOLDS = 8  # by which the slowest of the terms has fallen, where the last cell ends
# Prices of a term: a sum that bends by less does not show it. The rival of damped terms is freer.
_STRAIGHT = {False: 1.5, True: 1.0}
_LINKS, _MOST_CLUSTERS = (
    3,
    3,
)  # from the strongest of a cluster's terms; and of those that are tried
_HIGHEST_DEGREE = 6  # of the exponent, which gets one more than there are terms
_DIP = 0.5  # an envelope that falls below this share of its height on both sides is a beat


class _Polynomials(NamedTuple):
    """Orthonormal ones, by Stieltjes' recurrence."""

    weight: Float[Array, "cells lanes"]
    values: Float[Array, "degrees cells lanes"]

    @staticmethod
    def under(weight: Array, time: Array, degree: int) -> "_Polynomials":
        found, higher = [jnp.zeros_like(time)], jnp.ones_like(time)
        for _ in range(degree + 1):
            higher -= sum(sum_along(weight * higher * x)[None] * x for x in found[-2:])
            found.append(
                computed_once(divide(higher, jnp.sqrt(sum_along(weight * higher**2))[None]))
            )
            higher = time * found[-1]
        return _Polynomials(weight, computed_once(stacked(*found[1:])))

    def leave(self, y: Array, degree: Array | int) -> Array:
        """What the closest one of each lane's `degree` leaves of y."""
        shares = contract("dc,c->d", self.values, self.weight * y)
        shares = jnp.where(positions(shares) <= jnp.broadcast_to(degree, shares.shape), shares, 0)
        return y - contract("dc,d->c", self.values, shares)


class _Envelope(NamedTuple):
    """The sum of some terms in each channel, without the carrier."""

    time: Float[Array, "cells lanes"]
    value: Complex
    coverage: Float[Array, "cells lanes"]  # see `Domain.coverage`

    @staticmethod
    def of(group: Group, fit: Solution, members: Array, shift: Array) -> "_Envelope":
        domain, decay, cells = group.domain, fit.terms.decay, _CELLS[group.domain.damped]
        members, shift, decay = group.spread((members, shift, decay))
        step = jnp.full_like(shift[0], 1 / cells)
        if decay is not None:
            slowest = 2 * math.pi * min_along(jnp.where(members, decay, np.inf))
            step /= jnp.where(jnp.isfinite(slowest), jnp.maximum(slowest / _FOLDS, 1), 1)
        ends = np.arange(1, cells + 1, dtype=step.dtype)[:, None] * step[None] - 0.5
        time = computed_once(ends - step[None] / 2)
        wave = Complex(*cos_sin_pi(2 * shift[:, None] * time[None]))
        if decay is not None:
            rate = -math.pi * decay[:, None]
            wave = wave.scaled(jnp.exp(2 * rate * time[None] - jnp.abs(rate)))
        weights = jnp.where(members[:, None], group.unfold(fit.weights), 0)
        each = computed_once(wave).times(Complex(weights[:, :1], -weights[:, 1:]))
        coverage = jnp.diff(domain.coverage(group.channels.observed, ends), axis=0, prepend=0)
        return computed_once(_Envelope(time, Complex(*map(sum_along, each)), coverage))

    def bend_of_size(self) -> Array:
        """The misfit of a tone with this phase, whose amplitude is a straight line."""
        line = _Polynomials.under(self.coverage, self.time, 1)
        return sum_along(self.coverage * line.leave(jnp.sqrt(self.value.power()), 1) ** 2)

    def bend_of_phase(self, terms: Array) -> Array:
        """That of the better of the two rivals of so many damped terms."""
        real, imag = self.value
        turn = Complex(real[1:], imag[1:]).times(Complex(real[:-1], -imag[:-1]))
        steps = computed_once(jnp.pad(jnp.arctan2(turn.imag, turn.real), ((1, 0), (0, 0))))
        earlier = np.tri(len(steps), dtype=bool).T[..., None]
        phase = computed_once(sum_along(jnp.where(earlier, steps[:, None], 0)))
        size = computed_once(jnp.sqrt(self.value.power()))
        weight = computed_once(self.coverage * size**2)
        smooth = _Polynomials.under(weight, self.time, _HIGHEST_DEGREE)
        logs = jnp.log(jnp.where(size > 0, size, 1))
        exponent = smooth.leave(phase, terms + 1) ** 2 + smooth.leave(logs, terms + 1) ** 2

        seen = jnp.where(self.coverage > 0, size, 0)[:, None]
        before, after = (max_along(jnp.where(x, seen, 0)) for x in (earlier, earlier[::-1, ::-1]))
        dips = sum_along(
            self.coverage * jnp.maximum(_DIP * jnp.minimum(before, after) - size, 0) ** 2
        )
        # A slip of a whole turn, where the sum is faint, costs no more than the opposite phase.
        exponent, swing = (
            sum_along(weight * jnp.minimum(x, 4))
            for x in (exponent, smooth.leave(phase, terms) ** 2)
        )
        return jnp.minimum(exponent, swing + dips)


def drifts(criterion: Criterion, fit: Solution, misfits: Array) -> Array:
    """`misfits` are those of the channels."""
    group, terms, domain = criterion.group, fit.terms, criterion.group.domain
    tones = terms.tones
    close = tones & (fit.gaps < CLOSE) & ((terms.cycles > 1) | domain.is_complex)

    def try_one(_: Array | int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        untried, found = state
        strongest = argmax_rows(jnp.where(untried, fit.worth, -1))
        centre = pick(terms.cycles, strongest)
        shift = domain.wrapped(terms.cycles - centre[None])
        members = _linked(group, fit, strongest) if domain.damped else tones & (abs(shift) < _REACH)
        count, envelope = count_along(members), _Envelope.of(group, fit, members, shift)
        bend = (
            envelope.bend_of_phase(group.spread(count))
            if domain.damped
            else envelope.bend_of_size()
        )
        bend = group.summed(bend, group.weigh(misfits)[1])[None] / criterion.loudness_at(
            centre[None]
        )
        gain = criterion.badness(fit.misfit + bend[0]) - criterion.badness(fit.misfit)
        straight = (count > 1) & (gain < _STRAIGHT[domain.damped] * criterion.unit(terms.size))
        return untried & ~members, found | (straight & jnp.any(untried, axis=0))

    none = jnp.zeros_like(fit.collapsed)
    if domain.damped:
        return repeat(lambda x: jnp.any(x[0]), _MOST_CLUSTERS, try_one, (close, none))[1]
    close &= ~fit.collapsed[None]
    return if_any(close, lambda: try_one(0, (close, none))[1], none)


def _linked(group: Group, fit: Solution, first: Array) -> Array:
    """The tones that a chain of close ones joins to the slot `first`."""
    tones = fit.terms.tones
    links = computed_once((fit.terms.distances(group.domain) < CLOSE) & tones[None])
    members = positions(tones) == first[None]
    for _ in range(_LINKS):
        members = computed_once(members | jnp.any(links & members[:, None], axis=0))
    return members
