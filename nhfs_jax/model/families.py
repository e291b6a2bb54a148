"""Random signals for the demo, the tests and the experiments."""

import dataclasses
from typing import Any

import numpy as np

from .signal import Kind, Signal


@dataclasses.dataclass(frozen=True)
class Family:
    """Cosines with frequencies uniform in a range, at least `gap` apart, for a window of length 1.

    Amplitudes are uniform in [0.5, 2], and phases in [0, 2π).
    """

    terms: int
    lowest: float
    highest: float
    gap: float
    length: int = 40  # the indices are 1 to length, or there are so many samples
    fastest: float | None = None  # decays are uniform from 0 to this
    is_complex: bool = False

    @property
    def indices(self) -> np.ndarray:
        if self.is_complex:
            return np.arange(self.length) - self.length // 2
        return np.arange(1, self.length + 1)

    def draw(self, rng: np.random.Generator, count: int, dtype: type = np.float64) -> Signal:
        """A batch of `count` signals, each with its terms by rising frequency."""
        shape, gaps = (count, self.terms), self.gap * np.arange(self.terms)
        frequency = np.sort(rng.uniform(self.lowest, self.highest - gaps[-1], shape)) + gaps
        parts = rng.uniform(0.5, 2, shape), frequency, rng.uniform(0, 2 * np.pi, shape)
        decay: Any = (
            None if self.fastest is None else rng.uniform(0, self.fastest, shape).astype(dtype)
        )
        kind = Kind.EXP if self.is_complex else None
        terms: Any = np.array(parts, dtype)
        return Signal(terms[0], terms[1], terms[2], kind, decay=decay)


EXACT_SPREAD = Family(6, 0.5, 36, 1)
EXACT_CLUSTER = Family(6, 0.5, 8, 0.3)
EXACT_LARGE = Family(24, 0.5, 120, 1, length=128)
NOISY_SPREAD = Family(4, 1, 36, 1.5)
NOISY_CLUSTER = Family(4, 1, 7, 0.5)
SAMPLED = Family(4, 1, 60, 1.5, length=128)
SAMPLED_CLUSTER = Family(4, 1, 7, 0.5, length=128)
DAMPED = Family(4, 2, 60, 1.5, length=128, fastest=4)
DAMPED_COMPLEX = Family(4, -60, 60, 1.5, length=128, fastest=4, is_complex=True)
WEAK_CHANNELS = Family(3, 2, 60, 2, length=128)
UNEVEN = Family(3, 2, 400, 2, length=150)
LONG_RECORD = Family(30, 10, 35_000, 3, length=87_600)
