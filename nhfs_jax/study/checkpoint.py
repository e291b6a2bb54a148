"""Keeping an unfinished study or sweep on disk. Only the first process touches the file."""

import dataclasses
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax

from ..files import InputError
from . import processes, storage
from .identity import Comparison

_LEAST_SECONDS_BETWEEN = 0.5
_MOST_SHARE_OF_TIME = 0.02  # so a slow disk gets fewer writes


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
        self._path, self._name = path, f"the checkpoint '{os.fspath(path)}'"
        self._saved: Any = None
        self._due = 0.0

    def resume(self, compare: Callable[..., Comparison], blank: Any) -> Any:
        """The study in the file, which must be the one that `blank` begins, or else `blank`."""

        def stored() -> bytes:
            if not os.path.exists(self._path):
                return blank.to_bytes()
            if not os.path.isfile(self._path):
                raise InputError(f"{self._name} must be a file, not a folder or a device")
            return storage.read(self._path)

        content, remedy = processes.from_first(stored), "Move it away or choose another path"
        try:
            study = blank.from_bytes(content, self._name)
        except InputError as error:
            raise InputError(f"{error}. It was left untouched. {remedy}") from None
        if not study.identity:
            raise InputError(f"{self._name} is a study that was run without one. {remedy}")
        found = compare(dict(blank.identity), dict(study.identity))
        if changed := ", ".join(found.different):
            raise InputError(
                f"{self._name} belongs to another study, which differs in: {changed}. "
                f"It was left untouched. {remedy}"
            )
        if found.unchecked and study.completed.any():
            warnings.warn(
                f"Resuming from {self._name} without being able to check "
                f"{', or '.join(found.unchecked)}. If that has changed, the result mixes two "
                f"studies. {remedy} to start afresh.",
                stacklevel=4,
            )

        def prove_writable() -> bytes:
            if study.completed.min() < study.trials:
                study.save(self._path)
            return b""

        processes.from_first(prove_writable)
        # The file takes today's identity with its first new trial.
        self._saved = dataclasses.replace(study, identity=blank.identity)
        return self._saved

    def save_if_due(self, study: Any) -> None:
        if time.monotonic() >= self._due:
            self.save(study)

    def save(self, study: Any) -> None:
        if study is self._saved or jax.process_index() != 0:
            return
        start = time.monotonic()
        study.save(self._path)
        cost = time.monotonic() - start
        self._saved = study
        self._due = start + max(_LEAST_SECONDS_BETWEEN, cost / _MOST_SHARE_OF_TIME)
