"""The Ray engine: a driver actor and shard actors in one placement group."""

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.placement_group import PlacementGroup, placement_group, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from cluster_pdlp.engines.actors import DriverActor, ShardActor
from cluster_pdlp.engines.engine import Engine, T, Task
from cluster_pdlp.engines.machine import available_cpus, usable_memory
from cluster_pdlp.engines.ray_connection import connected
from cluster_pdlp.model.errors import EngineError, Error
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.footprint import GIB, suggested_shards
from cluster_pdlp.solver.driver import Monitor
from cluster_pdlp.solver.group import ShardGroup

Resources = dict[str, float]

_POLL_SECONDS = 0.2


class _RayShardActor(ShardActor):
    def host(self) -> str:
        return ray.util.get_node_ip_address()

    def machine(self) -> tuple[str, int]:
        return self.host(), usable_memory()


class RayShards(ShardGroup):
    def __init__(self, actors: Sequence[Any]) -> None:
        self.size = len(actors)
        self._actors = actors

    def scatter(self, order: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        pairs = zip(self._actors, arguments, strict=True)
        return _gather([actor.obey.remote(order, own) for actor, own in pairs])


class RayEngine:
    def __init__(self, shards: RayShards, driver: Any, threads: int, memory: int) -> None:
        self.shards = shards
        self.threads = threads
        self.memory = memory
        self._driver = driver

    def drive(self, task: Task[T], monitor: Monitor) -> T:
        running = self._driver.run.remote(task, self.shards)
        finished: list[Any] = []
        while not finished:
            finished, _ = ray.wait([running], timeout=_POLL_SECONDS)
            for progress in _gather([self._driver.poll.remote(monitor.interrupted())])[0]:
                monitor.report(progress)
        return _gather(finished)[0]


@contextmanager
def start_ray(options: Options, header: Header) -> Iterator[Engine]:
    # An embedded Ray is given all that is asked for, as its CPUs are only a count.
    cpus = max(available_cpus(), (options.shards or 1) * (options.threads or 1))
    with connected(options.address, cpus), ExitStack() as stack:
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        size = options.shards or _default_shards(nodes, options, header)
        threads = options.threads or _most_threads(nodes, size)
        group = placement_group([{"CPU": threads}] * size, strategy="SPREAD")
        stack.callback(remove_placement_group, group)  # which ends its actors too
        if not group.wait(options.startup_timeout):
            free = ray.available_resources().get("CPU", 0)
            raise EngineError(
                f"Ray did not place {size} shards of {threads} CPUs within "
                f"{options.startup_timeout:g} s; it has {free:g} "
                "CPUs free. Ask for fewer shards or threads, or raise startup_timeout"
            )
        driver = _actor(DriverActor, group, 0, num_cpus=0, max_concurrency=2)
        actors = [_actor(_RayShardActor, group, rank, num_cpus=threads) for rank in range(size)]
        _introduce(actors, threads)
        neighbours = Counter(_gather([actor.machine.remote() for actor in actors]))
        memory = min(usable // count for (_, usable), count in neighbours.items())
        yield RayEngine(RayShards(actors), driver, threads, memory)


def _default_shards(nodes: Sequence[Resources], options: Options, header: Header) -> int:
    """A shard takes a whole node, unless `threads` asks for less."""
    places: list[float] = []  # the memory of each
    for node in nodes:
        cpus = int(node.get("CPU", 0))
        if count := cpus // options.threads if options.threads else min(cpus, 1):
            places += [node.get("memory", 0) / count] * count
    if not places:  # an autoscaler may yet supply a node
        return 1
    memory = options.memory_limit * GIB if options.memory_limit else min(places)
    return suggested_shards(header, len(places), int(memory))


def _most_threads(nodes: Sequence[Resources], shards: int) -> int:
    """The most CPUs that each of `shards` can have."""
    cpus = [int(node.get("CPU", 0)) for node in nodes]
    counts = range(max(cpus), 1, -1)
    return next((count for count in counts if sum(n // count for n in cpus) >= shards), 1)


def _actor(kind: type, group: PlacementGroup, bundle: int, **options: Any) -> Any:
    strategy = PlacementGroupSchedulingStrategy(group, bundle)
    return ray.remote(kind).options(scheduling_strategy=strategy, **options).remote()


def _introduce(actors: Sequence[Any], threads: int) -> None:
    """Connect every pair of shards, under a secret that exists only for this job."""
    secret = secrets.token_hex(32).encode()
    endpoints = _gather(
        [
            actor.listen.remote(rank, len(actors), actor.host.remote(), secret, threads)
            for rank, actor in enumerate(actors)
        ]
    )
    _gather(
        [
            actor.connect.remote({lower: endpoints[lower][rank] for lower in range(rank)})
            for rank, actor in enumerate(actors)
        ]
    )


def _gather(calls: list[Any]) -> list[Any]:
    """All answers, or the first failure: the others may be waiting for the failed shard."""
    try:
        return ray.get(calls)
    except RayTaskError as error:
        if isinstance(error.cause, Error | MemoryError):
            raise error.cause from None
        raise EngineError(f"an actor failed: {error}") from error
    except RayError as error:
        raise EngineError(f"Ray lost an actor of this job: {error}") from error
