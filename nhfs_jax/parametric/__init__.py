"""Least squares for a model with any parameters."""
