"""Comparing a batch of fits with the truth, on the device. The trials are on the last axis."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model.doubts import Doubt
from ..model.fit import Fit, Status, doubts_of, status_of
from ..model.signal import Signal
from ..model.weights import Kind, is_hyperbolic, is_kind
from .tally import Tally

_HIT_DEVIATIONS = 5


def hit_tolerance(xp: Any, frequency: Any, deviation: Any, level: Any) -> Any:
    """For the `deviation` under noise as large as the data, and a `level` in units of that.

    Below rounding, a smaller level asks for no more digits.
    """
    eps = float(np.finfo(frequency.dtype).eps)
    deviation = deviation * xp.maximum(level, eps**0.75)
    return xp.maximum(_HIT_DEVIATIONS * deviation, 4 * eps * xp.abs(frequency))


class Target(NamedTuple):
    """The true terms and what counts as finding them."""

    signal: Signal  # with no empty slot; its channels, if any, share their terms
    tolerance: Any  # (*channels, terms), of the frequency
    unit: Any  # (parameters, *channels, terms); errors in these units can be squared in float32


class _Terms(NamedTuple):
    """Each is shaped (slots, trials)."""

    amplitude: Array
    frequency: Array
    phase: Array
    decay: Array
    kind: Array

    @property
    def used(self) -> Array:
        return ~is_kind(self.kind, Kind.EMPTY)


class Pairing(NamedTuple):
    """One channel's terms. The truth may be the same in all trials, and may have empty slots."""

    true: _Terms
    found: _Terms
    partners: _Terms  # slot for slot with the true ones
    right_count: Array

    @staticmethod
    def of(truth: Signal, fit: Fit, dtype: Any) -> "Pairing":
        true, found = _terms(truth, dtype), _terms(fit.signal, dtype)
        count, own = (jnp.sum(x.used, 0, dtype=jnp.int32) for x in (true, found))
        right_count = (own == count) & (fit.num_terms.astype(jnp.int32) == count)
        return Pairing(true, found, _partners(true, found, right_count), right_count)

    def is_hit(self, tolerance: Array) -> Array:
        true, paired = self.true, self.partners
        close = (paired.kind == true.kind) & (
            jnp.abs(paired.frequency - true.frequency) <= tolerance
        )
        return self.right_count & jnp.all(close | ~true.used, axis=0)


def _compared(target: Target, fit: Fit) -> tuple[Array, Array]:
    """One channel's errors in `target.unit`, and the trials that it counts as hits."""
    true, _, paired, _ = pairing = Pairing.of(target.signal, fit, target.unit.dtype)
    amplitude, frequency, phase, decay = (a - b for a, b in zip(paired[:4], true[:4], strict=True))
    phase -= 2 * math.pi * jnp.where(is_hyperbolic(true.kind), 0, jnp.round(phase / (2 * math.pi)))
    errors = jnp.stack([amplitude, frequency, phase, decay][: len(target.unit)])
    return errors / target.unit[..., None], pairing.is_hit(target.tolerance[:, None])


def score(target: Target, fit: Fit, counted: Array) -> Tally:
    """The tally of the trials marked `counted`, with its errors in `target.unit`."""
    count, slots, dtype = target.unit.shape[-1], fit.signal.amplitude.shape[-1], target.unit.dtype
    if target.unit.ndim == 2:
        (errors, hit), status, num_terms = _compared(target, fit), fit.status, fit.num_terms
    else:
        errors, hit = jax.vmap(_compared, (Target(0, 0, 1), 1), (1, 0))(target, fit)  # type: ignore[arg-type]
        hit, status, num_terms = hit.all(axis=0), fit.status.max(axis=1), fit.num_terms.max(axis=1)
    hit &= counted

    def total(x: Array, among: Array) -> Array:
        return jnp.sum(jnp.where(jnp.broadcast_to(among, x.shape), x, 0), axis=-1)

    def histogram(x: Array, size: int) -> Array:
        bins = jnp.arange(size, dtype=jnp.int32)[:, None]
        return jnp.sum((x.astype(jnp.int32)[None] == bins) & counted[None], axis=-1)

    doubts = fit.doubts.astype(jnp.int32).reshape(len(status), -1)
    own = fit.status.astype(jnp.int32).reshape(doubts.shape)
    # A solver may have replaced the status of a verb's fit, and left the doubts as they were.
    doubts = jnp.where(status_of(doubts) == own, doubts, doubts_of(own))
    raised = jnp.any(doubts[None] & np.array(list(Doubt), np.int32)[:, None, None] != 0, axis=2)
    hits = jnp.sum(hit)
    mean = total(errors, hit) / jnp.maximum(hits, 1).astype(dtype)
    return Tally(
        hits,
        histogram(status, len(Status)),
        histogram(num_terms, max(count, slots) + 1),
        mean,
        total((errors - mean[..., None]) ** 2, hit),
        total(errors**2, counted),
        jnp.sum(raised & counted[None], axis=-1),
    )


def _terms(signal: Signal, dtype: Any) -> _Terms:
    """One spelling for each term: no negative frequency or amplitude that it can do without.

    A slot that is not finite counts as empty.
    """
    amplitude, frequency, phase, decay = (
        jnp.atleast_2d(x).T.astype(dtype)
        for x in (signal.amplitude, signal.frequency, signal.phase, signal.decay)
    )
    kind = jnp.atleast_2d(signal.kind).T.astype(jnp.int32)
    mirrored = (frequency < 0) & ~is_kind(kind, Kind.EXP)
    phase = jnp.where(mirrored, -phase, phase)
    amplitude = jnp.where(mirrored & is_kind(kind, Kind.SINH), -amplitude, amplitude)
    inverted = ~is_hyperbolic(kind) & (amplitude < 0)
    terms = _Terms(
        jnp.where(inverted, -amplitude, amplitude),
        jnp.where(mirrored, -frequency, frequency),
        jnp.where(inverted, phase + math.pi, phase),
        decay,
        kind,
    )
    used = jnp.all(jnp.isfinite(jnp.stack(terms[:4])), axis=0)
    return _Terms(*(jnp.where(used & ~is_kind(kind, Kind.EMPTY), x, 0) for x in terms))


def _ranks(terms: _Terms) -> Array:
    """Each slot's place in the standard order; a solver need not have sorted its terms."""
    group = jnp.where(is_kind(terms.kind, Kind.EMPTY), 2, is_hyperbolic(terms.kind).astype(int))
    slot = jnp.arange(len(group))[:, None]
    before: Any = False
    for x in (slot, terms.decay, terms.frequency, group):  # the last decides first
        before = (x[:, None] < x[None]) | ((x[:, None] == x[None]) & before)
    return jnp.sum(before, axis=0, dtype=jnp.int32)


def _partners(true: _Terms, found: _Terms, right_count: Array) -> _Terms:
    """The found term that stands for each true one, or an empty one if nothing was found.

    With the right count they pair off in order, so that no term serves twice. Otherwise each true
    term takes the nearest in frequency and decay.
    """
    ranks, true_ranks = _ranks(found), _ranks(true)
    shape = len(true.kind), len(right_count)
    best, least = _Terms(*(jnp.zeros(shape, x.dtype) for x in found)), jnp.inf
    for slot in range(len(found.kind)):
        term = _Terms(*(x[slot, None] for x in found))
        usable = jnp.where(
            right_count[None], ranks[slot, None] == true_ranks, ~is_kind(term.kind, Kind.EMPTY)
        )
        distance = jnp.abs(term.frequency - true.frequency)
        distance += jnp.abs(term.decay - true.decay) / (2 * math.pi)
        nearer = usable & (distance < least)
        best = _Terms(*(jnp.where(nearer, new, old) for new, old in zip(term, best, strict=True)))
        least = jnp.where(nearer, distance, least)  # type: ignore[assignment]
    return best
