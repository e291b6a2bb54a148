"""The paper's second algorithm: from the barycentric form to partial fractions (Section 3.4)."""

import numpy as np
import scipy.linalg


def partial_fractions(
    support: np.ndarray, values: np.ndarray, weights: np.ndarray, negligible: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the real A, B and C of r(z) = Σ_j (A_j + i B_j) / (z − C_j), by rising C.

    Args:
        support, values, weights: a step of `modified_aaa`, without its vanishing weights.
        negligible: a fraction that stays below this on the support is a Froissart doublet, and
            is removed as in the paper's second example.
    """
    z = support**2.0
    C = _zeros_of_denominator(z, weights)

    # A doublet's pole may lie anywhere in the plane, so the poles stay complex until it is gone.
    contributions = np.abs(_residues(z, values, C) / (z[:, None] - C)).max(axis=0, initial=0.0)
    C = np.sort(C[contributions > negligible].real)

    x = _residues(z, values, C)
    return x.real, x.imag, C


def _zeros_of_denominator(z: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Step 1: the finite eigenvalues of the arrowhead pencil."""
    arrowhead = np.diag(np.r_[0, z]).astype(complex)
    arrowhead[0, 1:] = w
    arrowhead[1:, 0] = 1
    eigenvalues = scipy.linalg.eigvals(arrowhead, np.diag(np.r_[0, np.ones(len(z))]))
    # Two are infinite, though rounding may leave them merely huge.
    C = eigenvalues[np.argsort(np.abs(eigenvalues))[:-2]]
    # A pole exactly on a support point is a vanishing weight, not a fraction.
    return C[np.isfinite(C) & ~np.isin(C.real, z)]


def _residues(z: np.ndarray, values: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Step 2: solve V x = c̃_S for x = A + i B."""
    V = 1 / (z[:, None] - C)
    # A pole beside a support point makes its column huge, which would hide the others.
    sizes = np.linalg.norm(V, axis=0)
    return np.linalg.lstsq(V / sizes, values)[0] / sizes
