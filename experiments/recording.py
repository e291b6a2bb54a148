"""Write the README's example recording, and fit it for the README's table and picture."""

import pathlib

import numpy as np

from experiments.report import IMAGES
from nhfs_jax.cli.main import main as command

RECORDING = pathlib.Path(__file__).parent.parent / "examples" / "recording.csv"
# Amplitude, frequency and phase. The first two are closer than one cycle in the record.
TONES = (1.0, 12.0, 0.4), (0.6, 12.8, 2.0), (0.15, 50.0, 5.0)


def main() -> None:
    t = np.arange(250) / 250
    x = 2 + sum(a * np.cos(2 * np.pi * f * t + phase) for a, f, phase in TONES)
    x += np.random.default_rng(0).normal(0, 0.1, t.shape)
    np.savetxt(RECORDING, np.c_[t, x], "%.3f", ",", header="time (s),voltage", comments="")
    command(["fit", str(RECORDING), "--plot", str(IMAGES / "fit.png")])


if __name__ == "__main__":
    main()
