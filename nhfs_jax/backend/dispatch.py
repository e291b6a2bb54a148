"""Keep a device busy. JAX starts a program without waiting for the one before."""

import collections
import itertools
from collections.abc import Iterator
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each held back until the next one has been started."""
    started = collections.deque(itertools.islice(items, 1))
    while started:
        started.extend(itertools.islice(items, 1))
        yield started.popleft()
