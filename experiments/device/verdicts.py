"""From the parts' reports to the rows of the result."""

from typing import Any, NamedTuple

import numpy as np

from experiments.device.processes import Report
from experiments.device.works import WORKS

_ALIKE = 0.2  # of the error that is allowed


class Row(NamedTuple):
    work: str
    precision: str
    layout: str
    signals: int
    right: float | None = None  # these four are shares
    wrong_yet_ok: float | None = None
    as_on_cpu: float | None = None
    same_bits_beside_nan: float | None = None
    compiling_seconds: float | None = None
    signals_a_second: float | None = None
    failures: tuple[str, ...] = ()


def _alike(errors: np.ndarray, others: Any) -> float:
    """Two fits with the wrong number of terms are alike too."""
    return float(np.mean(np.all(np.isclose(errors, others, rtol=0, atol=_ALIKE), axis=-1)))


def _row(report: Report, work: str, on_cpu: dict[str, Any]) -> Row:
    part, found, limits = report.part, report.found.get(work, {}), WORKS[work]
    row = Row(work, *part[1:4], compiling_seconds=found.get("compiling"))
    failures = [] if report.failure is None else [report.failure]
    if "seconds" in found:
        row = row._replace(signals_a_second=part.signals / found["seconds"])
    if "errors" not in found:
        return row._replace(failures=tuple(failures) or ("no answers",))

    errors = np.array(found["errors"])
    right = np.all(abs(errors) <= 1, axis=-1)
    row = row._replace(right=float(right.mean()), wrong_yet_ok=float(np.mean(~right & found["ok"])))
    holds = {
        "too few are right": row.right >= limits.floor,
        "too many are wrong and yet OK": row.wrong_yet_ok <= limits.ceiling,
    }
    if part.layout != "cpu":
        alike = _alike(errors, on_cpu["errors"]) if "errors" in on_cpu else None
        row = row._replace(as_on_cpu=alike)
        holds["not shown to agree with the CPU"] = alike is not None and alike >= limits.floor
    if "beside_nan" in found:
        same = np.all(errors[::2] == found["beside_nan"], axis=-1)
        row = row._replace(same_bits_beside_nan=float(same.mean()))
        holds["NaN neighbours change it"] = _alike(errors[::2], found["beside_nan"]) >= limits.floor
    return row._replace(failures=(*failures, *(name for name, held in holds.items() if not held)))


def rows_of(reports: list[Report]) -> list[Row]:
    on_cpu = {
        (work, x.part.precision, x.part.signals): found
        for x in reports
        for work, found in x.found.items()
        if x.part.layout == "cpu"
    }
    rows = [
        _row(x, work, on_cpu.get((work, x.part.precision, x.part.signals), {}))
        for x in reports
        for work in x.part.works
    ]
    return sorted(rows, key=lambda row: (list(WORKS).index(row.work), row.precision, row.signals))
