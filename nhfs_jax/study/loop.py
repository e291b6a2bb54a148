"""The loop over batches, for studies and sweeps alike."""

import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import jax

from ..files import InputError
from ..model.arrays import whole_number
from . import processes
from .checkpoint import Checkpoint
from .devices import default_share
from .identity import Comparison, Identity


class Trials(Protocol):
    """What is to be run. Its result has `completed`, `trials` and `identity`, and can be saved."""

    def blank(self, identity: tuple[tuple[str, str], ...]) -> Any:
        """The result before any trial."""

    def identity(self, share: int) -> Identity: ...

    def compare(self, ours: Identity, theirs: Identity) -> Comparison: ...

    def remaining(self, result: Any, size: int) -> Iterator[Any]:
        """Batches of at most `size` trials, each of which has a `part` for every process."""

    def tallies(self, parts: Iterable[Any], share: int) -> Iterator[Any]:
        """What each has found, in NumPy arrays of the same shapes in every process."""

    def adding(self, result: Any, part: Any, found: Any) -> Any: ...


def share_of(batch_size: int | None, values: int, trials: int) -> int:
    """The trials that each process takes of a batch. Their defaults may differ; the first wins."""
    count = jax.process_count()
    if batch_size is None:
        batch_size = count * default_share(values)
    size = min(whole_number("batch_size", batch_size, 1), trials)
    return -(-int(processes.gathered(size)[0]) // count)


def run(
    trials: Trials,
    share: int,
    checkpoint: str | os.PathLike[str] | None,
    progress: Callable[[Any], object] | None,
) -> Any:
    if progress and not callable(progress):
        raise TypeError(f"progress must be a function, not {progress!r}")
    file = None if checkpoint is None else Checkpoint(checkpoint)
    result = trials.blank(
        _agreed_identity(trials, share) if file or jax.process_count() > 1 else ()
    )
    if file:
        result = file.resume(trials.compare, result)
    try:
        with processes.deferred_interrupt() as interrupted:
            for result in _advance(trials, result, share, interrupted.is_set):  # noqa: B020
                if file:
                    file.save_if_due(result)
                if progress:
                    progress(result)
    finally:
        if file:
            file.save(result)
    return result


def _agreed_identity(trials: Trials, share: int) -> tuple[tuple[str, str], ...]:
    own = json.dumps(trials.identity(share)).encode()
    identities = [json.loads(text) for text in processes.gathered_bytes(own)]
    for index, other in enumerate(identities):
        if changed := ", ".join(trials.compare(identities[0], other).different):
            raise InputError(
                f"every process must run the same study, but 0 and {index} differ in: {changed}"
            )
    return tuple(sorted(identities[0].items()))


def _advance(
    trials: Trials, result: Any, share: int, interrupted: Callable[[], bool]
) -> Iterator[Any]:
    """The result as it stands, and again after each batch."""
    yield result
    whole, split = itertools.tee(trials.remaining(result, share * jax.process_count()))
    own = (batch.part(jax.process_index(), share) for batch in split)
    for batch, found in zip(whole, trials.tallies(own, share), strict=True):
        reports = processes.gathered((found, interrupted()))
        for index, (theirs, _) in enumerate(reports):
            result = trials.adding(result, batch.part(index, share), theirs)
        yield result
        if any(stop for _, stop in reports):
            raise KeyboardInterrupt
