"""The Ray engine: a driver actor and shard actors in one placement group."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.placement_group import PlacementGroup, placement_group, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from cluster_pdlp.engines.actors import DriverActor, ShardActor
from cluster_pdlp.engines.engine import Engine, T, Task, available_cpus
from cluster_pdlp.engines.ray_connection import connected
from cluster_pdlp.model.errors import EngineError, Error
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver.driver import Monitor
from cluster_pdlp.solver.group import ShardGroup

_POLL_SECONDS = 0.2


class _RayShardActor(ShardActor):
    def host(self) -> str:
        return ray.util.get_node_ip_address()


class RayShards(ShardGroup):
    def __init__(self, actors: Sequence[Any]) -> None:
        self.size = len(actors)
        self._actors = actors

    def scatter(self, order: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        pairs = zip(self._actors, arguments, strict=True)
        return _gather([actor.obey.remote(order, own) for actor, own in pairs])


class RayEngine:
    def __init__(self, shards: RayShards, driver: Any) -> None:
        self.shards = shards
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
def start_ray(options: Options) -> Iterator[Engine]:
    size = options.shards
    # An embedded Ray is given all that is asked for, as its CPUs are only a count.
    cpus = max(available_cpus(), size * (options.threads or 1))
    with connected(options.address, cpus), ExitStack() as stack:
        threads = options.threads or _most_threads(size)
        group = placement_group([{"CPU": threads}] * size, strategy="SPREAD")
        stack.callback(remove_placement_group, group)  # which ends its actors too
        if not group.wait(options.startup_timeout):
            raise EngineError(
                f"Ray did not place {size} shards of {threads} CPUs within "
                f"{options.startup_timeout:g} s; it has {ray.available_resources().get('CPU', 0):g} "
                "CPUs free. Ask for fewer shards or threads, or raise startup_timeout"
            )
        driver = _actor(DriverActor, group, 0, num_cpus=0, max_concurrency=2)
        actors = [_actor(_RayShardActor, group, rank, num_cpus=threads) for rank in range(size)]
        _introduce(actors, threads)
        yield RayEngine(RayShards(actors), driver)


def _most_threads(shards: int) -> int:
    """The most CPUs that each of `shards` can have on the nodes that are up."""
    nodes = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
    counts = range(max(nodes), 1, -1)
    return next((count for count in counts if sum(n // count for n in nodes) >= shards), 1)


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
    """All answers, or the first failure: the other shards may be waiting for the one that failed."""
    try:
        return ray.get(calls)
    except RayTaskError as error:
        if isinstance(error.cause, Error | MemoryError):
            raise error.cause from None
        raise EngineError(f"an actor failed: {error}") from error
    except RayError as error:
        raise EngineError(f"Ray lost an actor of this job: {error}") from error
