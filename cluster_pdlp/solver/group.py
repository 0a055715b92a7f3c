"""The shards of a job, as the driver sees them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from cluster_pdlp.kernels.records import Record, merge
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.loader import Loader
from cluster_pdlp.loading.units import Units
from cluster_pdlp.shard.best_point import BestPoint
from cluster_pdlp.shard.certificates.rays import Rays
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.shard.pdlp.steps import AdaptiveSteps
from cluster_pdlp.shard.run import Run
from cluster_pdlp.shard.runs import Runs
from cluster_pdlp.shard.scaling import Scaling
from cluster_pdlp.shard.shard import Shard

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


class ShardGroup(ABC):
    """Runs an operation on all shards at once, in threads or in actors.

    An operation is a function of a `Shard`, or a method of one of its roles:

        shards.call(write_state, "row", folder)
        shards.halpern.call(HalpernSteps.advance, 40, step_sizes)

    The first failure is raised, and the group is of no further use after it.
    """

    size: int

    @abstractmethod
    def scatter(self, operation: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        """Run `operation` with other arguments on each shard, and return the answers by rank."""

    @abstractmethod
    def compile_seconds(self) -> float:
        """A running total of the wall time during which some shard was compiling a kernel."""

    def units(self) -> Units:
        """The units of the loaded problem."""
        return self.block.call(attrgetter("units"))[0]

    def call(
        self, operation: Callable[Concatenate[Shard, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        """Run `operation` with the same arguments on each shard, and return the answers by rank."""
        assert not kwargs, "operations take positional arguments"
        return self.scatter(operation, [args] * self.size)

    def post(
        self, operation: Callable[Concatenate[Shard, P], object], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        """Have `operation` run before any later one. It may wait for that, to save a round trip."""
        self.call(operation, *args, **kwargs)

    @property
    def loader(self) -> "Role[Loader]":
        return Role(self, "loader")

    @property
    def block(self) -> "Role[Block]":
        return Role(self, "block")

    @property
    def scaling(self) -> "Role[Scaling]":
        return Role(self, "scaling")

    @property
    def runs(self) -> "Role[Runs]":
        return Role(self, "runs")

    @property
    def active(self) -> "Role[Run]":
        return Role(self, "active")

    @property
    def halpern(self) -> "Role[HalpernSteps]":
        return Role(self, "halpern")

    @property
    def adaptive(self) -> "Role[AdaptiveSteps]":
        return Role(self, "adaptive")

    @property
    def rays(self) -> "Role[Rays]":
        return Role(self, "rays")

    @property
    def best(self) -> "Role[BestPoint]":
        return Role(self, "best")


class Role(Generic[R]):
    """The attribute `name` of every `Shard` in a group, whose methods it calls on all at once."""

    def __init__(self, shards: ShardGroup, name: str) -> None:
        self._shards = shards
        self._name = name

    def call(
        self, method: Callable[Concatenate[R, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> list[T]:
        """Call `method` on each shard's role, and return the answers by rank."""
        assert not kwargs, "operations take positional arguments"
        return self._shards.call(_call_on_role, self._name, method, *args)

    def post(
        self, method: Callable[Concatenate[R, P], object], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        """Have `method` called on each shard's role before any later operation."""
        assert not kwargs, "operations take positional arguments"
        self._shards.post(_call_on_role, self._name, method, *args)

    def reduce(
        self, method: Callable[Concatenate[R, P], Record], *args: P.args, **kwargs: P.kwargs
    ) -> Record:
        """Call `method` on each shard's role, and merge the records into sums and maxima."""
        return merge(self.call(method, *args, **kwargs))


def _call_on_role(shard: Shard, name: str, method: Callable[..., T], *arguments: Any) -> T:
    return method(getattr(shard, name), *arguments)


def execute(shard: Shard, operation: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """Run one operation on the shard's device, and return its answer on the host."""
    started = time.monotonic()
    # An overflow needs no warning: it shows in the statistics, as divergence.
    with np.errstate(all="ignore"), shard.device.active():
        answer = shard.device.fetch(operation(shard, *arguments))
    shard.busy_seconds += time.monotonic() - started
    return answer
