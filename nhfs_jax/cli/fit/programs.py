"""Keep traced programs between runs.

JAX's compilation cache is looked up only after tracing, which is half of a cached run. An exported
program skips it.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import nhfs_jax
from nhfs_jax.backend.layout import forced_layout
from nhfs_jax.files import write_atomically

_CHECKSUM_BYTES = 32


@functools.cache
def _code_version() -> str:
    """Changes with every file of the package, so that a stale program is never run."""
    content = hashlib.sha256(f"{jax.__version__} {jax.default_backend()}".encode())
    for path in sorted(Path(nhfs_jax.__file__).parent.rglob("*.py")):
        content.update(path.read_bytes())
    return content.hexdigest()


def program_key(settings: str) -> str:
    """A name for the program that this code makes for these settings."""
    return hashlib.sha256(f"{_code_version()} {forced_layout()} {settings}".encode()).hexdigest()


def traced_once(
    folder: Path, settings: str, function: Callable[..., Any], *like: Any
) -> Callable[..., Any]:
    """`function` for arguments of these types, from an earlier run with the same `settings`."""
    path, stored = folder / f"traced-{program_key(settings)}", b""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
    record = stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(record).digest() != stored[:_CHECKSUM_BYTES]:
        record = _exported(function, like)
        with contextlib.suppress(OSError):
            write_atomically(path, hashlib.sha256(record).digest() + record)
    program, results = pickle.loads(record)  # the folder's entries are run as code in any case
    call = jax.export.deserialize(program).call
    return lambda *arguments: jax.tree.unflatten(results, call(*jax.tree.leaves(arguments)))


def _exported(function: Callable[..., Any], like: Any) -> bytes:
    """An export holds only plain lists, so the tree of its results goes beside it."""
    (leaves, arguments), results = jax.tree.flatten(like), []

    def on_leaves(*leaves: Any) -> list[Any]:
        found, structure = jax.tree.flatten(function(*jax.tree.unflatten(arguments, leaves)))
        results.append(structure)
        return found

    program = jax.export.export(jax.jit(on_leaves))(*leaves).serialize()
    return pickle.dumps((program, results[0]))
