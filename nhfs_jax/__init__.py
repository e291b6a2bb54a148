"""Recover sums of cosines from Fourier coefficients or samples."""

__version__ = "0.1.0"
