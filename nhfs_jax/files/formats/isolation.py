"""Run a reader in a process of its own.

SciPy's MATLAB reader and the HDF5 library trust the sizes and types in a file. A single wrong byte
can make them crash, spin or take all memory, and none of that can be caught where it happens.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, quoted
from nhfs_jax.files.formats.guards import damaged, refusing_damage

Result = TypeVar("Result")

_BASE_MEMORY = 2**29  # For Python and the libraries.
_BASE_SECONDS = 30
_BYTES_A_SECOND = 50_000  # Slower than a file of many tiny arrays is read.


def read_isolated(
    reader: Callable[[bytes], Result], content: bytes, what: str, memory: int
) -> Result:
    """Return `reader(content)`. It may take `memory` bytes, where the system can enforce that."""
    current_limits = {name: x for name, x in vars(limits).items() if name.startswith("MAX_")}
    request = (reader, content, what, _BASE_MEMORY + len(content) + memory, current_limits)
    environment = {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",  # Each thread's buffers would count as memory.
        "HDF5_PLUGIN_PRELOAD": "::",  # A file must not choose code to load.
    }
    seconds = _BASE_SECONDS + len(content) // _BYTES_A_SECOND
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"import {__name__} as this; this.serve()"],
            input=pickle.dumps(request),
            capture_output=True,
            env=os.environ | environment,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise damaged(what, f"reading it did not end in {seconds} s") from None
    except OSError as error:
        raise InputError(f"cannot start Python to read the {what}: {error}") from error
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise damaged(what, " ".join(["its reader crashed", *map(quoted, last_words)]))
    result = pickle.loads(child.stdout)  # Written by `serve`, never taken from the file.
    if isinstance(result, InputError):
        raise result
    return result


def serve() -> None:
    """Answer the one request on standard input."""
    reader, content, what, memory, current_limits = pickle.load(sys.stdin.buffer)
    vars(limits).update(current_limits)
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system allows it.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        with refusing_damage(what):
            result = reader(content)
    except InputError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
