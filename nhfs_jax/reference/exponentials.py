"""Damped and complex terms from Fourier coefficients, by an AAA with complex weights.

On 0 ≤ x < 1 the term γ exp(2πi p x) has c_n = γ exp(πi (p − n)) sinc(p − n), which is a constant
over p − n. So the coefficients are rational in n, with a pole at each p.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

_ON_AXIS = 1e-7  # cycles within which the pole of a real signal is a pure decay


class Exponentials(NamedTuple):
    """Terms amplitude · exp((2πi frequency − decay) t + i phase), or their real parts."""

    amplitude: np.ndarray
    frequency: np.ndarray
    phase: np.ndarray
    decay: np.ndarray


def reconstruct_exponentials(
    values: Any, indices: Any, period: float, real: bool = True, tol: float = 1e-12
) -> Exponentials:
    """The terms of one signal, by rising frequency. Index 0 is left out, and with it the offset.

    Args:
        values, indices, period: exact coefficients. For a real signal, give no n with its −n.
        real: False for a complex signal.
        tol: the error at which the AAA stops, relative to the largest coefficient.
    """
    n, c = np.asarray(indices, float), np.asarray(values, complex)
    if n.ndim != 1 or n.shape != c.shape or not np.isfinite(c).all():
        raise ValueError("give one finite coefficient for each index")
    n, c = n[n != 0], c[n != 0]
    if real:
        n, c = np.r_[n, -n], np.r_[c, c.conj()]
    if len(np.unique(n)) < len(n):
        raise ValueError("indices must be distinct, and for a real signal so must their sizes")

    p = _poles(n, c, tol * np.abs(c).max(initial=0))
    columns = np.exp(1j * np.pi * (p - n[:, None])) * np.sinc(p - n[:, None])
    sizes = np.linalg.norm(columns, axis=0)
    gamma = np.linalg.lstsq(columns / sizes, c)[0] / sizes
    if real:
        p = np.where(np.abs(p.real) < _ON_AXIS, 1j * p.imag, p)
        p, gamma = p[p.real >= 0], np.where(p.real > 0, 2 * gamma, gamma.real)[p.real >= 0]
    order = np.lexsort((p.imag, p.real))
    p, gamma = p[order] / period, gamma[order]
    return Exponentials(np.abs(gamma), p.real, np.angle(gamma) % (2 * np.pi), 2 * np.pi * p.imag)


def _poles(n: np.ndarray, c: np.ndarray, tol: float) -> np.ndarray:
    """Those of a rational function of type (K − 1, K) within `tol` of the c_n."""
    support, errors = [int(np.argmax(np.abs(c)))], np.abs(c)
    if errors.max() <= tol:
        return np.zeros(0, complex)
    errors[support] = 0
    while 2 * len(support) < len(n):
        support.append(int(np.argmax(errors)))
        rest = np.delete(np.arange(len(n)), support)
        cauchy = 1 / (n[rest, None] - n[support])
        loewner = (c[rest, None] - c[support]) * cauchy
        allowed = scipy.linalg.null_space(c[None, support])  # the side condition Σ w c = 0
        w = allowed @ np.linalg.svd(loewner @ allowed)[2][-1].conj()
        errors = np.zeros(len(n))
        errors[rest] = np.abs(loewner @ w / (cauchy @ w))
        if errors.max() <= tol:
            arrowhead = np.diag(np.r_[0, n[support]]).astype(complex)
            arrowhead[0, 1:], arrowhead[1:, 0] = w, 1
            p = scipy.linalg.eigvals(arrowhead, np.diag(np.r_[0, np.ones(len(w))]))
            return p[np.argsort(np.abs(p))[:-2]]  # two are infinite
    raise ValueError("no rational function meets tol: give more coefficients, or raise tol")
