"""What `print(fit)` shows."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from nhfs_jax.files.errors import counted
from nhfs_jax.model.doubts import Doubt
from nhfs_jax.model.fit import Fit, Status
from nhfs_jax.report.result import Result, on_host
from nhfs_jax.report.term_table import TermTable, verdict

_AT_EACH_END = 3  # signals of a batch that is abridged
_SLOWER, _LARGER = 1000, 100  # than every other term, for one that looks like a trend
_WIDTH = 100


def printed(fit: Fit) -> str:
    try:
        host = on_host(fit)
        lines = list(_batch(host) if host.batch_shape else _signal(host, ()))
    except (TypeError, ValueError):  # JAX fills a pytree with tracers, shapes, axes and more.
        return repr(fit)
    if doubts := Doubt(np.bitwise_or.reduce(host.doubts, axis=None)):
        lines.append("")
    for doubt in doubts:
        lines += textwrap.wrap(f"{doubt.name}: {doubt.message}", _WIDTH, subsequent_indent="  ")
    return "\n".join(lines)


def index_name(index: tuple[Any, ...]) -> str:
    """What to call one signal of a batch."""
    return f"fit[{', '.join(map(str, index))}]" if index else ""


def _batch(fit: Any) -> Iterator[str]:
    shape, statuses = fit.batch_shape, Counter(fit.status.ravel().tolist())
    count = math.prod(shape)
    tally = [f"{n:,} {Status(status).name}" for status, n in sorted(statuses.items())]
    yield ", ".join([f"{counted(count, 'signal')} in a batch of shape {shape}", *tally])
    if raised := [f"{x.name} in {n:,}" for x in Doubt if (n := np.sum(fit.doubts & int(x) != 0))]:
        yield f"  doubts: {', '.join(raised)}"
    hidden = count - 2 * _AT_EACH_END
    ends = [*range(_AT_EACH_END), *range(count - _AT_EACH_END, count)]
    for k in ends if hidden > 2 else range(count):
        if hidden > 2 and k == count - _AT_EACH_END:
            yield from ("", f"... {hidden:,} more; print(fit[i]) shows one, and fit.table() all")
        yield from ("", *_signal(fit, np.unravel_index(k, shape)))


def _signal(fit: Any, index: tuple[Any, ...]) -> Iterator[str]:
    result = Result.of(fit, None, index)
    yield f"{index_name(index)}: {verdict(result)}" if index else verdict(result)
    yield from TermTable().lines(result)
    yield from _likely_trend(result)


def _likely_trend(result: Result) -> Iterator[str]:
    """A fit lacks the length of its record, so only the other terms can show that one is slow."""
    if len(result.terms) < 2 or isinstance(result.offset, complex):
        return
    slow, *rest = sorted(result.terms, key=lambda term: abs(term.frequency))
    if not slow.decay and all(
        _SLOWER * abs(slow.frequency) < abs(x.frequency)
        and abs(slow.amplitude) > _LARGER * abs(x.amplitude)
        for x in rest
    ):
        yield (
            f"  The slowest term looks like a trend: slope {slow.slope(0):.4g} and, with the "
            f"offset, level {result.offset + slow(0):.6g} at t = 0."
        )
