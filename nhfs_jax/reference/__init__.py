"""The published method in plain NumPy, for one signal, to be read beside the paper.

The paper is Petz, Plonka and Derevianko, "Exact Reconstruction of Sparse Non-Harmonic Signals
from Fourier Coefficients". Section numbers and one-letter names here are the paper's, and a
comment marks each misprint that is corrected. No numerics are shared with the JAX code, so each
checks the other.
"""

from nhfs_jax.reference.aaa import Step, modified_aaa, modified_coefficients
from nhfs_jax.reference.examples import SETTINGS, Setting
from nhfs_jax.reference.exponentials import Exponentials, reconstruct_exponentials
from nhfs_jax.reference.poles import partial_fractions
from nhfs_jax.reference.reconstruction import Reconstruction, reconstruct
from nhfs_jax.reference.terms import COS, COSH, SINH

__all__ = [
    "COS",
    "COSH",
    "SETTINGS",
    "SINH",
    "Exponentials",
    "Reconstruction",
    "Setting",
    "Step",
    "modified_aaa",
    "modified_coefficients",
    "partial_fractions",
    "reconstruct",
    "reconstruct_exponentials",
]
