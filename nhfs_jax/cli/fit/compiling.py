"""Know, before the wait, whether a fit will be compiled.

JAX looks in its cache only after tracing, and tells nobody of a miss until it has compiled. So each
run leaves a receipt in the cache, which lists the entries that it added.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import jax

from nhfs_jax.cli.fit.programs import program_key
from nhfs_jax.files import write_atomically


@contextlib.contextmanager
def expecting_compilation(folder: Path | None, settings: str) -> Iterator[bool]:
    """Whether the block, whose programs depend on `settings`, will compile."""
    if folder is None:
        yield True
        return
    flags = os.environ.get("XLA_FLAGS"), jax.config.values.get("jax_disable_most_optimizations")
    receipt = folder / f"receipt-{program_key(f'{settings} {flags}')}"
    listed = None
    with contextlib.suppress(OSError, ValueError):
        listed = set(receipt.read_text("utf-8").splitlines())
    if listed is not None and all(_is_intact(folder, line) for line in listed):
        yield False
        return
    before = _entries(folder)
    yield True
    after = _entries(folder)
    lines = after - before | after & (listed or set())
    with contextlib.suppress(OSError):
        write_atomically(receipt, "\n".join(sorted(lines)).encode())


def _line(entry: Path) -> str:
    """Its name and size, since an entry may have been cut off."""
    try:
        return f"{entry.name} {entry.stat().st_size}"
    except OSError:
        return ""


def _is_intact(folder: Path, line: str) -> bool:
    return _line(folder / line.rpartition(" ")[0]) == line


def _entries(folder: Path) -> set[str]:
    entries = [*folder.glob("*-cache"), *folder.glob("traced-*")]
    return set(map(_line, entries)) - {""}
