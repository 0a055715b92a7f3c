"""Which of a Dask cluster's workers answer, and what each has."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Client, get_worker

from cluster_pdlp.engines.dask_connection import connected
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.engines.placement import (
    Node,
    not_placed,
    require_cluster_gpus,
    shard_nodes,
    shards_and_threads,
)
from cluster_pdlp.kernels.cuda.installation import gpu_addresses
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options

TOP_PRIORITY = {"priority": 1_000_000, "pure": False}  # for a task that must not queue

_POLL_SECONDS = 0.1
_USABLE_MEMORY = 0.75  # of a worker's limit; Dask pauses it at 80% and kills it at 95%


class Workers(NamedTuple):
    """The Dask workers that have answered, and their GPUs, each by the worker's address."""

    nodes: dict[str, Node]
    gpus: dict[str, int]  # the GPU assigned to the worker, by the worker's own numbering


@dataclass(frozen=True)
class _Resources:
    """The memory and the GPUs that a worker finds on its machine."""

    memory: int
    gpus: tuple[tuple[str, str], ...] = ()  # each GPU's host and PCI address, in the worker's order
    gpu_error: str = ""  # why it has no GPU


def _local_resources(on_gpu: bool) -> _Resources:
    try:
        addresses = gpu_addresses() if on_gpu else []
    except InputError as error:
        return _Resources(usable_memory(), gpu_error=str(error))
    return _Resources(
        usable_memory(), tuple((get_worker().ip, pci_address) for pci_address in addresses)
    )


class _WorkerProbe:
    """Asks each Dask worker for its resources. `complete` says whether all have answered."""

    def __init__(self, client: Client, on_gpu: bool) -> None:
        self._client, self._on_gpu = client, on_gpu
        self._tasks: dict[str, Any] = {}
        self.resources: dict[str, _Resources] = {}
        self.complete = False

    def poll(self, timeout: float) -> Workers:
        """Ask any new workers for their resources, and return those that have answered so far."""
        listed, tasks = self._client.scheduler_info(n_workers=-1)["workers"], self._tasks
        for address in listed.keys() - tasks.keys():
            tasks[address] = self._client.submit(
                _local_resources, self._on_gpu, workers=[address], **TOP_PRIORITY
            )
        self.resources = {
            at: tasks[at].result(timeout) for at in sorted(listed) if tasks[at].done()
        }
        self.complete = len(self.resources) == len(listed)
        nodes, gpus = {}, _assign_gpus(self.resources)
        for address, found in self.resources.items():
            memory = _USABLE_MEMORY * (listed[address]["memory_limit"] or 0) or found.memory
            count = int(address in gpus) if self._on_gpu else None
            nodes[address] = Node(listed[address]["nthreads"], memory, count)
        return Workers(nodes, gpus)


def _assign_gpus(resources: Mapping[str, _Resources]) -> dict[str, int]:
    """Give each worker the first of its GPUs that is free. Under dask-cuda, that is its own."""
    taken: dict[tuple[str, str], tuple[str, int]] = {}
    for address, found in resources.items():
        if free := [gpu for gpu in found.gpus if gpu not in taken]:
            taken[free[0]] = address, found.gpus.index(free[0])
    return dict(taken.values())


def wait_for_workers(
    client: Client, options: Options, header: Header, shrink: bool
) -> tuple[Workers, int, int]:
    """Wait until enough workers answer. Returns them, the shard count and the threads per shard.

    With `shrink`, fewer shards will do once `failure_timeout` has passed.
    """
    timeout = options.failure_timeout if shrink else options.startup_timeout
    probe, started = _WorkerProbe(client, options.device == "cuda"), time.monotonic()
    must_have_gpus = options.device == "cuda" and not shrink
    while True:
        workers = probe.poll(timeout)
        nodes = [*workers.nodes.values()]
        size, threads = shards_and_threads(nodes, options, header)
        capacity, waited = len(shard_nodes(nodes, threads)), time.monotonic() - started
        # The defaults depend on all workers, so a slow one is given some time.
        settled = shrink or probe.complete or waited > options.failure_timeout
        if capacity >= size and (settled or waited > timeout):
            return workers, size, threads
        if must_have_gpus and nodes and settled and not workers.gpus:
            address, found = next(iter(probe.resources.items()))
            raise InputError(f"no Dask worker has a GPU. On {address}, {found.gpu_error}")
        if waited > timeout:
            if shrink and capacity:
                return workers, capacity, threads
            if must_have_gpus:
                require_cluster_gpus(nodes, size, timeout)
            raise not_placed(size, threads, timeout, sum(node.cpus for node in nodes))
        time.sleep(_POLL_SECONDS)


def dask_nodes(options: Options) -> list[Node]:
    """List the Dask workers that answer within `failure_timeout`, with their GPUs."""
    with connected(options.address, 0, 0) as client:
        probe, timeout = _WorkerProbe(client, on_gpu=True), options.failure_timeout
        give_up = time.monotonic() + timeout
        while True:
            nodes = probe.poll(timeout).nodes
            if probe.complete or time.monotonic() > give_up:
                return [*nodes.values()]
            time.sleep(_POLL_SECONDS)
