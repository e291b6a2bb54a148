"""At what noise is a weak tone lost?

python examples/noise_study.py [TRIALS]
"""

import sys

import jax
import numpy as np

import nhfs_jax as nhfs

jax.config.update("jax_enable_x64", True)
trials = int(sys.argv[1]) if len(sys.argv) > 1 else 5000

signal = nhfs.Signal(amplitude=[1.0, 0.2], frequency=[7.3, 19.1], phase=[0.4, 2.0])
clean = nhfs.Samples(signal(0.01 * np.arange(128)), step=0.01)

# A term is kept once it removes a χ² of about 23. This one removes 64 · (0.2 / noise)².
levels = np.geomspace(0.15, 0.6, 7)
study = nhfs.monte_carlo(jax.random.key(0), signal, clean, levels, trials)

print(study)
print("The weak tone's error over its bound:")
print(np.round(study.rmse.frequency[:, 1] / study.bound.frequency[:, 1], 2))
study.plot().savefig("threshold.png")
