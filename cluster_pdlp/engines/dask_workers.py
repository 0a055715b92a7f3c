"""Which of a Dask cluster's workers answer, and what each has."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Client, get_worker

from cluster_pdlp.engines.dask_connection import connected
from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.engines.placement import Node, not_placed, places, require_cluster_gpus, shape
from cluster_pdlp.kernels.cuda.installation import gpu_addresses
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options

FIRST = {"priority": 1_000_000, "pure": False}  # for a task that must not queue

_POLL_SECONDS = 0.1
_USABLE_MEMORY = 0.75  # of a worker's limit; Dask pauses it at 80% and kills it at 95%


class Workers(NamedTuple):
    """By address."""

    nodes: dict[str, Node]
    gpus: dict[str, int]  # the worker's own index of the GPU that it is dealt


@dataclass(frozen=True)
class _Offer:
    """What a worker finds on its machine."""

    memory: int
    gpus: tuple[tuple[str, str], ...] = ()  # by its own index: the host, and the place in it
    excuse: str = ""  # for having none


def _offer(on_gpu: bool) -> _Offer:
    try:
        addresses = gpu_addresses() if on_gpu else []
    except InputError as error:
        return _Offer(usable_memory(), excuse=str(error))
    return _Offer(usable_memory(), tuple((get_worker().ip, own) for own in addresses))


class _Census:
    def __init__(self, client: Client, on_gpu: bool) -> None:
        self._client, self._on_gpu = client, on_gpu
        self._probes: dict[str, Any] = {}
        self.offers: dict[str, _Offer] = {}
        self.complete = False

    def take(self, patience: float) -> Workers:
        """Of those that have answered so far."""
        listed, probes = self._client.scheduler_info(n_workers=-1)["workers"], self._probes
        for address in listed.keys() - probes.keys():
            probes[address] = self._client.submit(_offer, self._on_gpu, workers=[address], **FIRST)
        self.offers = {
            at: probes[at].result(patience) for at in sorted(listed) if probes[at].done()
        }
        self.complete = len(self.offers) == len(listed)
        nodes, gpus = {}, _dealt_gpus(self.offers)
        for address, offer in self.offers.items():
            memory = _USABLE_MEMORY * (listed[address]["memory_limit"] or 0) or offer.memory
            count = int(address in gpus) if self._on_gpu else None
            nodes[address] = Node(listed[address]["nthreads"], memory, count)
        return Workers(nodes, gpus)


def _dealt_gpus(offers: Mapping[str, _Offer]) -> dict[str, int]:
    """Each worker takes the first of its GPUs that is free. Under dask-cuda, that is its own."""
    taken: dict[tuple[str, str], tuple[str, int]] = {}
    for address, offer in offers.items():
        if free := [gpu for gpu in offer.gpus if gpu not in taken]:
            taken[free[0]] = address, offer.gpus.index(free[0])
    return dict(taken.values())


def enlist(
    client: Client, options: Options, header: Header, shrink: bool
) -> tuple[Workers, int, int]:
    """Wait for enough workers that answer. Returns them, the shards and the threads of each."""
    patience = options.failure_timeout if shrink else options.startup_timeout
    census, started = _Census(client, options.device == "cuda"), time.monotonic()
    first_on_gpus = options.device == "cuda" and not shrink
    while True:
        workers = census.take(patience)
        nodes = [*workers.nodes.values()]
        size, threads = shape(nodes, options, header)
        room, waited = len(places(nodes, threads)), time.monotonic() - started
        # The defaults depend on all workers, so a slow one is given some time.
        settled = shrink or census.complete or waited > options.failure_timeout
        if room >= size and (settled or waited > patience):
            return workers, size, threads
        if first_on_gpus and nodes and settled and not workers.gpus:
            address, offer = next(iter(census.offers.items()))
            raise InputError(f"no Dask worker has a GPU. On {address}, {offer.excuse}")
        if waited > patience:
            if shrink and room:
                return workers, room, threads
            if first_on_gpus:
                require_cluster_gpus(nodes, size, patience)
            raise not_placed(size, threads, patience, sum(node.cpus for node in nodes))
        time.sleep(_POLL_SECONDS)


def dask_nodes(options: Options) -> list[Node]:
    with connected(options.address, 0, 0) as client:
        census, patience = _Census(client, on_gpu=True), options.failure_timeout
        give_up = time.monotonic() + patience
        while True:
            nodes = census.take(patience).nodes
            if census.complete or time.monotonic() > give_up:
                return [*nodes.values()]
            time.sleep(_POLL_SECONDS)
