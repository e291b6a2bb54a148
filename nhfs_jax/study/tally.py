"""Counts and moments that can be merged in any grouping."""

from typing import Any, NamedTuple

import numpy as np

from ..model.doubts import Doubt
from ..model.fit import Status


class Tally(NamedTuple):
    """What some trials found.

    Errors are shaped (..., parameters, *channels, terms): amplitude, frequency, phase, and the
    decay of a damped signal.
    """

    hits: Any
    status_counts: Any  # (..., statuses)
    term_counts: Any  # (..., most terms + 1)
    hit_mean: Any
    hit_scatter: Any  # Σ (error - mean)² over the hits
    all_squares: Any  # Σ error² over all trials; no term cancels, and an infinity stays one
    doubt_counts: Any  # (..., doubts)

    @classmethod
    def empty(
        cls, levels: int, terms: int, channels: tuple[int, ...] = (), damped: bool = False
    ) -> "Tally":
        shapes = (levels,), (levels, len(Status)), (levels, terms + 1), (levels, len(Doubt))
        hits, statuses, counts, doubts = (np.zeros(shape, np.int64) for shape in shapes)
        mean, scatter, squares = np.zeros((3, levels, 3 + damped, *channels, terms))
        return cls(hits, statuses, counts, mean, scatter, squares, doubts)

    @property
    def trials(self) -> Any:
        return self.status_counts.sum(axis=-1)

    def row(self, index: int) -> "Tally":
        return Tally(*(field[index] for field in self))

    def adding(self, level: int, part: "Tally") -> "Tally":
        """A copy with `part` merged into one level, by the update of Chan, Golub and LeVeque."""
        # Only the solver's first result shows how many slots it has.
        new_columns = max(0, len(part.term_counts) - self.term_counts.shape[1])
        merged = Tally(*(field.copy() for field in self))
        if new_columns:
            merged = merged._replace(
                term_counts=np.pad(self.term_counts, ((0, 0), (0, new_columns)))
            )
        merged.hits[level] += part.hits
        merged.status_counts[level] += part.status_counts
        merged.doubt_counts[level] += part.doubt_counts
        merged.term_counts[level, : len(part.term_counts)] += part.term_counts
        merged.all_squares[level] += part.all_squares
        if part.hits:
            share, shift = part.hits / merged.hits[level], part.hit_mean - self.hit_mean[level]
            merged.hit_mean[level] += share * shift
            merged.hit_scatter[level] += part.hit_scatter + share * self.hits[level] * shift**2
        return merged
