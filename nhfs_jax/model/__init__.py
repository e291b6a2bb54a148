"""Signals, data and results, and the basis that each kind of data is fitted in."""
