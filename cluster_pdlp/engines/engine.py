"""What every engine offers."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from cluster_pdlp.model.events import Monitor
from cluster_pdlp.solver.group import ShardGroup

T = TypeVar("T")
Task = Callable[[ShardGroup, Monitor], T]


class CanGrow(Exception):
    """Ends `drive` just after a checkpoint, as the cluster now has room for `shards` shards."""

    def __init__(self, shards: int) -> None:
        self.shards = shards


class Engine(Protocol):
    """A running group of shards, and a place to run their driver."""

    threads: int  # of each shard
    memory: int  # the bytes that each shard may use

    @property
    def shards(self) -> ShardGroup:
        """The shards, for operations that carry vectors, which must not pass through the driver."""

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        """Run `task` as the driver, and return its result.

        The calling thread passes the task's reports to `monitor`, and interrupts back to the task.
        """
