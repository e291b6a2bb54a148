"""Fit one block of an array, piece by piece. Dask calls this on each chunk, in any process."""

import dataclasses
import math
import threading
from typing import Any

import jax
import numpy as np

from ..backend.cores import usable_cores
from ..backend.layout import Layout, layout_for
from ..backend.plans import FEW_SIGNALS
from ..verbs.estimate import estimate
from ..verbs.request import Request
from ..verbs.standard_errors import errors_of
from .times import Times
from .variables import Variables, blank, variables_of

_VALUES_FOR_A_CORE = 2**19  # in a piece: enough to keep it busy, and little beside a chunk
_VALUES_ON_ACCELERATOR = 2**24
# One call already fills the device, and two first calls would each compile.
_ONE_AT_A_TIME = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False)
class BlockFit:
    times: Times
    request: Request
    """Without the options named in `varying`, which come as arrays after the values."""
    varying: tuple[str, ...]
    has_errors: bool
    dtype: np.dtype
    x64: bool
    """The caller's setting, which no other thread or process inherits."""
    most_fits: int
    """In any block. A group of shared channels is one fit."""

    def blank(self, batch: tuple[int, ...]) -> Variables:
        """The variables of signals with no data."""
        return blank(batch, self.request.max_terms, self.dtype, self.has_errors)

    def __call__(self, values: np.ndarray, *options: np.ndarray) -> tuple[np.ndarray, ...]:
        """The time is on the last axis. Only a piece at a time is copied."""
        values, group = values[None], int(bool(self.request.shared))
        batch = values.shape[:-1]
        fits, channels = batch[: len(batch) - group], batch[len(batch) - group :]
        options = tuple(np.broadcast_to(x, (*batch, x.shape[-1])) for x in options)
        found, count = self.blank(batch), math.prod(fits)
        size = self._piece_size(math.prod(channels) * self.times.length)
        for first in range(0, count if values.size else 0, size):
            places = np.unravel_index(np.arange(first, min(first + size, count)), fits)
            with _ONE_AT_A_TIME, jax.enable_x64(self.x64):
                piece = self._piece(size, values[places], *(x[places] for x in options))
            for name, variable in piece.items():
                found[name][places] = variable
        return tuple(x[0] for x in found.values())

    def _piece_size(self, values: int) -> int:
        """The same in every block, so that all run one program."""
        is_cpu = layout_for(jax.local_devices()[0]) is Layout.CPU
        room = _VALUES_FOR_A_CORE * usable_cores() if is_cpu else _VALUES_ON_ACCELERATOR
        most = max(1, room // max(values, 1))
        return math.ceil(self.most_fits / math.ceil(self.most_fits / most))

    def _piece(self, size: int, values: np.ndarray, *options: np.ndarray) -> Variables:
        """Complete signals take the program without a mask, which is several times as fast."""
        values = self.times.placed(values.astype(self.dtype, copy=False))
        missing = np.isnan(values)
        is_empty = missing.all(axis=-1)
        missing[is_empty] = False  # as zeros they disturb no other channel
        values[is_empty] = 0
        has_gaps = missing.reshape(len(values), -1).any(axis=-1)
        has_data = ~is_empty.reshape(len(values), -1).all(axis=-1)
        found = self.blank(is_empty.shape)
        for rows, mask in (has_data & ~has_gaps, None), (has_gaps, ~missing):
            if count := int(rows.sum()):
                # A few signals with gaps should not cost a whole piece.
                least = max(FEW_SIGNALS + 1, 1 << (count - 1).bit_length())
                padded = size if mask is None else min(size, least)
                own = (
                    _padded(values, rows, padded),
                    None if mask is None else _padded(mask, rows, padded),
                )
                arrays = *own, *(_padded(x, rows, padded, "edge") for x in options)
                for name, variable in self._variables(*arrays).items():
                    found[name][rows] = variable[:count]
        for name, variable in self.blank(()).items():
            found[name][is_empty] = variable
        return found

    def request_with(self, *options: Any) -> Request:
        given = {
            x: y if x == "known" else y[..., 0] for x, y in zip(self.varying, options, strict=True)
        }
        return dataclasses.replace(self.request, **given)

    def _variables(self, values: Any, mask: Any, *options: Any) -> Variables:
        data, request, start = (
            self.times.data(values, mask),
            self.request_with(*options),
            self.times.start,
        )
        fit = estimate(data, **request.keywords(estimate))
        errors = errors_of(fit.signal, data, request, start=start) if self.has_errors else None
        return variables_of(jax.device_get(fit), jax.device_get(errors), start)


def _padded(array: np.ndarray, rows: np.ndarray, size: int, mode: Any = "constant") -> np.ndarray:
    """Those rows, and then by default zeros, which take no time to fit."""
    if len(array) == size and rows.all():
        return array
    return np.pad(array[rows], [(0, size - rows.sum())] + [(0, 0)] * (array.ndim - 1), mode)
