"""Which of a Dask cluster's workers answer, and what each has."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from distributed import Client, get_worker, wait

from cluster_pdlp.engines.dask_connection import connected
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.engines.placement import Demand, Node, shard_nodes
from cluster_pdlp.engines.startup import Startup
from cluster_pdlp.kernels.cuda.installation import gpu_addresses
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.options import Options

TOP_PRIORITY = {"priority": 1_000_000, "pure": False}  # for a task that must not queue

_POLL_SECONDS, _ANSWER_SECONDS = 0.1, 2.0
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


class WorkerProbe:
    """Asks each Dask worker for its resources. `complete` says whether all have answered."""

    def __init__(self, client: Client, options: Options, timeout: float) -> None:
        self._client, self._timeout = client, timeout
        self._on_gpu, self._shards_per_gpu = options.device == "cuda", options.shards_per_gpu
        self._tasks: dict[str, Any] = {}
        self.resources: dict[str, _Resources] = {}
        self.complete = False

    def poll(self) -> Workers:
        """Ask any new workers for their resources, and return those that have answered so far."""
        listed, tasks = self._client.scheduler_info(n_workers=-1)["workers"], self._tasks
        for address in (new := listed.keys() - tasks.keys()):
            tasks[address] = self._client.submit(
                _local_resources, self._on_gpu, workers=[address], **TOP_PRIORITY
            )
        with suppress(TimeoutError), self._client.as_current():
            wait([tasks[address] for address in new], _ANSWER_SECONDS)
        self.resources = {
            at: tasks[at].result(self._timeout) for at in sorted(listed) if tasks[at].done()
        }
        self.complete = len(self.resources) == len(listed)
        nodes, places = {}, _assign_gpus(self.resources, self._shards_per_gpu)
        for address, found in self.resources.items():
            memory = _USABLE_MEMORY * (listed[address]["memory_limit"] or 0) or found.memory
            count = len(places[address]) if self._on_gpu else None
            nodes[address] = Node(listed[address]["nthreads"], memory, count)
        return Workers(nodes, {address: own[0] for address, own in places.items() if own})


def _assign_gpus(resources: Mapping[str, _Resources], shards_per_gpu: int) -> dict[str, list[int]]:
    """Deal out the places on the GPUs, and list each worker's GPU once for each place that it got.

    A worker keeps to one GPU, the first of its least used ones. Under dask-cuda, that is its own.
    """
    places: dict[str, list[int]] = {address: [] for address in resources}
    used: Counter[tuple[str, str]] = Counter()
    for _ in range(shards_per_gpu):
        for address, found in resources.items():
            choices = places[address][:1] or range(len(found.gpus))
            if free := [index for index in choices if used[found.gpus[index]] < shards_per_gpu]:
                _, index = min((used[found.gpus[index]], index) for index in free)
                places[address].append(index)
                used[found.gpus[index]] += 1
    return places


def wait_for_workers(
    probe: WorkerProbe, startup: Startup, ask: Callable[[int], None]
) -> tuple[Workers, int, int]:
    """Wait until enough workers answer, and `ask` for the threads of any that are lacking.

    Returns the workers, the number of shards and the threads of each.
    """
    options, again = startup.options, bool(startup.expected)
    must_have_gpus = options.device == "cuda" and not again

    def answering() -> list[Node]:
        """The defaults depend on all workers, so a slow one is given some time."""
        while True:
            workers = probe.poll()
            if again or probe.complete or startup.overdue():
                break
            startup.pause()
        if must_have_gpus and workers.nodes and not workers.gpus:
            address, found = next(iter(probe.resources.items()))
            raise InputError(f"no Dask worker has a GPU. On {address}, {found.gpu_error}")
        return [*workers.nodes.values()]

    startup.await_nodes(answering, lambda demand: ask(demand.cpus_like(answering())))
    while True:
        workers = probe.poll()
        nodes = [*workers.nodes.values()]
        size, threads = startup.shape(nodes)
        capacity = len(shard_nodes(nodes, threads))
        if capacity >= size or (capacity and again and startup.overdue()):
            return workers, min(size, capacity), threads
        if startup.expired:
            raise startup.refusal(nodes, size, threads, sum(node.cpus for node in nodes))
        ask(Demand.of(replace(options, threads=threads), startup.header).cpus_like(nodes))
        startup.pause()


def dask_nodes(options: Options) -> list[Node]:
    """List the Dask workers that answer within `failure_timeout`, with their GPUs."""
    with connected(options.address, 0, 0) as client:
        timeout = options.failure_timeout
        probe = WorkerProbe(client, Options(device="cuda"), timeout)
        give_up = time.monotonic() + timeout
        while True:
            nodes = probe.poll().nodes
            if probe.complete or time.monotonic() > give_up:
                return [*nodes.values()]
            time.sleep(_POLL_SECONDS)
