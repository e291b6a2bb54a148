"""A sweep's arguments, checked before any trial is run."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backend.traced import Traced
from ..model.arrays import is_traced, whole_number
from ..model.data import Data
from ..model.signal import Signal
from ..study.noise import NoiseFunction, gaussian, seed_of
from ..study.plan import Solver, check_functions, default_solver, slots_for, trial_count
from ..verbs.arguments import arrays_of
from ..verbs.request import Request
from .grid import Grid
from .moments import pairs_of
from .result import columns_for
from .scores import BUILT_IN, Scores, users_kinds
from .trial import Tables, Trial, program_for

_COPIES = 3  # of a result: itself, the one before it, and its file
_MOST_CELLS = 2**30


@dataclasses.dataclass(frozen=True)
class Plan:
    grid: Grid
    tables: Tables
    draw: Traced
    shapes: Trial  # of one
    data: Data  # with zeros for the values of one trial
    trials: int
    solvers: dict[str, Solver]
    scores: Scores | None
    kinds: dict[str, bool]  # whether each score is true or false
    keep: int
    noise_fn: NoiseFunction

    @staticmethod
    def checked(
        key: Any,
        truth: Any,
        data: Any,
        grid: Any,
        trials: Any,
        solvers: Any,
        scores: Any,
        keep: Any,
        noise_fn: Any,
    ) -> "Plan":
        if is_traced((key, data)):
            raise ValueError("sweep runs its own loop: call it outside jit, vmap and grad")
        dtype, grid = arrays_of(data)[1].window.dtype, Grid.checked(grid)
        if data.mask is not None and not np.any(data.mask):
            raise ValueError(
                "the mask of data hides every sample; it is True where one is observed"
            )
        if not callable(truth) or isinstance(truth, Signal):
            raise TypeError("truth must be a function truth(key, **axes) that returns a Signal")
        check_functions({"scores": scores, "noise_fn": noise_fn})
        tables, noise_fn = Tables.of(seed_of(key), grid, dtype), noise_fn or gaussian
        draw, shapes = program_for(truth, data, list(grid.axes), tables, noise_fn)
        data = data.with_values(np.zeros(shapes.values.shape, data.values.dtype))
        solvers, terms = _solvers(solvers, shapes), shapes.truth.amplitude.shape[-1]
        likely = [Request.behind(x).max_terms for x in solvers.values()]
        kinds = dict(BUILT_IN)
        if scores is not None:
            kinds |= users_kinds(
                scores, shapes.truth, [*likely, *range(slots_for(terms) + 1), terms]
            )
        columns = [
            "solver",
            *grid.axes,
            "trials",
            *(x for name in kinds for x in columns_for(name)),
        ]
        if twice := [x for x in columns if columns.count(x) > 1]:
            raise ValueError(
                f"an axis of grid or a score is named {twice[0]!r}, which the table needs"
            )
        trials, keep = trial_count(trials), whole_number("keep", keep, 0)
        plan = Plan(
            grid, tables, draw, shapes, data, trials, solvers, scores, kinds, keep, noise_fn
        )
        plan._check_size(sum(likely))
        return plan

    @property
    def dtype(self) -> np.dtype:
        return self.shapes.level.dtype

    @property
    def total(self) -> int:
        return self.grid.cells * self.trials

    def _check_size(self, slots: int) -> None:
        solvers, cells, truth = len(self.solvers), self.grid.cells, self.shapes.truth
        sums = 24 * len(self.kinds) * (solvers + len(pairs_of(solvers)))
        fits = 5 * (slots + truth.amplitude.shape[-1] + solvers) * math.prod(truth.offset.shape)
        each = 8 * len(self.kinds) * solvers + self.dtype.itemsize * fits
        for name, size in (("grid", sums), (f"keep={self.keep:,}", sums + self.keep * each)):
            if (needed := _COPIES * cells * size) > _memory() or cells > _MOST_CELLS:
                raise ValueError(
                    f"{name} would need {needed / 1e9:,.1f} GB for {cells:,} cells, but there are "
                    f"{_memory() / 1e9:,.1f} GB of memory"
                )
        if self.keep > self.trials:
            raise ValueError(f"keep={self.keep:,} must be at most trials={self.trials:,}")
        if self.total >= 2**63:
            raise ValueError(f"trials times the {cells:,} cells of grid must be below 2**63")


def _memory() -> float:
    if not hasattr(os, "sysconf"):
        return math.inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _solvers(solvers: Any, shapes: Trial) -> dict[str, Solver]:
    if solvers is None:
        *channels, terms = shapes.truth.amplitude.shape
        model = {"damped": shapes.truth.damped, "shared": bool(channels), "offset": True}
        return {"estimate": default_solver(terms, **model)}
    if not isinstance(solvers, Mapping) or not solvers:
        raise TypeError(f"solvers must be a dict of one or more named functions, not {solvers!r}")
    for name, solver in solvers.items():
        if not isinstance(name, str) or not callable(solver):
            raise TypeError(f"solvers needs names for functions, not {name!r} for {solver!r}")
    return dict(solvers)
