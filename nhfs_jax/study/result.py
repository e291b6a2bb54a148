"""`Study`: what a Monte Carlo study found."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from ..conveniences import ATTACHED
from ..files import InputError, write_atomically
from ..model.doubts import Doubt
from ..model.fit import PLAINEST_DOUBT, Status
from ..model.signal import Kind, Signal
from . import storage
from .intervals import wilson
from .tally import Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Three(NamedTuple):
    amplitude: np.ndarray
    frequency: np.ndarray
    phase: np.ndarray


@jax.tree_util.register_pytree_node_class
class Parameters(_Three):
    """One figure for each parameter, each shaped (levels, *channels, terms).

    It unpacks as three. `decay` is an attribute, and reads as zeros for an undamped signal.
    """

    _decay: np.ndarray | None = None

    @property
    def decay(self) -> np.ndarray:
        return np.zeros_like(self.amplitude) if self._decay is None else self._decay

    @classmethod
    def of(cls, amplitude: Any, frequency: Any, phase: Any, decay: Any = None) -> "Parameters":
        figures = cls(amplitude, frequency, phase)
        figures._decay = decay
        return figures

    @classmethod
    def unstacked(cls, stacked: np.ndarray) -> "Parameters":
        return cls.of(*np.moveaxis(stacked, 1, 0))

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self._decay), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> "Parameters":
        return cls.of(*leaves)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The errors of a solver at each noise level, as NumPy arrays.

    A *hit* is a trial with the right number and kinds of terms, and every frequency within five
    Cramér-Rao deviations. Figures over the hits are NaN at a level that has none.

    Attributes:
        signal: the true terms, in the order given and without empty slots.
        noise: the levels.
        trials: the number asked for at each level.
        bound: the Cramér-Rao deviations under white Gaussian noise.
        tally: the running sums from which the other figures follow.
        identity: in a checkpoint, a text that identifies each argument.
    """

    signal: Signal
    noise: np.ndarray
    trials: int = dataclasses.field(metadata={"static": True})
    bound: Parameters
    tally: Tally
    identity: tuple[tuple[str, str], ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def completed(self) -> np.ndarray:
        """The trials run at each level; fewer than `trials` only in an unfinished study."""
        return self.tally.trials

    @property
    def hits(self) -> np.ndarray:
        """The number of hits at each level."""
        return self.tally.hits

    @property
    def hit_rate(self) -> np.ndarray:
        """Their share of the trials that were run."""
        return _per(self.hits, self.completed)

    @property
    def hit_rate_interval(self) -> np.ndarray:
        """Wilson's 95% confidence interval, shaped (levels, 2)."""
        return wilson(self.hits, self.completed)

    @property
    def bias(self) -> Parameters:
        """The mean of estimate - truth over the hits. A cosine's phase error lies within ±π."""
        return Parameters.unstacked(np.where(self.hits > 0, self.tally.hit_mean.T, np.nan).T)

    @property
    def std(self) -> Parameters:
        """The standard deviation over the hits, so that rmse² = bias² + std²."""
        return Parameters.unstacked(np.sqrt(_per(self.tally.hit_scatter, self.hits)))

    @property
    def rmse(self) -> Parameters:
        """The root mean square error over the hits."""
        return jax.tree.map(np.hypot, self.bias, self.std)

    @property
    def rmse_all(self) -> Parameters:
        """The root mean square error over all trials.

        If a trial found the wrong number of terms, each true term is compared with the nearest in
        frequency; if it found none, with zeros.
        """
        return Parameters.unstacked(np.sqrt(_per(self.tally.all_squares, self.completed)))

    @property
    def status_counts(self) -> np.ndarray:
        """`status_counts[level, status]` trials ended with that `Status`."""
        return self.tally.status_counts

    @property
    def doubt_counts(self) -> dict[Doubt, np.ndarray]:
        """`doubt_counts[doubt][level]` trials had that `Doubt`. One trial may have several."""
        return dict(zip(Doubt, self.tally.doubt_counts.T, strict=True))

    @property
    def num_terms_counts(self) -> np.ndarray:
        """`num_terms_counts[level, k]` trials found k terms."""
        return self.tally.term_counts

    def table(self) -> dict[str, np.ndarray]:
        """Named columns with a row for each level, channel and term, for `pandas.DataFrame`."""
        signal, (low, high) = self.signal, self.hit_rate_interval.T
        *channel, term = np.indices(signal.amplitude.shape).reshape(signal.amplitude.ndim, -1) + 1

        def figures_of(name: str) -> dict[str, Any]:
            figures = {
                f"{name}_{x}": getattr(getattr(self, x), name).reshape(len(self.noise), -1)
                for x in ("rmse", "bias", "bound", "rmse_all")
            }
            return {name: getattr(signal, name).ravel(), **figures}

        columns: dict[str, Any] = {"noise": self.noise[:, None]}
        if term.size:  # a study of noise alone still has its counts
            columns["term"] = term
            columns["kind"] = [Kind(int(kind)).name.lower() for kind in signal.kind.ravel()]
            for name in Parameters._fields:
                columns |= figures_of(name)
        by_level = {
            "trials": self.completed,
            "hits": self.hits,
            "hit_rate": self.hit_rate,
            "hit_rate_low": low,
            "hit_rate_high": high,
            **{f"status_{x.name.lower()}": self.status_counts[:, x] for x in Status},
            **{f"found_{k}_terms": x for k, x in enumerate(self.num_terms_counts.T)},
        }
        columns |= {name: x[:, None] for name, x in by_level.items()}
        if term.size:
            columns |= figures_of("decay") if signal.damped else {}
            columns |= {"channel": channel[0]} if channel else {}
        columns |= {
            f"doubt_{str(x.name).lower()}": n[:, None] for x, n in self.doubt_counts.items()
        }
        shape = len(self.noise), max(term.size, 1)
        return {name: np.broadcast_to(x, shape).flatten() for name, x in columns.items()}

    def plot(self, ax: Any = None) -> "Figure":
        """The figure of `nhfs-jax study`: each error against the noise, and the hit rate.

        Args:
            ax: matplotlib's `Axes`, which get the frequency's error. Of several, the next get the
                hit rate, and the errors of the amplitude, the phase and any decay.

        Raises:
            ImportError: if matplotlib is not installed.
        """
        return ATTACHED["Study.plot"](self, ax)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table()`."""
        write_atomically(path, storage.as_csv(self.table()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study as JSON, with every digit. A failure leaves an older file as it was."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a saved study or a checkpoint."""
        return cls.from_bytes(storage.read(path), f"'{os.fspath(path)}'")

    def to_bytes(self) -> bytes:
        signal, names = self.signal, (*Parameters._fields, *["decay"] * self.signal.damped)
        offset = {"offset": np.real(signal.offset)}
        if signal.is_complex:
            offset["offset_imag"] = np.imag(signal.offset)
        return storage.encode(
            {
                "signal": {x: np.asarray(getattr(signal, x)) for x in (*names, "kind")} | offset,
                "precision": self.signal.amplitude.dtype.name,
                "noise": self.noise,
                "trials": self.trials,
                "bound": {name: getattr(self.bound, name) for name in names},
                "tally": self.tally._asdict(),
                "identity": dict(self.identity),
            }
        )

    @classmethod
    def from_bytes(cls, content: bytes, name: str = "the study") -> "Study":
        fields = storage.decode(content, name)
        try:
            stored, noise = dict(fields["signal"]), np.array(fields["noise"], np.float64)
            kind = np.array(stored.pop("kind"), np.int32)
            parts = {name: np.array(x, fields["precision"]) for name, x in stored.items()}
            if "offset_imag" in parts:
                parts["offset"] = np.asarray(parts["offset"] + 1j * parts.pop("offset_imag"))
            blank = Tally.empty(len(noise), kind.shape[-1])._asdict()
            tally = {"doubt_counts": _plainest_doubts(fields["tally"]["status_counts"])}
            tally |= fields["tally"]
            newer = len(Doubt) - np.shape(tally["doubt_counts"])[1]
            tally["doubt_counts"] = np.pad(tally["doubt_counts"], ((0, 0), (0, newer)))
            return cls(
                Signal.unchecked(kind=kind, **parts),
                noise,
                int(fields["trials"]),
                Parameters.of(**{k: np.array(x, np.float64) for k, x in fields["bound"].items()}),
                Tally(**{k: np.array(tally[k], x.dtype) for k, x in blank.items()}),
                tuple(sorted(fields["identity"].items())),
            )
        except (
            AttributeError,
            IndexError,
            KeyError,
            OverflowError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError(f"{name} is damaged: {error!r}") from None

    def __repr__(self) -> str:
        terms, levels = self.signal.amplitude.shape[-1], self.noise.tolist()
        return f"Study(terms={terms}, noise={levels}, trials={self.trials})"

    def __str__(self) -> str:
        """A line for each level, with the frequency error of its worst term."""
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = self.rmse.frequency / self.bound.frequency
        # A known frequency has no error and no bound, and is not the worst.
        free = self.bound.frequency > 0
        any_free = free.any(axis=tuple(range(1, free.ndim)), keepdims=True)
        ratio = np.where(free, ratio, np.where(any_free, 0, np.nan))
        lines = [
            f"{'noise':>9} {'trials':>13} {'hit rate':>9} {'95% interval':>18} {'not OK':>9} "
            f"{'freq. RMSE':>11} {'/ bound':>8} {'all trials':>11}"
        ]
        for k, (low, high) in enumerate(self.hit_rate_interval):
            failed = self.completed[k] - self.status_counts[k, Status.OK]
            rmse, excess, overall = (
                f"{x[k].max():#.3g}" if x[k].size and not np.isnan(x[k]).any() else "-"
                for x in (self.rmse.frequency, ratio, self.rmse_all.frequency)
            )
            lines.append(
                f"{self.noise[k]:>9.3g} {self.completed[k]:>13,} {self.hit_rate[k]:>9.2%} "
                f"{f'{low:.2%} to {high:.2%}':>18} {failed:>9,} {rmse:>11} {excess:>8} "
                f"{overall:>11}"
            )
        raised = [f"{x.name} {n.sum():,}" for x, n in self.doubt_counts.items() if n.any()]
        return "\n".join(
            [*lines, *[f"Doubts, over all levels: {', '.join(raised)}"] * bool(raised)]
        )


def _plainest_doubts(status_counts: Any) -> np.ndarray:
    """The counts for trials of which only the status is known, as a `Fit` would derive them."""
    implies = [[PLAINEST_DOUBT.get(status) is doubt for doubt in Doubt] for status in Status]
    return np.array(status_counts, np.int64) @ np.array(implies, np.int64)


def _per(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each level's total over its count, or NaN."""
    return (total.T / np.where(count > 0, count, np.nan)).T
