"""The whole method: both algorithms, then the periodic part and the constant (Section 5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nhfs_jax.reference.aaa import Step, barycentric, modified_aaa, modified_coefficients
from nhfs_jax.reference.poles import partial_fractions
from nhfs_jax.reference.terms import COS, cosine_term, hyperbolic_term, periodic_term


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The terms found: cosines by rising frequency, then hyperbolic terms likewise."""

    amplitude: np.ndarray
    frequency: np.ndarray
    phase: np.ndarray
    kind: np.ndarray
    """COS, COSH or SINH for each term."""
    offset: float
    """The constant; 0 unless index 0 was given."""
    converged: bool
    """Whether the iteration met `tol` and at most `max_terms` terms explain all the data."""
    steps: tuple[Step, ...]

    @property
    def num_terms(self) -> int:
        return len(self.kind)


def reconstruct(
    values: ArrayLike, indices: ArrayLike, period: float, max_terms: int = 8, tol: float = 1e-13
) -> Reconstruction:
    """Recover one signal from c_n = (1/P) ∫ f(t) exp(−2πi n t/P) dt over (0, P).

    K terms need 2K + 1 coefficients with distinct |n| > 0, or 2K + 2 if some are periodic.

    Args:
        values: the coefficients c_n. (Section 1 prints their exponent with a plus sign.)
        indices: their distinct integers n, in any order.
        period: the length P of the interval.
        max_terms: the most terms to look for; the iteration takes at most one step more.
        tol: the error at which to stop, relative to the largest modified coefficient.

    >>> fit = reconstruct([0, 1.5j, 0, 0], [1, 2, 3, 4], period=4.0)
    >>> fit.amplitude, fit.frequency, fit.phase / np.pi
    (array([3.]), array([0.5]), array([0.5]))
    """
    values, indices = np.asarray(values, dtype=complex), np.asarray(indices)
    _check(values, indices, period, max_terms, tol)
    c, n = _fold_to_positive_indices(values, indices)
    modified = modified_coefficients(c, n)
    size = np.abs(modified).max(initial=0.0) or 1.0
    # The paper does not say how small a "vanishing" weight or residue is. The second algorithm
    # loses digits, so the line is drawn well above tol.
    negligible = tol ** (2 / 3) * size

    steps = modified_aaa(modified, n, tol * size, max_support=max_terms + 2)
    last = steps[-1]
    kept = ~_vanishing_weights(last, modified, n, negligible)
    A, B, C = partial_fractions(
        last.support[kept], last.values[kept], last.weights[kept], negligible
    )
    terms = [
        (cosine_term if C_j > 0 else hyperbolic_term)(A_j, B_j, C_j, period)
        for A_j, B_j, C_j in zip(A, B, C, strict=True)
    ]

    # What the fractions leave at an index whose weight vanished is a periodic term.
    remainder = c - ((A + 1j * B * n[:, None]) / (n[:, None] ** 2.0 - C)).sum(axis=1)
    misfit = np.abs(modified_coefficients(remainder, n))
    periodic = np.isin(n, last.support[~kept]) & (misfit > negligible)
    terms += [periodic_term(remainder[k], n[k], period) for k in np.flatnonzero(periodic)]

    # The constant is the periodic term of index 0.
    offset = values[indices == 0][0].real + np.sum(A / C) if 0 in indices else 0.0

    terms.sort(key=lambda term: (term.kind != COS, term.frequency))
    amplitude, frequency, phase, kind = np.reshape(terms, (-1, 4)).T
    # Complex poles can meet tol too; dropping their imaginary parts then shows as misfit.
    converged = bool(
        last.error < tol * size
        and misfit[~periodic].max(initial=0.0) < np.sqrt(tol) * size
        and len(terms) <= max_terms
        and np.isfinite(terms).all()
    )
    return Reconstruction(
        amplitude, frequency, phase, kind.astype(int), float(offset), converged, steps
    )


def _vanishing_weights(
    step: Step, modified: np.ndarray, n: np.ndarray, negligible: float
) -> np.ndarray:
    """Mark the weights that r can lose and still fit the data outside the support.

    Their size alone is no guide: within a cluster the needed weights are tiny too.
    """
    rest = ~np.isin(n, step.support)

    def error_without(k: int) -> float:
        weights = np.where(step.support == k, 0, step.weights)
        r = barycentric(n[rest], step.support, step.values, weights)
        return np.abs(r - modified[rest]).max()

    vanishing = np.array([error_without(k) < negligible for k in step.support])
    vanishing[np.argmax(np.abs(step.weights))] = False
    return vanishing


def _fold_to_positive_indices(
    values: np.ndarray, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Use c_−n = conj(c_n) to return c_n and n for rising n > 0, averaging where both are given."""
    folded = np.where(indices < 0, values.conj(), values)
    n = np.unique(np.abs(indices[indices != 0])).astype(int)
    return np.array([folded[np.abs(indices) == k].mean() for k in n], dtype=complex), n


def _check(
    values: np.ndarray, indices: np.ndarray, period: float, max_terms: int, tol: float
) -> None:
    if values.ndim != 1 or values.shape != indices.shape:
        raise ValueError(
            f"give one signal with one index a value, not shapes {values.shape} and {indices.shape}"
        )
    if np.any(indices != np.round(indices)) or len(np.unique(indices)) < len(indices):
        raise ValueError("indices must be distinct integers")
    if not np.isfinite(values).all():
        raise ValueError("values must be finite")
    if not (0 < period < np.inf and max_terms > 0 and tol > 0):
        raise ValueError("period, max_terms and tol must be positive")
