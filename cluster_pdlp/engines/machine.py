"""What this process's machine offers, within the limits of its container or its batch job."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_USABLE_MEMORY = 0.85  # the rest is for the interpreters, the cluster's processes and the system
CGROUPS = Path("/sys/fs/cgroup")  # where Linux shows the limits of each control group
MEMBERSHIPS = Path("/proc/self/cgroup")  # the control groups that this process is in


def available_cpus() -> int:
    """The CPUs that this process may use, within the quota of each control group that it is in."""
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max"
                words = " ".join((group / file).read_text() for file in files).split()
                quota, period = map(int, words)
                cpus = min(cpus, math.ceil(quota / period)) if quota > 0 else cpus
    return cpus


def usable_memory() -> int:
    """The bytes that all shards on this machine may use together, within its groups' limits.

    It is a part of the total memory, since what is free at the moment would make reruns differ.
    """
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in _control_groups("memory"):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                total = min(total, int((group / file).read_text()))
    return int(_USABLE_MEMORY * total)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and of their ancestors, in both versions.

    Slurm sets its limits some levels above a task's own group, and a container at the root.
    """
    lines = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        lines += MEMBERSHIPS.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, group = CGROUPS / (controllers and controller), Path(name.lstrip("/"))
            yield from (root / each for each in (group, *group.parents))
