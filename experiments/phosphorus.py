"""The usual 11-peak ³¹P test signal of magnetic resonance spectroscopy."""

import numpy as np

import nhfs_jax as nhfs
from experiments.cases import Rng

LENGTH, STEP = 256, 1 / 3000
FREQUENCY = np.array([-86, -70, -54, 152, 168, 292, 308, 360, 440, 490, 530.0])
DECAY = np.array([*[50] * 7, 25, 285.7, 25, 200])
AMPLITUDE = np.array([75, 150, 75, *[150] * 5, 1400, 60, 500.0])


def truth() -> nhfs.Signal:
    return nhfs.Signal(AMPLITUDE, FREQUENCY, np.radians(135), nhfs.Kind.EXP, decay=DECAY)


def noisy(rng: Rng, count: int, noise: float) -> nhfs.Samples:
    real, imag = rng.normal(0, noise, (2, count, LENGTH))
    return nhfs.Samples(np.asarray(truth()(STEP * np.arange(LENGTH))) + real + 1j * imag, STEP)


def estimated(data: nhfs.Samples) -> np.ndarray:
    """The frequencies, for a fit that is told their number, as the peers are."""
    fit = nhfs.estimate(data, len(FREQUENCY), len(FREQUENCY), damped=True, offset=False)
    return np.asarray(fit.signal.frequency)


def bound(data: nhfs.Samples, noise: float) -> np.ndarray:
    return np.asarray(nhfs.standard_errors(truth(), data, noise, offset=False).frequency)
