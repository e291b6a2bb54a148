"""Figures, for the library and the command alike."""
