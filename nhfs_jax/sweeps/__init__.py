"""Sweeps: several solvers on the same random trials, over a grid of signals and noise.

They run on the loop, the devices and the checkpoints of `study`.
"""
