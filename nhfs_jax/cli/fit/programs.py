"""Keep traced programs between runs.

JAX's compilation cache is looked up only after tracing, which is half of a cached run on a small
file. An exported program skips it.
"""

import contextlib
import functools
import hashlib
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


def run_stored(
    folder: Path, settings: str, function: Callable[..., list[jax.Array]], arrays: list[Any]
) -> list[jax.Array]:
    """`function(*arrays)`, traced once for each `settings` and shape of the arrays."""
    shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
    key = program_key(f"{settings} {shapes}")
    path, stored = folder / f"traced-{key}", b""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
    program = stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(program).digest() != stored[:_CHECKSUM_BYTES]:
        program = bytes(jax.export.export(jax.jit(function))(*shapes).serialize())
        with contextlib.suppress(OSError):
            write_atomically(path, hashlib.sha256(program).digest() + program)
    return jax.jit(jax.export.deserialize(bytearray(program)).call)(*arrays)
