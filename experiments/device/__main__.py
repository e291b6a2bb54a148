"""Check and time the default device, against the truth and against this machine's CPU.

It needs only the package's own dependencies. Its exit status is 0 only if every check holds.
"""

import argparse
import json
import pathlib
import sys
import time
from typing import Any

from experiments.device.plan import Part, parts_for
from experiments.device.processes import run_parts
from experiments.device.verdicts import Row, rows_of
from experiments.report import table

_SECONDS = 465  # on an accelerator, whose time is dear
_SECONDS_ON_CPU = 7200
_COLUMNS = {
    "Work": "{}",
    "Precision": "{}",
    "Layout": "{}",
    "Signals": "{:,}",
    "Right": "{:.1%}",
    "Wrong and `OK`": "{:.1%}",
    "As on the CPU": "{:.1%}",
    "Same bits beside NaN": "{:.1%}",
    "Compiling, s": "{:.0f}",
    "Signals a second": "{:,.0f}",
}


def cells(row: Row, bandwidth: float) -> list[str]:
    figures = zip(_COLUMNS.values(), row, strict=False)
    # What the memory could move in a signal's time, to hold against the counted bytes.
    reach = f"{bandwidth / row.signals_a_second / 1e6:.2f}" if row.signals_a_second else ""
    return [
        *("" if x is None else form.format(x) for form, x in figures),
        "" if row.layout == "cpu" else reach,
        "; ".join(x.splitlines()[0] for x in row.failures) or "holds",
    ]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.device", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small part, in both layouts")
    parser.add_argument("--only", default="", help="the works whose name holds this text")
    parser.add_argument("--limit", type=float, metavar="SECONDS", help="for all parts together")
    parser.add_argument("--out", type=pathlib.Path, default="device.json", help="the JSON file")
    options, start = parser.parse_args(arguments), time.monotonic()

    (report,) = run_parts([Part()], options.limit or _SECONDS)
    if report.failure:
        raise SystemExit(f"the device does not start: {report.failure}")
    machine: dict[str, Any] = report.found
    parts = parts_for(machine["platform"], options.quick)
    parts = [x._replace(works=tuple(y for y in x.works if options.only in y)) for x in parts]
    if not (parts := [part for part in parts if part.works]):
        parser.error(f"no work's name holds {options.only!r}")
    print(
        "{device}, JAX {jax}, by default the {default_layout} layout".format(**machine),
        f"{machine['bandwidth'] / 1e9:,.0f} GB/s measured; {len(parts)} parts to run",
        sep="; ",
        flush=True,
    )

    limit = options.limit or (_SECONDS_ON_CPU if machine["platform"] == "cpu" else _SECONDS)
    reports = run_parts(parts, limit - (time.monotonic() - start))
    for part, _, failure in reports:
        if failure:
            print(f"\n{part}: {failure}", file=sys.stderr)
    rows, seconds = rows_of(reports), time.monotonic() - start
    heading = [*_COLUMNS, "MB of bandwidth a signal", "Check"]
    table(heading, (cells(row, machine["bandwidth"]) for row in rows))
    content = {"version": 1, **machine, "seconds": seconds, "rows": [x._asdict() for x in rows]}
    options.out.write_text(json.dumps(content, indent=1) + "\n")
    failed = sum(bool(row.failures) for row in rows)
    print(f"\n{len(rows) - failed} of {len(rows)} hold, in {seconds:.0f} s. Wrote {options.out}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
