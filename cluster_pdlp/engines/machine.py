"""What this process's machine, or its container, offers."""

import math
import os
from contextlib import suppress
from pathlib import Path

_USABLE_MEMORY = 0.85  # the rest is for the interpreters, the cluster's processes and the system


def available_cpus() -> int:
    """The CPUs that this process may use, within its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no cgroup, or "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cpus = min(cpus, math.ceil(quota / period))
    return cpus


def usable_memory() -> int:
    """The bytes that all shards on this machine may use together, within the container's limit.

    It is a part of the total memory, since what is free at the moment would make reruns differ.
    """
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup", limit).read_text()))
    return int(_USABLE_MEMORY * total)
