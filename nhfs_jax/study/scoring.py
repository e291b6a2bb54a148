"""Comparing a batch of fits with the truth, on the device. The trials are on the last axis."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..model.fit import Fit, Status
from ..model.signal import Signal
from ..model.weights import Kind, is_hyperbolic, is_kind
from .tally import Tally


class Target(NamedTuple):
    """The true terms and what counts as finding them."""

    signal: Signal  # with no empty slot
    tolerance: Any  # (terms,), of the frequency
    unit: Any  # (3, terms); errors in these units can be squared in float32


class _Terms(NamedTuple):
    """Each is shaped (slots, trials)."""

    amplitude: Array
    frequency: Array
    phase: Array
    kind: Array


def score(target: Target, fit: Fit, counted: Array) -> Tally:
    """The tally of the trials marked `counted`, with its errors in `target.unit`."""
    count, dtype = len(target.tolerance), target.unit.dtype
    true, found = _terms(target.signal, dtype), _terms(fit.signal, dtype)
    right_count = (jnp.sum(~is_kind(found.kind, Kind.EMPTY), 0) == count) & (fit.num_terms == count)
    paired = _partners(true, found, right_count)

    phase_error = paired.phase - true.phase
    turns = jnp.where(is_kind(true.kind, Kind.COS), jnp.round(phase_error / (2 * math.pi)), 0)
    errors = jnp.stack(
        [
            paired.amplitude - true.amplitude,
            paired.frequency - true.frequency,
            phase_error - 2 * math.pi * turns,
        ]
    )
    close = (paired.kind == true.kind) & (jnp.abs(errors[1]) <= target.tolerance[:, None])
    hit = counted & right_count & jnp.all(close, axis=0)
    errors /= target.unit[..., None]

    def total(x: Array, among: Array) -> Array:
        return jnp.sum(jnp.where(among[None, None], x, 0), axis=-1)

    def histogram(x: Array, size: int) -> Array:
        bins = jnp.arange(size, dtype=jnp.int32)[:, None]
        return jnp.sum((x.astype(jnp.int32)[None] == bins) & counted[None], axis=-1)

    hits = jnp.sum(hit)
    mean = total(errors, hit) / jnp.maximum(hits, 1).astype(dtype)
    return Tally(
        hits,
        histogram(fit.status, len(Status)),
        histogram(fit.num_terms, max(count, len(found.kind)) + 1),
        mean,
        total((errors - mean[..., None]) ** 2, hit),
        total(errors**2, counted),
    )


def _terms(signal: Signal, dtype: Any) -> _Terms:
    """One spelling for each term: no negative frequency, and no cosine of negative amplitude.

    A slot that is not finite counts as empty.
    """
    amplitude, frequency, phase = (
        jnp.atleast_2d(x).T.astype(dtype)
        for x in (signal.amplitude, signal.frequency, signal.phase)
    )
    kind = jnp.atleast_2d(signal.kind).T.astype(jnp.int32)
    phase = jnp.where(frequency < 0, -phase, phase)
    amplitude = jnp.where((frequency < 0) & is_kind(kind, Kind.SINH), -amplitude, amplitude)
    inverted = is_kind(kind, Kind.COS) & (amplitude < 0)
    terms = _Terms(
        jnp.where(inverted, -amplitude, amplitude),
        jnp.abs(frequency),
        jnp.where(inverted, phase + math.pi, phase),
        kind,
    )
    used = jnp.isfinite(amplitude) & jnp.isfinite(frequency) & jnp.isfinite(phase)
    return _Terms(*(jnp.where(used & ~is_kind(kind, Kind.EMPTY), x, 0) for x in terms))


def _ranks(terms: _Terms) -> Array:
    """Each slot's place in the standard order; a solver need not have sorted its terms."""
    group = jnp.where(is_kind(terms.kind, Kind.EMPTY), 2, is_hyperbolic(terms.kind).astype(int))
    slot = jnp.arange(len(group))[:, None]
    before: Any = False
    for x in (slot, terms.frequency, group):  # the last decides first
        before = (x[:, None] < x[None]) | ((x[:, None] == x[None]) & before)
    return jnp.sum(before, axis=0, dtype=jnp.int32)


def _partners(true: _Terms, found: _Terms, right_count: Array) -> _Terms:
    """The found term that stands for each true one, or an empty one if nothing was found.

    With the right count they pair off in order, so that no term serves twice. Otherwise each true
    term takes the nearest in frequency.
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
        nearer = usable & (distance < least)
        best = _Terms(*(jnp.where(nearer, new, old) for new, old in zip(term, best, strict=True)))
        least = jnp.where(nearer, distance, least)  # type: ignore[assignment]
    return best
