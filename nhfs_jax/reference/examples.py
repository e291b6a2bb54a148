"""The four settings of the paper's numerical experiments (Section 7), as data."""

from dataclasses import dataclass
from math import sqrt


@dataclass(frozen=True)
class Setting:
    """A sum of cosines by rising frequency, the coefficients taken, and the printed results."""

    name: str
    amplitude: tuple[float, ...]
    frequency: tuple[float, ...]
    phase: tuple[float, ...]
    period: float
    indices: tuple[int, ...]
    frequency_error: float
    phase_error: float
    amplitude_error: float
    num_steps: int


_FIRST_SIGNAL = (
    (1.0, 1.0, 1.0, 2.0, 1.0, 1.0),
    (0.9, 0.92, 0.96, 1.0, 4.9, 5.0),
    (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
)
# The paper's formula for this signal omits the t after √2; its parameter vectors are right.
_SECOND_SIGNAL = (
    (1.0, 2.0, 1.0, 2.0, 3.0, 0.5),
    (sqrt(2), sqrt(3), 4.0, sqrt(21), sqrt(29), sqrt(89)),
    (0.2, 0.3, 0.2, 0.0, 0.7, 0.5),
)
_UP_TO_20, _UP_TO_40 = tuple(range(1, 21)), tuple(range(1, 41))

SETTINGS = (
    Setting("example 1, P=4, L=20", *_FIRST_SIGNAL, 4.0, _UP_TO_20, 5.3e-11, 8.5e-14, 4.4e-10, 6),
    Setting("example 1, P=4, L=40", *_FIRST_SIGNAL, 4.0, _UP_TO_40, 1.7e-11, 1.8e-10, 2.7e-11, 6),
    Setting("example 1, P=8, L=40", *_FIRST_SIGNAL, 8.0, _UP_TO_40, 9.9e-13, 5.3e-14, 4.3e-11, 6),
    Setting("example 2, P=1, L=40", *_SECOND_SIGNAL, 1.0, _UP_TO_40, 9.6e-13, 2.7e-12, 3.4e-12, 7),
)
