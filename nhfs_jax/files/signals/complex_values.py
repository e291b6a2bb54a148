"""Complex samples: from complex columns, or from pairs of real ones."""

from dataclasses import replace

import numpy as np

from nhfs_jax.files.errors import InputError, counted
from nhfs_jax.files.signals.parts import pair_by_name, part_named
from nhfs_jax.files.table import Column


def as_one_kind(signals: list[Column], in_pairs: bool, notes: list[str]) -> list[Column]:
    """The signals, all real or all complex."""
    real = [signal for signal in signals if not np.iscomplexobj(signal.values)]
    if in_pairs:
        if len(real) % 2:
            raise InputError(
                f"--complex pairs off real and imaginary parts, but the file has "
                f"{counted(len(real), 'real signal')}; choose the parts with --column"
            )
        pairs = dict(zip(real[::2], real[1::2], strict=True))
        if all(map(part_named, real)):
            pairs = {first: second for _, (first, second) in pair_by_name(real)}
        kept = [signal for signal in signals if signal not in pairs.values()]
        return [_joined(signal, pairs[signal]) if signal in pairs else signal for signal in kept]
    if len(real) == len(signals):
        return signals
    notes.append("the complex values were read as samples; for Fourier coefficients give --period")
    if not real:
        return signals
    notes.append(
        f"{real[0]} is real, but is fitted as complex like the rest; to fit it as a real signal, "
        "choose it with --column"
    )
    return [replace(signal, values=signal.values.astype(complex)) for signal in signals]


def _joined(real: Column, imaginary: Column) -> Column:
    values = real.values.astype(complex)
    values.imag = imaginary.values  # a product with 1j would turn an infinity into a missing value
    return Column(f"{real.name} + i {imaginary.name}", values)
