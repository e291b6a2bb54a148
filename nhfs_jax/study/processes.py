"""What the processes of `jax.distributed` tell each other. With one process, nothing is sent."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils


def gathered(tree: Any) -> list[Any]:
    """Every process's `tree` of NumPy arrays, which must agree in shape."""
    if jax.process_count() == 1:
        return [tree]
    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, tree))
    # As bytes, 64-bit numbers arrive whole even when jax_enable_x64 is off.
    packed = np.frombuffer(b"".join(x.tobytes() for x in leaves), np.uint8)
    ends = np.cumsum([x.nbytes for x in leaves])

    def unpacked(row: np.ndarray) -> Any:
        parts = zip(np.split(row, ends[:-1]), leaves, strict=True)
        arrays = [raw.copy().view(x.dtype).reshape(x.shape) for raw, x in parts]
        return jax.tree.unflatten(structure, arrays)

    return [unpacked(row) for row in multihost_utils.process_allgather(packed)]


def gathered_bytes(content: bytes) -> list[bytes]:
    """Every process's `content`, of any length."""
    lengths = gathered(len(content))
    padded = np.frombuffer(content.ljust(int(max(lengths)) + 1), np.uint8)
    return [row[:length].tobytes() for row, length in zip(gathered(padded), lengths, strict=True)]


def from_first(action: Callable[[], bytes]) -> bytes:
    """The result of `action` in the first process. If it fails there, every process raises."""
    result, error = b"", None
    if jax.process_index() == 0:
        try:
            result = action()
        except (OSError, ValueError) as caught:
            error = caught
    message = gathered_bytes(ascii(str(error))[1:-1].encode() if error else b"")[0]
    if message:
        raise error or OSError(f"in process 0: {message.decode()}")
    return gathered_bytes(result)[0]


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Among several processes Ctrl-C only sets a flag: one that left alone would hang the rest."""
    interrupted = threading.Event()
    if jax.process_count() == 1 or threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def defer(*_: Any) -> None:
        if interrupted.is_set():  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        interrupted.set()

    previous = signal.signal(signal.SIGINT, defer)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
