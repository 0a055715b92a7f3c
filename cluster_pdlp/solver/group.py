"""The shards of a job, and the parts of them on which the driver has operations run."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from operator import attrgetter, itemgetter
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from cluster_pdlp.kernels.records import Record, merge
from cluster_pdlp.loading.block import Block
from cluster_pdlp.shard.certificates.rays import Rays
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.scaling import Scaling
from cluster_pdlp.shard.shard import Shard

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
Path = tuple[Callable[[Any], Any], ...]  # the functions that lead from a shard to a part of it


class Role(ABC, Generic[R]):
    """Runs an operation on the same part of every shard at once, in threads or in actors.

    An operation is a method of that part, or a function that takes the part first:

        shards.call(write_state, "row", folder)
        shards.steps.reduce(HalpernSteps.advance, 40, step_sizes)

    The first failure is raised, and the shards are of no further use after it.
    """

    size: int

    @abstractmethod
    def scatter(self, operation: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        """Run `operation` with other arguments on each shard, and return the answers by rank."""

    def call(
        self, operation: Callable[Concatenate[R, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        """Run `operation` with the same arguments on each shard, and return the answers by rank."""
        assert not kwargs, "operations take positional arguments"
        return self.scatter(operation, [args] * self.size)

    def reduce(
        self, operation: Callable[Concatenate[R, P], Record], *args: P.args, **kwargs: P.kwargs
    ) -> Record:
        """Run `operation` on each shard, and merge the records into sums and maxima."""
        return merge(self.call(operation, *args, **kwargs))

    def post(
        self, operation: Callable[Concatenate[R, P], object], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        """Have `operation` run before any later one. It may wait for that, to save a round trip."""
        self.call(operation, *args, **kwargs)


class ShardGroup(Role[Shard]):
    """The whole shards, as an engine provides them."""

    @abstractmethod
    def compile_seconds(self) -> float:
        """A running total of the wall time during which some shard was compiling a kernel."""


class Part(Role[R]):
    """What `path` leads to on each shard of `group`."""

    def __init__(self, group: ShardGroup, path: Path) -> None:
        self.group, self.size, self._path = group, group.size, path

    @classmethod
    def of(cls, group: ShardGroup, table: str, key: int) -> "Part[Any]":
        """The entry `key` of each shard's `table`, such as its blocks."""
        return cls(group, (attrgetter(table), itemgetter(key)))

    def scatter(self, operation: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        return self.group.scatter(_on_part, ((self._path, operation, *args) for args in arguments))

    def post(self, operation: Callable[..., object], *args: Any, **kwargs: Any) -> None:
        self.group.post(_on_part, self._path, operation, *args, **kwargs)

    def _within(self, view: Callable[[Any], Any]) -> "Part[Any]":
        return Part(self.group, (*self._path, view))


class RunShards(Part[Run]):
    """The run `key` on every shard, or else its `side` run."""

    def __init__(self, group: ShardGroup, key: int, side: bool = False) -> None:
        super().__init__(group, (attrgetter("runs"), itemgetter(key), *[attrgetter("side")] * side))
        self.key = key
        self.block: Part[Block] = self._within(attrgetter("block"))
        self.scaling: Part[Scaling] = self._within(attrgetter("scaling"))
        self.iterates: Part[Any] = self._within(attrgetter("iterates"))  # of the problem's class
        self.steps: Part[Any] = self._within(attrgetter("steps"))  # of the method's own class
        self.rays: Part[Rays] = self._within(Rays)

    @property
    def side(self) -> "RunShards":
        return RunShards(self.group, self.key, side=True)


def _on_part(shard: Shard, path: Path, operation: Callable[..., T], *arguments: Any) -> T:
    part: Any = shard
    for step in path:
        part = step(part)
    return operation(part, *arguments)


def execute(shard: Shard, operation: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """Run one operation on the shard's device, and return its answer on the host."""
    started = time.monotonic()
    # An overflow needs no warning: it shows in the statistics, as divergence.
    with np.errstate(all="ignore"), shard.device.active():
        answer = shard.device.fetch(operation(shard, *arguments))
    shard.busy_seconds += time.monotonic() - started
    return answer
