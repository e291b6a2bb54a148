"""What MATLAB and HDF5 files are read into: a tree of named arrays, not all of them data."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nhfs_jax.files import limits

Path = tuple[str, ...]


@dataclass(eq=False)
class Variable:
    path: Path
    """The groups or structs around it, then its own name."""
    name: str
    """The path as the format spells it."""
    values: np.ndarray
    """Numbers, with no axis of length 1."""
    unit: str = ""
    notes: list[str] = field(default_factory=list)
    """To be shown if the variable is used."""

    @cached_property
    def fingerprint(self) -> int:
        """The same for copies."""
        return hash((self.values.tobytes(), self.unit))


@dataclass(eq=False)
class Workspace:
    is_matlab: bool
    series: list[Variable] = field(default_factory=list)
    scalars: list[Variable] = field(default_factory=list)
    attributes: list[Variable] = field(default_factory=list)
    """Scalars that describe a group or an array, and stand below it in the tree."""
    skipped: dict[str, list[str]] = field(default_factory=dict)
    """Names by reason."""
    num_values: int = 0
    num_entries: int = 0

    def name_of(self, path: Path) -> str:
        return ("." if self.is_matlab else "/").join(path)

    def reserve(self, num_values: int) -> None:
        """Count one more entry against the limits."""
        self.num_entries += 1
        self.num_values += num_values
        limits.check_limit(self.num_entries, limits.MAX_COLUMNS, "arrays")
        limits.check_limit(self.num_values, limits.MAX_VALUES, "values")

    def add(self, path: Path, values: np.ndarray) -> Variable:
        variable = Variable(path, self.name_of(path), values.squeeze())
        (self.series if values.size > 1 else self.scalars).append(variable)
        return variable

    def skip(self, path: Path, reason: str = "not an array of numbers") -> None:
        self.skipped.setdefault(reason, []).append(self.name_of(path))
