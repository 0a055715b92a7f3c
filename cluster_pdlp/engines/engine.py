"""What every engine offers."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.solver.group import ShardGroup

T = TypeVar("T")
Task = Callable[[ShardGroup, Monitor], T]


class Engine(Protocol):
    threads: int  # of each shard
    memory: int  # the bytes that each shard may use

    @property
    def shards(self) -> ShardGroup:
        """For orders that carry vectors, which must not pass through the driver."""

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        """Run `task` as the driver, and relay between it and `monitor` on the calling thread."""
