"""Fits as people read them, for the library and the command alike: numbers, units and tables."""
