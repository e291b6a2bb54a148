"""Fit a ³¹P spectrum of the brain at 7 T, with its multiplets tied.

Usage: python phosphorus.py FILE

FILE is the example of pyAMARES: two columns with 1,024 complex samples at 10 kHz, the first 300 µs
after the pulse. That program gives phosphocreatine the amplitude 4.435 and the width 15.75 Hz.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs

jax.config.update("jax_enable_x64", True)

MHZ, DELAY = 120.0, 300e-6
SINGLET, DOUBLET, TRIPLET = {0: 1}, {-8: 0.5, 8: 0.5}, {-15: 0.25, 0: 0.5, 15: 0.25}  # Hz: share
COMPOUNDS = {  # the shift in ppm, and the lines
    "β-ATP": (-16.15, TRIPLET),
    "UDPG": (-9.72, SINGLET),
    "NAD": (-8.25, SINGLET),
    "α-ATP": (-7.49, DOUBLET),
    "γ-ATP": (-2.46, DOUBLET),
    "PCr": (0.0, SINGLET),
    "GPC": (2.95, SINGLET),
    "GPE": (3.5, SINGLET),
    "Pi": (4.82, SINGLET),
    "Pi, outside cells": (5.24, SINGLET),
    "PC": (6.24, SINGLET),
    "PE": (6.76, SINGLET),
}
LINES = [(k, *line) for k, (_, own) in enumerate(COMPOUNDS.values()) for line in own.items()]
owner, splitting, share = map(np.array, zip(*LINES, strict=True))


def spectrum(p: dict) -> nhfs.Signal:
    """The lines of a compound share its size and width, and all have one phase at the pulse."""
    frequency, decay = MHZ * p["ppm"][owner] + splitting, np.pi * p["width"][owner]
    amplitude = p["amplitude"][owner] * share * jnp.exp(-decay * DELAY)
    phase = p["phase"] + 2 * np.pi * frequency * DELAY
    return nhfs.Signal(amplitude, frequency, phase, nhfs.Kind.EXP, decay=decay)


ppm, each = np.array([x for x, _ in COMPOUNDS.values()]), np.ones(len(COMPOUNDS))
start = {"amplitude": each, "ppm": ppm, "width": 20 * each, "phase": 0.0}
lower = {"amplitude": 0, "ppm": ppm - 0.2, "width": 5, "phase": -np.inf}
upper = {"amplitude": np.inf, "ppm": ppm + 0.2, "width": 100, "phase": np.inf}

data = nhfs.Samples(np.loadtxt(sys.argv[1]) @ [1, 1j], step=1e-4)
result = nhfs.refine_model(spectrum, start, data, bounds=(lower, upper))
print(nhfs.Doubt(result.doubts).message)
for k, name in enumerate(COMPOUNDS):
    size, width = (
        f"{result.params[x][k]:.3f} ± {result.errors[x][k]:.3f}" for x in ("amplitude", "width")
    )
    print(f"{name:18} amplitude {size}, width {width} Hz")
