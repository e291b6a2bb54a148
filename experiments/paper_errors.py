"""Our errors on the paper's four settings, beside the ones that it prints."""

from collections.abc import Iterator

import jax

import nhfs_jax as nhfs
from experiments import cases
from experiments.report import table
from nhfs_jax.reference import SETTINGS


def rows() -> Iterator[tuple[str, ...]]:
    for setting in SETTINGS:
        data = cases.correctly_rounded(setting)
        ours = cases.parameter_errors(nhfs.refine(nhfs.reconstruct(data).signal, data), setting)
        printed = setting.frequency_error, setting.phase_error, setting.amplitude_error
        pairs = zip(ours, printed, strict=True)
        yield setting.name, *(f"{a:.1e} / {b:.1e}{' (loss)' * int(a > b)}" for a, b in pairs)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    table(["Setting", "Frequency: ours / paper", "Phase", "Amplitude"], rows())
