"""Refuse a job that cannot fit in memory, before anything is allocated."""

import contextlib
import functools
import os
from pathlib import Path

from ttfill.errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 64e9


@functools.cache
def machine_memory() -> float:
    """Bytes of physical memory, or the container's limit where that is lower."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_BYTES)


def require_memory(size: float, job: str, remedy: str) -> None:
    """Raise `TooLargeError` if `job` needs more bytes than the machine has."""
    if size > machine_memory():
        raise TooLargeError(
            f"{job} needs about {size / 1e9:,.0f} GB and this machine has "
            f"{machine_memory() / 1e9:,.0f} GB: {remedy}"
        )
