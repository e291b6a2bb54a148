"""A tone that wanders within a window may be fitted as several close terms. Put it together."""

import dataclasses
import math

import numpy as np

from nhfs_jax.model.doubts import Doubt
from nhfs_jax.report.result import Result, Term

_APART = 1.0  # cycles in a window; nearer terms make one peak
_PART = 0.1  # of the strongest term; a weaker one is a side band, which leaves that one whole
_TIMES = (np.arange(64) + 0.5) / 64


def with_whole_tones(window: Result) -> Result:
    """With one term in place of each group that stands for one tone."""
    if window.is_harmonic:
        return window
    groups: list[list[Term]] = []
    for tone in sorted(window.tones, key=lambda tone: tone.frequency):
        if tone.frequency_error == 0:  # the user knows it
            continue
        if not groups or (tone.frequency - groups[-1][-1].frequency) * window.span >= _APART:
            groups.append([])
        groups[-1].append(tone)
    split = [group for group in groups if len(group) > 1 and _is_split(group, window)]
    kept = [term for term in window.terms if not any(term in group for group in split)]
    return dataclasses.replace(window, terms=kept + [_as_one(x, window.span) for x in split])


def _is_split(group: list[Term], window: Result) -> bool:
    *_, second, first = sorted(tone.amplitude for tone in group)
    drifts = bool(window.doubts & (Doubt.DRIFT | Doubt.UNSTEADY))
    drifts |= not all(tone.is_determined for tone in group)
    return drifts and second >= _PART * first


def _as_one(group: list[Term], span: float) -> Term:
    """At the mean rate of their sum. Its errors say how far that sum is from one tone."""
    t = span * _TIMES
    rates = np.array([2j * math.pi * tone.frequency - tone.decay for tone in group])
    weights = np.array([tone.amplitude * np.exp(1j * tone.phase) for tone in group])
    parts = weights * np.exp(np.outer(t, rates))
    whole, is_damped = parts.sum(axis=1), bool(rates.real.any())
    rate = np.vdot(whole, parts @ rates) / np.vdot(whole, whole)
    decay = -rate.real if is_damped else 0.0
    wave = np.exp((1j * rate.imag - decay) * t)
    weight = np.vdot(wave, whole) / np.vdot(wave, wave)
    blur = float(np.linalg.norm(whole - weight * wave) / np.linalg.norm(weight * wave))
    rate_error = math.sqrt(12) * blur / span  # the slope of a phase that strays by so much
    return Term(
        group[0].kind,
        frequency=rate.imag / (2 * math.pi),
        amplitude=abs(weight),
        phase=float(np.angle(weight)) % (2 * math.pi),
        frequency_error=rate_error / (2 * math.pi),
        amplitude_error=blur * abs(weight),
        phase_error=blur,
        decay=decay,
        decay_error=rate_error * is_damped,
    )
