"""The cores and the memory that this process may use."""

from __future__ import annotations

import math
import os
import platform
from contextlib import suppress
from pathlib import Path

from gpu_lsv.backends.ranks import Ranks

_CGROUP = Path("/sys/fs/cgroup")


def cores(ranks: Ranks | None = None) -> int:
    """This process's share of the cores that it is allowed on, within a container's quota."""
    ranks = ranks or Ranks()
    allowed = set(range(os.cpu_count() or 1))
    if hasattr(os, "sched_getaffinity"):
        allowed = os.sched_getaffinity(0)
    # A launcher may have given each rank cores of its own, or have left them all on the same.
    place = (platform.node(), allowed)
    share = len(allowed) // ranks.collect(place).count(place)
    with suppress(OSError, ValueError):  # no such controller, or "max"
        quota, period = map(int, (_CGROUP / "cpu.max").read_text().split())
        share = min(share, math.ceil(quota / period / ranks.size_on_node))
    return max(share, 1)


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
