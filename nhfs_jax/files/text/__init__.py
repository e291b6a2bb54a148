"""Delimited text: bytes, then lines, then the cells of a table, then numbers and dates."""
