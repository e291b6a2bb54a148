"""Which arrays a time, a step or a set of indices applies to, and which the user has named."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from nhfs_jax.files.errors import listed
from nhfs_jax.files.workspace.tree import Path, Variable, Workspace

_FEW_VALUES = 16  # A shorter array is more likely a setting, and its group no recording.


class Scopes:
    """A fact applies to the signals in the smallest group around it that holds any.

    So `run1/fs` and `run1/settings/fs` apply to `run1/y`, and neither to `run2/y`.
    """

    def __init__(self, signals: Sequence[Variable], facts: Iterable[Variable]) -> None:
        long = [x for x in signals if x.values.size >= _FEW_VALUES] or signals
        groups = {(), *(group for signal in long for group in _outwards(signal.path))}
        self._facts: dict[Path, list[Variable]] = {}
        for fact in facts:
            scope = next(group for group in _outwards(fact.path[:-1]) if group in groups)
            self._facts.setdefault(scope, []).append(fact)

    def nearest(self, signal: Variable, lengths: Sequence[int] = (1,)) -> list[Variable]:
        """The facts, of one of these lengths, in the smallest scope that has any."""
        for group in _outwards(signal.path):
            if facts := [x for x in self._facts.get(group, []) if x.values.size in lengths]:
                return facts
        return []


def _outwards(path: Path) -> list[Path]:
    return [path[:depth] for depth in range(len(path), -1, -1)]


def named_by(
    series: list[Variable], keys: Sequence[str | int]
) -> tuple[list[Variable], list[Variable]]:
    """Return the series, each called as a key calls it, and those that the keys name.

    A key may leave out the first groups of a path, or begin with a slash, if it fits one series.
    """
    series, found = list(series), []
    for key in (key.strip() for key in keys if isinstance(key, str)):
        # The signals of one array are numbered: "y 2".
        for name in dict.fromkeys([key, re.sub(r" \d+$", "", key)]):
            tail = re.compile(rf"(^|[./]){re.escape(name.removeprefix('/'))}$", re.IGNORECASE)
            exact = [k for k, x in enumerate(series) if x.name == name.removeprefix("/")]
            tails = [k for k, x in enumerate(series) if tail.search(x.name)]
            matches = exact or ([] if name.isdecimal() else tails)
            if len(matches) == 1:
                if series[matches[0]].name.casefold() != name.casefold():
                    series[matches[0]] = replace(series[matches[0]], name=name)
                found += matches
                break
    return series, [series[k] for k in dict.fromkeys(found)]


def skip_notes(workspace: Workspace, used: Iterable[Variable]) -> list[str]:
    """Name all that is not a series and was not used."""
    paths = {variable.path for variable in used}
    unused = [x.name for x in workspace.scalars if x.path not in paths]
    reasons = workspace.skipped | ({"a single number": unused} if unused else {})
    return [f"skipped {listed(names)}: {reason}" for reason, names in reasons.items()]
