"""Sums, factorisations, roots and sines, in each lane of a tile."""
