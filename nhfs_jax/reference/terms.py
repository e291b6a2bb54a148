"""The parameters of one term, from its partial fraction or its single Fourier coefficient."""

from typing import NamedTuple

import numpy as np

COS, COSH, SINH = 1, 2, 3


class Term(NamedTuple):
    """amplitude · cos(2π frequency t + phase), or the same with cosh or sinh."""

    amplitude: float
    frequency: float
    phase: float
    kind: int


def periodic_term(coefficient: complex, index: int, period: float) -> Term:
    """Invert c_n = γ/2 (cos b + i sin b), where n = aP (Section 5)."""
    # Sections 2.2 and 5 print cos b − i sin b.
    return _cosine(2 * coefficient, index / period)


def cosine_term(A: float, B: float, C: float, period: float) -> Term:
    """Invert the definitions of A, B and C > 0 (Section 2.3).

    With s = √C = aP, they say that A/s + iB = −γ/π sin(πs) exp(i(πs + b)). Solving this for
    γ exp(ib) replaces the paper's case split, which prints the wrong half-plane for b.
    """
    s = np.sqrt(C)
    angle = np.pi * (s - np.round(s))  # exp(−iπs) / sin(πs) has period 1 in s.
    return _cosine(-np.pi * (A / s + 1j * B) * np.exp(-1j * angle) / np.sin(angle), s / period)


def hyperbolic_term(A: float, B: float, C: float, period: float) -> Term:
    """Invert the definitions of A, B and C < 0 (Section 6).

    With s = √−C and θ = πs + b, a cosh term has (A/s, B) = γ/π sinh(πs) (cosh θ, sinh θ). The
    paper leaves out |A/s| < |B|, which is a sinh term: cosh θ and sinh θ change places. Between
    the two lies a pure exponential, whose phase is infinite.
    """
    s = np.sqrt(-C)
    kind, even, odd = (COSH, A / s, B) if abs(A / s) >= abs(B) else (SINH, B, A / s)
    with np.errstate(all="ignore"):
        ratio = np.divide(odd, even)
        # For γ > 0 this is +sign(B) arccosh(A / √(A² + C B²)); the paper prints −sign(B).
        theta = np.arctanh(ratio)
        amplitude = np.pi * even * np.sqrt(1 - ratio**2) / np.sinh(np.pi * s)
    return Term(amplitude, s / period, theta - np.pi * s, kind)


def _cosine(phasor: complex, frequency: float) -> Term:
    """Return the cosine with γ exp(ib) = phasor."""
    phase = float(np.angle(phasor)) % (2 * np.pi)
    # A tiny negative angle rounds up to 2π itself.
    return Term(abs(phasor), frequency, phase if phase < 2 * np.pi else 0.0, COS)
