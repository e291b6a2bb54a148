"""When can two tones be told apart in 64 samples? Our two verbs beside ESPRIT, each told the count.

python examples/threshold.py [TRIALS]
"""

import functools
import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import nhfs_jax as nhfs

jax.config.update("jax_enable_x64", True)


def two_tones(key: jax.Array, separation: jax.Array) -> nhfs.Signal:
    phase = jax.random.uniform(key, (2,), maxval=2 * np.pi)
    return nhfs.Signal(1.0, [12.3, 12.3 + separation], phase)


def esprit(data: nhfs.Samples) -> nhfs.Fit:
    """Forward and backward, in NumPy. Only its frequencies are scored."""
    rows = np.lib.stride_tricks.sliding_window_view(np.asarray(data.values), 32, axis=1)
    rows = np.concatenate([rows, rows[..., ::-1]], axis=1)
    space = np.linalg.eigh(rows.swapaxes(1, 2) @ rows)[1][..., -4:]
    poles = np.linalg.eigvals(np.linalg.pinv(space[:, :-1]) @ space[:, 1:])
    frequency = np.sort(np.angle(poles))[:, 2:] / (2 * np.pi * data.step)
    zeros = np.zeros(len(frequency), int)
    return nhfs.Fit(nhfs.Signal(1.0, frequency, 0.0), zeros + 2, zeros, zeros * np.nan)


solvers = {
    "estimate": functools.partial(nhfs.estimate, num_terms=2, offset=False),
    "reconstruct": functools.partial(nhfs.reconstruct, max_terms=2, offset=False),
    "ESPRIT": esprit,
}
grid = {"separation": [0.25, 0.5, 1.0], "snr": np.arange(-5, 41, 5)}  # in cycles, and in dB
trials = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
data = nhfs.Samples(np.zeros(64), step=1 / 64)
result = nhfs.sweep(jax.random.key(0), two_tones, data, grid, trials, solvers)

print("How much more often estimate resolves them than ESPRIT, by separation and SNR:")
print(result.difference("resolved", "estimate", "ESPRIT")[0].round(2))
figure = Figure(figsize=(9, 5.5), layout="constrained")
for name, row in zip(["resolved", "rmse"], figure.subplots(2, 3, sharey="row"), strict=True):
    result.plot(name, "snr", ax=row)
figure.savefig("threshold.png")
