"""Least squares for given terms: projection, descent and the derivative rule."""
