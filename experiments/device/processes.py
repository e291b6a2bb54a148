"""Run the parts, each in its own process, so that one that aborts or hangs loses nothing else."""

import contextlib
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from experiments.device.plan import READY, Part
from nhfs_jax.backend.cores import usable_cores

COMMAND = [sys.executable, "-m", "experiments.device.part"]
_COMPILING_SHARE = 0.65  # of the time; the rest is for the timings
_TIMING_SHARE = 0.15  # for one part


class Report(NamedTuple):
    part: Part
    found: dict[str, Any]  # for each work, as far as it came
    failure: str | None


class _Process:
    def __init__(self, part: Part, path: pathlib.Path) -> None:
        self.part, self.path, self.is_late = part, path, False
        with path.with_suffix(".log").open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, json.dumps(part), str(path)],
                env=os.environ | part.environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    @contextlib.contextmanager
    def _until(self, deadline: float) -> Iterator[None]:
        def stop() -> None:
            self.is_late = True
            self.process.kill()

        timer = threading.Timer(deadline - time.monotonic(), stop)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def prepare(self, deadline: float) -> None:
        with self._until(deadline):
            if (
                not any(line.strip() == READY for line in self.process.stdout)
                or not self.part.timed
            ):
                self.process.wait()

    def finish(self, deadline: float) -> Report:
        with self._until(deadline) if self.process.poll() is None else contextlib.nullcontext():
            self.process.communicate("\n")
        found, failure = json.loads(self.path.read_text()) if self.path.exists() else {}, None
        if status := self.process.returncode:
            log = self.path.with_suffix(".log").read_text(errors="replace")[-2000:]
            failure = f"{'out of time' if self.is_late else f'exit status {status}'}\n{log}"
        return Report(self.part, found, failure)


def run_parts(parts: list[Part], limit: float) -> list[Report]:
    """Within so many seconds. They compile side by side, and are then timed one after another."""
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:

        def prepared(number: int) -> _Process:
            process = _Process(parts[number], pathlib.Path(folder, f"{number}.json"))
            process.prepare(start + _COMPILING_SHARE * limit if parts[0].works else start + limit)
            return process

        with ThreadPoolExecutor(usable_cores()) as pool:
            processes = list(pool.map(prepared, range(len(parts))))
        # If time runs out, it is the largest batches on the CPU that go without.
        processes.sort(key=lambda x: (x.part.signals, x.part.layout == "cpu"))
        return [
            process.finish(min(start + limit, time.monotonic() + _TIMING_SHARE * limit))
            for process in processes
        ]
