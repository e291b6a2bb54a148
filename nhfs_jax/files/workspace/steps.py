"""The step that a variable or an attribute states, by its name and its unit."""

import math
import re
from typing import NamedTuple

from nhfs_jax.files.table import words_of
from nhfs_jax.files.time.units import RATE_PREFIXES, SECONDS, UNITS, as_rate
from nhfs_jax.files.workspace.tree import Variable

_RATE = re.compile(
    r"(?:rate|fs|sr|srate|sfreq|fsamp(?:le)?|.*sampl(?:e|ing)(?:rate|freq(?:uency)?))"
    r"(?P<unit>|[kmg]?hz|hertz|sps)"
)
_STEP = re.compile(
    r"(?:step|dt|ts|deltat|t(?:ime)?(?:step|interval)|x(?:spacing|inc(?:rement)?)|wfincrement"
    rf"|.*sampl(?:e|ing)(?:interval|period))(?P<unit>|{'|'.join(x for x in UNITS if x[1:])}|s)"
)


class Step(NamedTuple):
    size: float
    unit: str | None


def stated_step(variable: Variable) -> Step | None:
    """Return None unless the name, the unit and the value are all those of a step or a rate."""
    words, value = words_of(variable.path[-1]), variable.values.item()
    if isinstance(value, complex | bool) or not 1e-200 < value < 1e200:
        return None
    name, unit = "".join(words), variable.unit.strip()
    if re.search(r"\d", variable.path[-1]):
        return None  # `fs2` belongs to some other signal.
    if match := _RATE.fullmatch(name):
        rate = as_rate(f"{unit}Hz" if unit in RATE_PREFIXES else unit or match["unit"] or "Hz")
        return Step(SECONDS[rate[1]] / (value * rate[0]), "s") if rate else None
    if match := _STEP.fullmatch(name):
        scale = SECONDS.get(UNITS.get(unit.lower() or match["unit"], ""))
        return Step(value * scale, "s") if scale else Step(float(value), None)
    return None


def agreed_step(variables: list[Variable]) -> Step | None:
    """The one step that all of them state, in seconds if any says so."""
    steps = sorted(filter(None, map(stated_step, variables)), key=lambda step: not step.unit)
    agree = all(math.isclose(step.size, steps[0].size, rel_tol=1e-6) for step in steps)
    return steps[0] if steps and agree else None
