"""The fits of a batch, one signal or window at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nhfs_jax import Status
from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch
from nhfs_jax.cli.fit.method import Method
from nhfs_jax.report.result import Result


@dataclass(frozen=True, eq=False)
class Results:
    batch: Batch
    method: Method
    fit: Any
    """A `Fit` that holds NumPy arrays."""
    errors: Any
    """Likewise, its `StandardErrors`."""

    @property
    def all_usable(self) -> bool:
        return bool(np.isin(self.fit.status, [Status.OK, Status.INCOMPLETE]).all())

    def __len__(self) -> int:
        return len(self.batch)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, k: int) -> Result:
        batch = self.batch
        return Result.of(
            self.fit,
            self.errors,
            k,
            name=batch.name(k),
            start=batch.start(k),
            span=batch.span,
            missing=int(batch.missing[k]),
            outliers=batch.outlier_times(k),
            band=None if self.method.harmonics else self.method.band,
            power_a_residual=self._power_a_residual if self.method.harmonics else None,
        )

    @property
    def _power_a_residual(self) -> float:
        """A real signal has the power of each coefficient at both signs of its index."""
        if not isinstance(self.batch, CoefficientBatch):
            return 1
        indices = self.batch.coefficients.indices
        return len(np.union1d(indices, -indices))

    def by_signal(self) -> Iterator[list[Result]]:
        """The windows of each signal."""
        firsts = np.flatnonzero(np.diff(self.batch.signals)) + 1
        return ([self[k] for k in fits] for fits in np.split(np.arange(len(self)), firsts))
