"""The step that a variable or an attribute states, by its name and its unit."""

import math
import re
from typing import NamedTuple

from nhfs_jax.files.table import words_of
from nhfs_jax.files.workspace.tree import Variable

_SECONDS = {"s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
_SECONDS |= {"ns": 1e-9, "ps": 1e-12, "min": 60, "minutes": 60, "hours": 3600, "days": 86400}
_HERTZ = {"": 1, "hz": 1, "hertz": 1, "sps": 1, "1/s": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_RATE = re.compile(
    r"(?:rate|fs|sr|srate|sfreq|fsamp(?:le)?|.*sampl(?:e|ing)(?:rate|freq(?:uency)?))"
    rf"(?P<unit>{'|'.join(_HERTZ)})"
)
_STEP = re.compile(
    r"(?:step|dt|ts|deltat|t(?:ime)?(?:step|interval)|x(?:spacing|inc(?:rement)?)|wfincrement"
    rf"|.*sampl(?:e|ing)(?:interval|period))(?P<unit>|{'|'.join(_SECONDS)})"
)


class Step(NamedTuple):
    size: float
    unit: str | None


def stated_step(variable: Variable) -> Step | None:
    """Return None unless the name, the unit and the value are all those of a step or a rate."""
    words, value = words_of(variable.path[-1]), variable.values.item()
    if isinstance(value, complex | bool) or not 1e-200 < value < 1e200:
        return None
    name, unit = "".join(words), variable.unit.strip().casefold()
    if re.search(r"\d", variable.path[-1]) or variable.unit.strip() == "mHz":
        return None  # `fs2` belongs to some other signal, and millihertz would pass for megahertz.
    if match := _RATE.fullmatch(name):
        scale = _HERTZ.get(unit or match["unit"])
        return Step(1 / (value * scale), "s") if scale else None
    if match := _STEP.fullmatch(name):
        scale = _SECONDS.get(unit or match["unit"])
        return Step(value * scale, "s") if scale else Step(float(value), None)
    return None


def agreed_step(variables: list[Variable]) -> Step | None:
    """The one step that all of them state, in seconds if any says so."""
    steps = sorted(filter(None, map(stated_step, variables)), key=lambda step: not step.unit)
    agree = all(math.isclose(step.size, steps[0].size, rel_tol=1e-6) for step in steps)
    return steps[0] if steps and agree else None
