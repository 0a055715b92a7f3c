"""The Ray engine: a driver actor and shard actors in one placement group."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, fields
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
from cluster_pdlp.engines.placement import (
    Node,
    embedded_cpus,
    not_placed,
    require_cluster_gpus,
    shard_nodes,
    shards_and_threads,
)
from cluster_pdlp.engines.ray_connection import connected
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.events import Report
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Progress


class _Shard(ShardService):
    """A shard's service as a Ray actor."""

    def __init__(self, on_gpu: bool) -> None:
        # Ray shows an actor only the GPU that it was given, so its index is 0.
        super().__init__(ray.util.get_node_ip_address(), 0 if on_gpu else None)


class _Driver(DriverService):
    """The driver's service as a Ray actor, which also publishes progress as Prometheus gauges."""

    def __init__(self, job: str) -> None:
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
        needs: dict[str, int],
        argument: Any,
    ) -> None:
        strategy = PlacementGroupSchedulingStrategy(group, bundle)
        options = {"scheduling_strategy": strategy, "max_concurrency": 2}
        resources = {"num_cpus": needs.get("CPU", 0), "num_gpus": needs.get("GPU")}
        self._handle: Any = ray.remote(service).options(**options, **resources).remote(argument)

    def call(self, method: str, *arguments: Any) -> Call:
        return self._handle.call.remote(method, *arguments).future()


@contextmanager
def start_ray(options: Options, header: Header, shrink: bool) -> Iterator[Engine]:
    """Start the driver and the shards as Ray actors, and yield their engine."""
    on_gpu = options.device == "cuda"
    if on_gpu and not (options.address or ray.is_initialized()):
        require_gpus(options.shards or 1)
    with connected(options.address, embedded_cpus(options)), ExitStack() as stack:
        try:
            size, threads = shards_and_threads(_nodes(on_gpu), options, header)
            needs = {"CPU": threads, "GPU": 1} if on_gpu else {"CPU": threads}
            timeout = options.failure_timeout if shrink else options.startup_timeout
            while not (group := _reserve([needs] * size, timeout, stack)):
                fewer = min(size - 1, len(shard_nodes(_nodes(on_gpu), threads)))
                if not (shrink and fewer):
                    if on_gpu and not shrink:
                        require_cluster_gpus(_nodes(on_gpu), size, timeout)
                    free = ray.available_resources().get("CPU", 0)
                    raise not_placed(size, threads, timeout, free)
                size = fewer
            driver = _RayActor(_Driver, group, 0, {}, options.out or header.source)
            shards = [_RayActor(_Shard, group, rank, needs, on_gpu) for rank in range(size)]
        except RayError as error:
            raise EngineError(f"Ray could not start the shards: {error}") from error
        yield ClusterEngine(driver, shards, threads, options)


def ray_nodes(options: Options) -> list[Node]:
    """List the Ray cluster's live nodes, with their GPUs."""
    with connected(options.address, 0):
        return _nodes(on_gpu=True)


def _nodes(on_gpu: bool) -> list[Node]:
    resources = (node["Resources"] for node in ray.nodes() if node["Alive"])
    return [
        Node(
            int(amounts.get("CPU", 0)),
            amounts.get("memory", 0),
            int(amounts.get("GPU", 0)) if on_gpu else None,
        )
        for amounts in resources
    ]


def _reserve(bundles: list[Any], seconds: float, stack: ExitStack) -> PlacementGroup | None:
    """Reserve a placement group until `stack` closes, or return None after `seconds` in vain."""
    with ExitStack() as pending:
        group = placement_group(bundles, strategy="SPREAD")
        pending.callback(_release, group)
        if not group.wait(seconds):
            return None
        stack.push(pending.pop_all())
        return group


def _release(group: PlacementGroup) -> None:
    """Remove a placement group, which also ends its actors."""
    with suppress(RayError):
        remove_placement_group(group)
