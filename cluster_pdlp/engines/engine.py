"""What every engine offers."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypeVar

from cluster_pdlp.solver.driver import Monitor
from cluster_pdlp.solver.group import ShardGroup

T = TypeVar("T")
Task = Callable[[ShardGroup, Monitor], T]


class Engine(Protocol):
    @property
    def shards(self) -> ShardGroup:
        """For orders that carry vectors, which must not pass through the driver."""

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        """Run `task` as the driver, and relay between it and `monitor` on the calling thread."""


def available_cpus() -> int:
    """The CPUs that this process may use, within its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no cgroup, or "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cpus = min(cpus, math.ceil(quota / period))
    return cpus
