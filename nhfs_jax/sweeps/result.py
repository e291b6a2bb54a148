"""`Sweep`: what a sweep found."""

import base64
import dataclasses
import math
import os
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..conveniences import ATTACHED
from ..files import InputError, write_atomically
from ..model.fit import Fit
from ..model.signal import Signal
from ..study import storage
from ..study.intervals import about_mean, wilson
from .moments import Moments, pairs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 60


def columns_for(score: str) -> tuple[str, ...]:
    return score, f"{score}_low", f"{score}_high", f"{score}_left_out"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The scores of each solver in each cell, as NumPy arrays.

    Attributes:
        grid: the values of each axis, in order.
        solvers: their names, in the order of the first axis of each figure.
        is_boolean: for each score's name, whether it is true or false.
        trials: the number asked for in each cell.
        keep: the number of those that are kept.
        done: the trials that have been run, in all cells together.
        sums: the running sums from which the other figures follow.
        records: the scores, truths and fits that are kept, in the order in which they were run.
        identity: in a checkpoint, a text that identifies each argument.
    """

    grid: dict[str, np.ndarray]
    solvers: tuple[str, ...]
    is_boolean: dict[str, bool]
    trials: int
    keep: int
    done: int
    sums: Moments
    records: Any
    identity: tuple[tuple[str, str], ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(map(len, self.grid.values()))

    @property
    def completed(self) -> np.ndarray:
        """The trials run in each cell; fewer than `trials` only in an unfinished sweep."""
        rounds, more = divmod(self.done, cells := math.prod(self.shape))
        return (rounds + (np.arange(cells) < more)).reshape(self.shape)

    @property
    def mean(self) -> dict[str, np.ndarray]:
        """Of each score's finite values, shaped (solvers, *axes)."""
        return {name: self._of(name).mean for name in self.is_boolean}

    @property
    def interval(self) -> dict[str, np.ndarray]:
        """At 95%, shaped (solvers, *axes, 2): Wilson's, or from the standard error of a number."""

        def interval(own: Moments, is_boolean: bool) -> np.ndarray:
            if is_boolean:
                return wilson(np.rint(own.mean * own.finite), own.finite)
            return about_mean(own.mean, own.scatter, own.finite)

        return {name: interval(self._of(name), kind) for name, kind in self.is_boolean.items()}

    @property
    def left_out(self) -> dict[str, np.ndarray]:
        """The trials in which each score was not finite, shaped (solvers, *axes)."""
        return {name: self.completed - self._of(name).finite for name in self.is_boolean}

    def difference(self, name: str, first: str, second: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean of one solver's score less another's in the same trials, and its 95% interval.

        They are shaped (*axes) and (*axes, 2). The interval comes from the standard error.
        """
        one, other = (_place("solver", x, self.solvers) for x in (first, second))
        if one == other:
            raise ValueError(f"a difference needs two solvers, not {first!r} twice")
        pair = pairs_of(len(self.solvers)).index((min(one, other), max(one, other)))
        own = self._of(name, len(self.solvers) + pair)
        mean = own.mean if one < other else -own.mean
        return mean, about_mean(mean, own.scatter, own.finite)

    @property
    def kept(self) -> dict[str, np.ndarray]:
        """Each score in the first `keep` trials, shaped (solvers, *axes, keep)."""
        if self.records is None:
            scores = np.full(
                (self.keep * math.prod(self.shape), *self.sums.mean.shape[:1], len(self.solvers)),
                np.nan,
            )
        else:
            scores = self.records[0]
        each = zip(
            self.is_boolean.items(),
            np.moveaxis(self._by_cell(scores), (-2, -1), (0, 1)),
            strict=True,
        )
        return {name: x == 1 if is_boolean else x for (name, is_boolean), x in each}

    @property
    def fits(self) -> dict[str, Fit]:
        """Each solver's `Fit` of those trials, if there are any, with the batch (*axes, keep)."""
        fits = [] if self.records is None else jax.tree.map(self._by_cell, self.records[2])
        return dict(zip(self.solvers, fits, strict=False))

    @property
    def truths(self) -> Signal | None:
        """Their true signals, likewise."""
        return self.records and jax.tree.map(self._by_cell, self.records[1])

    def _by_cell(self, rows: np.ndarray) -> np.ndarray:
        return np.moveaxis(
            rows.reshape(self.keep, *self.shape, *rows.shape[1:]), 0, len(self.shape)
        )

    def _of(self, name: str, series: int | None = None) -> Moments:
        index = _place("score", name, list(self.is_boolean)), slice(len(self.solvers))
        own = (x[index if series is None else (index[0], series)] for x in self.sums)
        count, mean, scatter = (x.reshape(*x.shape[:-1], *self.shape) for x in own)
        if self.is_boolean[name]:  # a count, whatever the batches' rounding
            mean = np.rint(mean * count) / np.maximum(count, 1)
        return Moments(count, np.where(count > 0, mean, np.nan), scatter)

    def table(self) -> dict[str, np.ndarray]:
        """Named columns with a row for each solver and cell, for `pandas.DataFrame`."""
        labels = np.meshgrid(np.array(self.solvers), *self.grid.values(), indexing="ij")
        columns = dict(zip(["solver", *self.grid], labels, strict=True))
        columns["trials"] = np.broadcast_to(self.completed, labels[0].shape)
        figures = self.mean, self.interval, self.left_out
        for name in self.is_boolean:
            mean, interval, left_out = (x[name] for x in figures)
            own = mean, interval[..., 0], interval[..., 1], left_out
            columns |= dict(zip(columns_for(name), own, strict=True))
        return {name: x.flatten() for name, x in columns.items()}

    def plot(self, name: str, x: str, ax: Any = None) -> "Figure":
        """A score against the axis `x`, with a line and its 95% band for each solver.

        Args:
            name: a score, or "rmse" for the root of `squared_error`. Both of those get the bound.
            x: an axis. Each value of the further ones gets a panel.
            ax: matplotlib's `Axes` to draw on, one for each panel.

        Raises:
            ImportError: if matplotlib is not installed.
        """
        _place("score", name, [*self.is_boolean, "rmse"])
        _place("axis", x, list(self.grid))
        return ATTACHED["Sweep.plot"](self, [name], x, ax)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table()`."""
        write_atomically(path, storage.as_csv(self.table()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep as JSON, with every digit. A failure leaves an older file as it was."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Sweep":
        """Read a saved sweep or a checkpoint."""
        return cls.from_bytes(storage.read(path), f"'{os.fspath(path)}'")

    def to_bytes(self) -> bytes:
        fields = {
            "grid": [[name, _packed(x)] for name, x in self.grid.items()],
            "solvers": list(self.solvers),
            "scores": [list(x) for x in self.is_boolean.items()],
            **{name: getattr(self, name) for name in ("trials", "keep", "done")},
            "sums": {name: _packed(x) for name, x in self.sums._asdict().items()},
            "identity": dict(self.identity),
        }
        if self.records is not None:
            scores, truth, fits = self.records
            fits = [vars(fit) | {"signal": _fields(fit.signal)} for fit in fits]
            kept = {"scores": scores, "truth": _fields(truth), "fits": fits}
            fields["kept"] = jax.tree.map(_packed, kept)
        return storage.encode(fields, "sweep")

    @classmethod
    def from_bytes(cls, content: bytes, name: str = "the sweep") -> "Sweep":
        fields, records = storage.decode(content, name, "sweep"), None
        try:
            fields = jax.tree.map(_unpacked, fields, is_leaf=_is_packed)
            if kept := fields.get("kept"):
                fits = [
                    Fit(**x | {"signal": Signal.unchecked(**x["signal"])}) for x in kept["fits"]
                ]
                records = kept["scores"], Signal.unchecked(**kept["truth"]), fits
            return cls(
                dict(fields["grid"]),
                tuple(fields["solvers"]),
                dict(fields["scores"]),
                **{name: fields[name] for name in ("trials", "keep", "done")},
                sums=Moments(**fields["sums"]),
                records=records,
                identity=tuple(sorted(fields["identity"].items())),
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{name} is damaged: {error!r}") from None

    def __repr__(self) -> str:
        axes = dict(zip(self.grid, self.shape, strict=True))
        return f"Sweep(solvers={list(self.solvers)}, axes={axes}, trials={self.trials})"

    def __str__(self) -> str:
        """The means, with a line for each solver and cell. A long table is abridged."""
        table = self.table()
        names = ["solver", *self.grid, "trials", *self.is_boolean]
        names += [x for name in self.is_boolean if table[x := columns_for(name)[-1]].any()]
        cells = [
            [
                name,
                *(
                    f"{x:.4g}" if isinstance(x, float) else str(x)
                    for x in table[name][:_MOST_LINES].tolist()
                ),
            ]
            for name in names
        ]
        columns = [[x.rjust(max(map(len, column))) for x in column] for column in cells]
        hidden = len(table["solver"]) - _MOST_LINES
        more = [f"... {hidden:,} more; table() has all"] * (hidden > 0)
        return "\n".join([*map("  ".join, zip(*columns, strict=True)), *more])


def _place(what: str, name: str, names: Any) -> int:
    if name not in names:
        raise ValueError(f"there is no {what} {name!r}, only {', '.join(map(repr, names))}")
    return names.index(name)


def _fields(signal: Signal) -> dict[str, Any]:
    return {name.lstrip("_"): x for name, x in vars(signal).items()}


def _packed(array: np.ndarray) -> dict[str, Any]:
    """Lists of numbers would take many times the memory."""
    content = base64.b64encode(array.tobytes()).decode()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "base64": content}


def _is_packed(x: Any) -> bool:
    return isinstance(x, dict) and "base64" in x


def _unpacked(x: Any) -> Any:
    if not _is_packed(x):
        return x
    return np.frombuffer(base64.b64decode(x["base64"]), x["dtype"]).reshape(x["shape"]).copy()
