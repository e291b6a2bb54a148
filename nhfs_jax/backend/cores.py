"""How many CPU cores this process can keep busy."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that it may run on, or fewer if a container's quota would throttle them."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(allowed or 1, cpu_quota(_MEMBERSHIP, _GROUPS))))


@functools.cache
def cpu_quota(membership: Path, groups: Path) -> float:
    """The tightest quota, in cores, of Linux's control groups around this process."""
    quotas = [math.inf]
    for folder in _enclosing_groups(membership, groups):
        # Version 2 has one file and version 1 two. No quota reads "max" or -1.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                time, period = map(int, " ".join((folder / x).read_text() for x in names).split())
                if time > 0 and period > 0:
                    quotas.append(time / period)
    return min(quotas)


def _enclosing_groups(membership: Path, groups: Path) -> Iterator[Path]:
    """Up to the root, which is where a container sees its own group."""
    try:
        lines = membership.read_text().splitlines()
    except (OSError, ValueError):
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for mount in {controllers, controllers and "cpu"}:
                yield from (groups / mount / group for group in (own, *own.parents))
