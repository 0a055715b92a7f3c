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
    places,
    require_cluster_gpus,
    shape,
)
from cluster_pdlp.engines.ray_connection import connected
from cluster_pdlp.kernels.cuda.installation import require_gpus
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.model.events import Report
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.result import Progress


class _Shard(ShardService):
    def __init__(self, on_gpu: bool) -> None:
        """Ray shows an actor only the GPU that it was given."""
        super().__init__(ray.util.get_node_ip_address(), 0 if on_gpu else None)


class _Driver(DriverService):
    """Also publishes the progress through Ray's Prometheus endpoint."""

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
    on_gpu = options.device == "cuda"
    if on_gpu and not (options.address or ray.is_initialized()):
        require_gpus(options.shards or 1)
    with connected(options.address, embedded_cpus(options)), ExitStack() as stack:
        try:
            size, threads = shape(_nodes(on_gpu), options, header)
            needs = {"CPU": threads, "GPU": 1} if on_gpu else {"CPU": threads}
            patience = options.failure_timeout if shrink else options.startup_timeout
            while not (group := _reserve([needs] * size, patience, stack)):
                fewer = min(size - 1, len(places(_nodes(on_gpu), threads)))
                if not (shrink and fewer):
                    if on_gpu and not shrink:
                        require_cluster_gpus(_nodes(on_gpu), size, patience)
                    free = ray.available_resources().get("CPU", 0)
                    raise not_placed(size, threads, patience, free)
                size = fewer
            driver = _RayActor(_Driver, group, 0, {}, options.out or header.source)
            shards = [_RayActor(_Shard, group, rank, needs, on_gpu) for rank in range(size)]
        except RayError as error:
            raise EngineError(f"Ray could not start the shards: {error}") from error
        yield ClusterEngine(driver, shards, threads, options)


def ray_nodes(options: Options) -> list[Node]:
    with connected(options.address, 0):
        return _nodes(on_gpu=True)


def _nodes(on_gpu: bool) -> list[Node]:
    resources = (node["Resources"] for node in ray.nodes() if node["Alive"])
    return [
        Node(
            int(own.get("CPU", 0)), own.get("memory", 0), int(own.get("GPU", 0)) if on_gpu else None
        )
        for own in resources
    ]


def _reserve(bundles: list[Any], seconds: float, stack: ExitStack) -> PlacementGroup | None:
    with ExitStack() as pending:
        group = placement_group(bundles, strategy="SPREAD")
        pending.callback(_release, group)
        if not group.wait(seconds):
            return None
        stack.push(pending.pop_all())
        return group


def _release(group: PlacementGroup) -> None:
    """This ends its actors too."""
    with suppress(RayError):
        remove_placement_group(group)
