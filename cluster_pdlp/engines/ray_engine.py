"""The Ray engine: a driver actor and shard actors in one placement group."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import asdict, fields
from functools import cache
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.metrics import Gauge
from ray.util.placement_group import PlacementGroup, placement_group, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from cluster_pdlp.engines.actors import DriverService, ShardService
from cluster_pdlp.engines.calls import Call
from cluster_pdlp.engines.cluster import ClusterEngine
from cluster_pdlp.engines.engine import Engine
from cluster_pdlp.engines.placement import Demand, Node, embedded_cpus, shard_memory, shard_nodes
from cluster_pdlp.engines.ray_connection import connected, is_embedded
from cluster_pdlp.engines.ray_head import restore_home
from cluster_pdlp.engines.startup import Startup
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.events import Report
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Progress

_WAIT_SECONDS = 2  # for a placement group, during which a signal goes unheard
_MOST_GROUPS = 256
_PARTS_OF_A_GPU = 10_000  # Ray counts resources to four decimals


class _Shard(ShardService):
    """A shard's service as a Ray actor."""

    def __init__(self, on_gpu: bool) -> None:
        restore_home()
        # Ray shows an actor only the GPU that it was given, so its index is 0.
        super().__init__(ray.util.get_node_ip_address(), 0 if on_gpu else None)


class _Driver(DriverService):
    """The driver's service as a Ray actor, which also publishes progress as Prometheus gauges."""

    def __init__(self, job: str) -> None:
        restore_home()
        super().__init__()
        names = [*(field.name for field in fields(Progress)), "checkpoint_iteration"]
        self._gauges = {
            name: Gauge(f"cluster_pdlp_{name}", name.replace("_", " "), ("job_dir",))
            for name in names
        }
        self._tags = {"job_dir": job}

    def report(self, report: Report) -> None:
        super().report(report)
        if isinstance(report, Progress):
            for name, figure in asdict(report).items():
                self._gauges[name].set(figure, self._tags)
        elif report.kind == "checkpoint":
            self._gauges["checkpoint_iteration"].set(report.details["iteration"], self._tags)


class _RayActor:
    """Starts a service as a Ray actor in a placement group's bundle, and is its `Actor` handle."""

    def __init__(
        self,
        service: type,
        group: PlacementGroup,
        bundle: int,
        needs: dict[str, float],
        argument: Any,
    ) -> None:
        strategy = PlacementGroupSchedulingStrategy(group, bundle)
        options = {"scheduling_strategy": strategy, "max_concurrency": 2}
        resources = {"num_cpus": needs.get("CPU", 0), "num_gpus": needs.get("GPU")}
        self._handle: Any = _actor_class(service).options(**options, **resources).remote(argument)

    def call(self, method: str, *arguments: Any) -> Call:
        return self._handle.call.remote(method, *arguments).future()


@cache
def _actor_class(service: type) -> Any:
    return ray.remote(service)  # which Ray keeps for as long as it is connected


def _connected_for(options: Options) -> AbstractContextManager[None]:
    """Connect to the Ray cluster that `options` mean, or start it."""
    needs_own_gpus = options.device == "cuda" and not (options.address or ray.is_initialized())
    gpus = require_gpus(options.shards or 1, options.shards_per_gpu) if needs_own_gpus else None
    return connected(options, embedded_cpus(options), gpus)


@contextmanager
def start_ray(startup: Startup, connection: ExitStack | None) -> Iterator[Engine]:
    """Start the driver and the shards as Ray actors, and yield their engine."""
    options, on_gpu = startup.options, startup.options.device == "cuda"
    if connection and not ray.is_initialized():
        connection.enter_context(_connected_for(options))
    with _connected_for(options), ExitStack() as stack:
        try:
            startup.begin(is_embedded())
            _await_nodes(startup)
            group = _place_shards(startup, stack)
            needs, size = group.bundle_specs[0], group.bundle_count
            # An autoscaler sees these, and each is placed once a node has room for another shard.
            spares = [_request([needs], stack) for _ in range(size, options.shards or size)]
            driver = _RayActor(_Driver, group, 0, {}, options.out or startup.header.source)
            shards = [_RayActor(_Shard, group, rank, needs, on_gpu) for rank in range(size)]
        except RayError as error:
            raise EngineError(f"Ray could not start the shards: {error}") from error

        def room() -> int:
            return size + sum(map(_is_placed, spares))

        yield ClusterEngine(driver, shards, int(needs["CPU"]), options, room)


def _await_nodes(startup: Startup) -> None:
    """Wait for any nodes that the job lacks, with placement groups that show an autoscaler.

    There are many, since it starts no node for a group that it cannot place whole.
    """

    def ask(demand: Demand) -> None:
        for number in range(len(asked), groups := min(demand.units, _MOST_GROUPS)):
            units = len(range(number, demand.units, groups))
            asked.append(_request([_bundle(demand.unit, startup.options)] * units, stack, "PACK"))

    asked: list[PlacementGroup] = []
    with ExitStack() as stack:
        startup.await_nodes(lambda: _nodes(startup.options), ask)


def _place_shards(startup: Startup, stack: ExitStack) -> PlacementGroup:
    """Reserve a bundle for each shard until `stack` closes. A job that starts again may shrink."""
    options, on_gpu = startup.options, startup.options.device == "cuda"
    size, threads = startup.shape(_nodes(options))
    while True:
        memory = shard_memory(_nodes(options), startup.header, size, threads)
        bundle = _bundle(Node(threads, memory, int(on_gpu)), options)
        asked, fewer = startup.waited, 0
        with ExitStack() as pending:
            group = _request([bundle] * size, pending)
            while not fewer and not (placed := group.wait(_WAIT_SECONDS)):
                startup.pause(0)
                if startup.expected and startup.overdue(asked):
                    fewer = min(size - 1, len(shard_nodes(_nodes(options), threads)))
                if startup.expired and not fewer:
                    free = ray.available_resources().get("CPU", 0)
                    raise startup.refusal(_nodes(options), size, threads, free)
            if placed:
                stack.push(pending.pop_all())
                return group
        size = fewer


def ray_nodes(options: Options) -> list[Node]:
    """List the Ray cluster's live nodes, with their GPUs."""
    with connected(options, 0):
        return _nodes(Options(device="cuda"))


def _nodes(options: Options) -> list[Node]:
    resources = (node["Resources"] for node in ray.nodes() if node["Alive"])
    return [
        Node(
            int(amounts.get("CPU", 0)),
            amounts.get("memory", 0),
            int(amounts.get("GPU", 0)) * options.shards_per_gpu
            if options.device == "cuda"
            else None,
        )
        for amounts in resources
    ]


def _bundle(shard: Node, options: Options) -> dict[str, float]:
    gpu_share = max(1, _PARTS_OF_A_GPU // options.shards_per_gpu) / _PARTS_OF_A_GPU
    amounts = {"CPU": shard.cpus, "memory": shard.memory, "GPU": shard.gpus and gpu_share}
    return {name: amount for name, amount in amounts.items() if amount}


def _request(
    bundles: Sequence[dict[str, float]], stack: ExitStack, strategy: str = "SPREAD"
) -> PlacementGroup:
    """Ask for a placement group, until `stack` closes or this process ends."""
    group = placement_group(list(bundles), strategy)
    stack.callback(_release, group)
    return group


def _is_placed(group: PlacementGroup) -> bool:
    with suppress(RayError):
        return ray.util.placement_group_table(group)["state"] == "CREATED"
    return False


def _release(group: PlacementGroup) -> None:
    """Remove a placement group, which also ends its actors."""
    with suppress(RayError):
        remove_placement_group(group)
