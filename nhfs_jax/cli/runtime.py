"""The settings of the process that the command chooses and the library leaves alone."""

import atexit
import contextlib
import gc
import glob
import importlib
import os
import re
import signal
import stat
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

INTERRUPTED = 130  # what a shell reports for SIGINT
_UNREADABLE_ENTRY = re.compile("Error reading persistent compilation cache entry for '([^']*)'")


def configure_jax() -> None:
    """Turn on float64 and the compilation cache, without starting a backend."""
    # Importing and tracing make many objects that last. Searching them for garbage, along the way
    # and again at the exit, would take a tenth of a cached run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    _quieten_false_alarms()

    import jax

    jax.config.update("jax_enable_x64", True)
    # A folder that the user has given to JAX stays in force.
    folder = jax.config.values["jax_compilation_cache_dir"] or private_cache_folder()
    if folder:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # A full disk or a damaged entry costs only a compilation.
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
        warnings.filterwarnings("always", _UNREADABLE_ENTRY.pattern)
    warnings.showwarning = _show_warning


def _quieten_false_alarms() -> None:
    """Before JAX loads: two releases wrongly log that each program from the cache may crash.

    XLA has no switch for that line alone, but its real failures are raised as well as logged.
    """
    import jaxlib

    if jaxlib.__version__ in ("0.10.0", "0.10.1"):
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


def say(message: str) -> None:
    """One line on standard error."""
    from nhfs_jax.files import printable

    print(f"nhfs-jax: {printable(message)}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning as one line, or mend its cause if that is the cache."""
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder and (unreadable := _UNREADABLE_ENTRY.match(str(message))):
        _remove_damaged_entries(Path(folder), unreadable[1])
    else:
        say(f"warning: {message}")


def _remove_damaged_entries(folder: Path, program: str) -> None:
    """JAX never overwrites an entry, but stores the program anew once that is gone.

    Its warning gives only the program's name, which sound entries may share.
    """
    entries = list(folder.glob(f"{glob.escape(program)}-*-cache"))
    for entry in [x for x in entries if not _unpacks(x)] or entries:
        with contextlib.suppress(OSError):
            entry.unlink()


def _unpacks(entry: Path) -> bool:
    """JAX packs its entries with the first of these that is installed."""
    for codec in "compression.zstd", "zstandard", "zlib":
        with contextlib.suppress(Exception):
            return bool(importlib.import_module(codec).decompress(entry.read_bytes()))
    return False


@contextlib.contextmanager
def interrupt_at_once() -> Iterator[None]:
    """Let Ctrl-C end the process, for work that leaves nothing to tidy up.

    Python would act on it only once the compiled program returns, which can take minutes.
    """
    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if is_ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def private_cache_folder() -> Path | None:
    """Return a folder that only this user can write to, since its entries are run as code."""
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("nhfs-jax", appauthor=False, opinion=False)
        if not folder.is_absolute():
            return None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home.
        return None
    if sys.platform == "win32":
        return folder
    is_shared = found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return None if is_shared else folder
