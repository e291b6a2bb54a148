"""One part of the check, in a process of its own: python -m experiments.device.part PART FILE.

It compiles, says so, and waits for a line of input before it is timed, so that it has the machine
to itself by then. The file holds all that is known so far.
"""

import functools
import json
import pathlib
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from experiments.device.plan import READY, Part
from experiments.device.works import JUDGED, WORKS, Task
from experiments.report import seconds
from nhfs_jax.backend.layout import layout_for
from nhfs_jax.files import write_atomically

_TIMED_SECONDS, _MOST_REPEATS = 1.0, 10


def shortest(work: Callable[[], Any], first: float) -> float:
    """A long `first` run is as good as any."""
    if first > 2 * _TIMED_SECONDS:
        return first
    return seconds(work, max(1, min(_MOST_REPEATS, int(_TIMED_SECONDS / first))))


def machine() -> dict[str, Any]:
    """The bandwidth is that of reading an array and writing another."""
    device = jax.local_devices()[0]
    array = jnp.ones(2**25 if device.platform == "cpu" else 2**28, np.float32)
    negated = functools.partial(jax.jit(jnp.negative), array)
    return {
        "platform": device.platform,
        "device": device.device_kind,
        "jax": jax.__version__,
        "default_layout": layout_for(device).value,
        "bandwidth": 2 * array.nbytes / seconds(negated, _MOST_REPEATS),
    }


@functools.cache
def _jitted(function: Callable[..., Any]) -> Any:
    """Works with one function then share its program."""
    return jax.jit(function)


class Run:
    def __init__(self, part: Part, work: str) -> None:
        rng, dtype = np.random.default_rng(0), getattr(np, part.precision)
        self.task: Task = WORKS[work].task(rng, part.signals, dtype)
        self.found: dict[str, Any] = {}
        start = time.perf_counter()
        if part.timed and part.layout != "cpu":  # a large batch must wait its turn for the memory
            self.call = _jitted(self.task.function).lower(self.task.argument).compile()
            self.task = self.task._replace(argument=jax.device_get(self.task.argument))
        else:  # a plain call, which on the CPU has one program for every size
            self.call, argument = self.task.function, self.task.argument
            few = jax.tree.map(lambda x: x[:JUDGED], argument) if part.timed else argument
            self.judge(self.call(few))
        self.found["compiling"] = time.perf_counter() - start

    def judge(self, result: Any) -> None:
        answers = self.task.judge(result)
        self.found |= {"errors": answers.errors.tolist(), "ok": answers.ok.tolist()}

    def time(self, signals: int) -> None:
        data, start = jax.block_until_ready(jax.device_put(self.task.argument)), time.perf_counter()
        result = jax.block_until_ready(self.call(data))
        self.found["seconds"] = shortest(lambda: self.call(data), time.perf_counter() - start)
        self.judge(result)
        if signals <= JUDGED:
            spoilt = np.array(data.values)
            spoilt[1::2] = np.nan
            beside = self.task.judge(self.call(data.with_values(spoilt)))
            self.found["beside_nan"] = beside.errors[::2].tolist()


def main(part: Part, path: pathlib.Path) -> None:
    def save(content: Any) -> None:
        write_atomically(path, json.dumps(content).encode())

    if not part.works:
        return save(machine())
    jax.config.update("jax_enable_x64", part.precision == "float64")
    runs = {work: Run(part, work) for work in part.works}
    found = {work: run.found for work, run in runs.items()}
    save(found)
    print(READY, flush=True)
    if part.timed and sys.stdin.readline():
        for run in runs.values():
            run.time(part.signals)
            save(found)


if __name__ == "__main__":
    main(Part(*json.loads(sys.argv[1])), pathlib.Path(sys.argv[2]))
