"""The paper's first algorithm: rational approximation by the modified AAA (Section 3)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg


@dataclass(frozen=True, eq=False)
class Step:
    """The rational function r after one iteration step."""

    support: np.ndarray
    """S: the indices n at which r(n²) interpolates, in the order they were chosen."""
    values: np.ndarray
    """The modified coefficients at S."""
    weights: np.ndarray
    """w: complex, of unit norm, with Σ w_k values_k = 0."""
    error: float
    """The largest |r(n²) − c̃_n| over the indices outside S."""


def modified_coefficients(values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return c̃_n = Re c_n + i Im c_n / n, a rational function of n² (Section 2.3)."""
    # Section 1 prints this without the i.
    return values.real + 1j * values.imag / indices


def modified_aaa(
    modified: np.ndarray, indices: np.ndarray, tol: float, max_support: int
) -> tuple[Step, ...]:
    """Approximate c̃_n by r(n²) of type (m − 2, m − 1), for m = 2, 3, ... support points.

    Args:
        modified: the modified coefficients c̃_n, at least three.
        indices: their distinct positive indices Γ.
        tol: the absolute error below which the iteration stops.
        max_support: the paper's mmax. One index always stays outside S to measure the error.

    Returns:
        Every step taken. The last is the algorithm's output.
    """
    if len(indices) < 3 or max_support < 2:
        raise ValueError("the modified AAA needs at least 3 coefficients and 2 support points")
    chosen = list(np.argsort(-np.abs(modified), kind="stable")[:2])
    steps = []
    while len(chosen) <= min(max_support, len(indices) - 1):
        rest = np.delete(np.arange(len(indices)), chosen)
        S, c_S = indices[chosen], modified[chosen]
        Gamma, c = indices[rest], modified[rest]

        # For m = 2 the side condition alone fixes w; the general rule then gives the printed
        # weights (−c̃_2, c̃_1) up to a factor of modulus 1.
        loewner = (c[:, None] - c_S) * cauchy(Gamma, S)
        w = _weights(loewner, c_S)

        errors = np.abs(barycentric(Gamma, S, c_S, w) - c)
        errors[np.isnan(errors)] = np.inf
        steps.append(Step(S, c_S, w, float(errors.max())))
        if errors.max() < tol:
            break
        chosen.append(rest[np.argmax(errors)])
    return tuple(steps)


def cauchy(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the matrix 1 / (n² − k²) for n in `rows` and k in `columns`."""
    return 1 / (rows[:, None] ** 2.0 - columns**2.0)


def barycentric(n: np.ndarray, S: np.ndarray, c_S: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return r(n²) = p / q at indices n outside S; it is not finite where q vanishes."""
    C = cauchy(n, S)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (C @ (w * c_S)) / (C @ w)


def _weights(loewner: np.ndarray, c_S: np.ndarray) -> np.ndarray:
    """Combine the two smallest right singular vectors so that wᵀ c̃_S = 0 (Section 3.3)."""
    conjugate_vectors = np.linalg.svd(loewner, full_matrices=len(loewner) < len(c_S))[2]
    v_2, v_1 = conjugate_vectors[-2:].conj()
    w = (v_2 @ c_S) * v_1 - (v_1 @ c_S) * v_2
    if not w.any():  # Both vectors meet the side condition already.
        return v_1
    # Section 3.3 prints squares in this norm, where it needs squared moduli.
    return w / scipy.linalg.norm(w)  # Unlike NumPy's norm, this one cannot overflow.
