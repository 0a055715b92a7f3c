"""The shards of a job, as the driver sees them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from cluster_pdlp.kernels.records import Record, merge
from cluster_pdlp.shard.shard import Shard

P = ParamSpec("P")
T = TypeVar("T")


class ShardGroup(ABC):
    """Runs an order, which is a function of a shard, on all shards at once.

    The first failure is raised, and the group is of no further use after it.
    """

    size: int

    @abstractmethod
    def scatter(self, order: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        """Give each shard its own arguments. Returns the answers in rank order."""

    def run(
        self, order: Callable[Concatenate[Shard, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        assert not kwargs, "orders take positional arguments"
        return self.scatter(order, [args] * self.size)

    def merged(
        self, order: Callable[Concatenate[Shard, P], Record], *args: P.args, **kwargs: P.kwargs
    ) -> Record:
        return merge(self.run(order, *args, **kwargs))


def execute(shard: Shard, order: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """Carry out an order. An overflow is no warning: it shows in the statistics, as divergence."""
    started = time.monotonic()
    with np.errstate(all="ignore"), shard.device.active():
        answer = shard.device.fetch(order(shard, *arguments))
    shard.busy += time.monotonic() - started
    return answer
