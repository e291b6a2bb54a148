"""Keep compiled programs for as long as the process has room for them.

XLA's CPU backend maps each kernel into memory on its own, which makes thousands of mappings for one
program. Linux limits their number, and a compilation that meets the limit aborts the process.
"""

import contextlib
import gc
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax

_MOST_PROGRAMS = 256
_HEADROOM = 12_000  # mappings, for a program that holds a few verbs
_programs: OrderedDict[Hashable, Any] = OrderedDict()  # the one used last is last


def kept(build: Callable[..., Any], *key: Hashable) -> Any:
    """`build(*key)`, from an earlier call if there was room to keep it."""
    program = _programs.get(key) or build(*key)
    _programs[key] = program
    with contextlib.suppress(KeyError):  # another thread may be making room
        _programs.move_to_end(key)
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return program


def make_room() -> None:
    """For one more program: drop those unused for longest, and as a last resort JAX's own."""
    while _spare_mappings() < _HEADROOM:
        try:
            _programs.popitem(last=False)
        except KeyError:
            jax.clear_caches()
            gc.collect()
            return
        gc.collect()


def _spare_mappings() -> float:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return limit - Path("/proc/self/maps").read_bytes().count(b"\n")
    except (OSError, ValueError):
        return float("inf")
