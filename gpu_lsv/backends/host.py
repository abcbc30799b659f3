"""The cores and the memory that this process may use."""

from __future__ import annotations

import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    """The cores that this process is allowed on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def free_bytes() -> int:
    """The machine's available memory, or a container's limit if that is less."""
    import psutil

    free = int(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            free = min(free, int((_CGROUP / name).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):  # no such controller, or "max"
            continue
    return free
