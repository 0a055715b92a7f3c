"""How many shards of how many threads a cluster's nodes should take."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cluster_pdlp.engines.machine import available_cpus
from cluster_pdlp.loading.choice import suggested_shards
from cluster_pdlp.loading.footprint import GIB, Footprint, cutting_bytes
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.work import THREADS_PER_GPU, step_work

_WORK_PER_CPU, _WORK_PER_GPU = 1e7, 2e8  # a step of about 10 ms, and a part of a GPU's memory
# Ray counts less memory than a shard may use, as it sets some aside for its object store.
_COUNTED_MEMORY = 0.8
_ENOUGH_CORES = 0.9  # of those that smaller shards could use, which would have more to exchange


class Node(NamedTuple):
    """A Ray node or a Dask worker."""

    cpus: int
    memory: float
    gpus: int | None = None  # each counted `shards_per_gpu` times; None unless shards need one

    def shards(self, threads: int) -> int:
        """How many shards of `threads` threads this node has room for."""
        return self.cpus // threads if self.gpus is None else min(self.cpus // threads, self.gpus)


class Demand(NamedTuple):
    """What a job asks of a cluster whose nodes are yet to come: so many `units` of this size."""

    units: int
    unit: Node
    shards_per_gpu: int = 1

    @classmethod
    def of(cls, options: Options, header: Header) -> "Demand":
        """Ask in shards if the options give their size, and else in units that any node has."""
        on_gpu, threads = options.device == "cuda", options.threads or 1
        count = math.ceil(
            step_work(header.totals) / (_WORK_PER_GPU if on_gpu else _WORK_PER_CPU * threads)
        )
        if options.shards and (on_gpu or options.threads):
            count = options.shards
        count = max(count, options.shards or 1)
        # Nodes share what a shard needs only once, such as its buffers, among their units.
        memory = Footprint.even(header, 1).fast_bytes(1)
        memory = max(memory, cutting_bytes(header, 1)) if count > 1 else memory
        if options.shards == count:
            memory = count * shard_memory([], header, count, threads)
        unit = Node(threads, math.ceil(memory / count), 1 if on_gpu else None)
        return cls(count, unit, options.shards_per_gpu)

    def __str__(self) -> str:
        cpus, memory, gpus = (self.units * (amount or 0) for amount in self.unit)
        gpus = math.ceil(gpus / self.shards_per_gpu)
        return f"{cpus} CPUs{f', {gpus} GPUs' * bool(gpus)} and {memory / GIB:.3g} GiB"

    def is_met(self, nodes: Sequence[Node]) -> bool:
        places = (
            min(node.shards(self.unit.cpus), node.memory // self.unit.memory) for node in nodes
        )
        return sum(places) >= self.units

    def cpus_like(self, nodes: Sequence[Node]) -> int:
        """How many CPUs would meet this demand, on nodes like those that are up."""
        cpus = sum(node.cpus for node in nodes)
        places = (
            min(node.shards(self.unit.cpus), node.memory / self.unit.memory) for node in nodes
        )
        return math.ceil(self.units * (cpus / total if (total := sum(places)) else self.unit.cpus))


def shards_and_threads(nodes: Sequence[Node], options: Options, header: Header) -> tuple[int, int]:
    """Choose the number of shards and the threads of each, where `options` leave them open."""
    size = options.shards or _default_shards(nodes, options, header)
    counts = range(max((node.cpus for node in nodes), default=1), 1, -1)
    most = next((count for count in counts if len(shard_nodes(nodes, count)) >= size), 1)
    return size, options.threads or most


def shard_nodes(nodes: Sequence[Node], threads: int) -> list[int]:
    """List the node's index for each shard that fits, using every node before any is repeated."""
    rounds = range(max((node.shards(threads) for node in nodes), default=0))
    return [at for n in rounds for at, node in enumerate(nodes) if node.shards(threads) > n]


def shard_memory(nodes: Sequence[Node], header: Header, size: int, threads: int) -> int:
    """The bytes to reserve for each shard: its least need, but no more than `nodes` could give."""
    need = _COUNTED_MEMORY * Footprint.even(header, size).lean_bytes(1)
    largest = max((node.memory for node in nodes if node.shards(threads)), default=math.inf)
    return max(1, int(min(need, largest, _memory_of_each(nodes, size, threads))))


def can_hold(nodes: Sequence[Node], options: Options, header: Header) -> bool:
    """Whether the problem may fit the shards that `nodes` would take. Loading has the last word."""
    size, threads = shards_and_threads(nodes, options, header)
    need = shard_memory([], header, size, threads)
    return bool(options.memory_limit) or need <= _memory_of_each(nodes, size, threads)


def _memory_of_each(nodes: Sequence[Node], size: int, threads: int) -> float:
    """The least memory that any of `size` shards gets on `nodes`, or inf if they lack the room."""
    chosen = Counter(shard_nodes(nodes, threads)[:size])
    if chosen.total() < size:
        return math.inf
    return min(nodes[at].memory / count for at, count in chosen.items())


def embedded_cpus(options: Options) -> int:
    """How many CPUs to declare for a cluster that we start on this machine.

    It gets at least all that the options ask for, as its CPUs are only a count for scheduling.
    """
    return max(available_cpus(), (options.shards or 1) * (options.threads or 1))


def _default_shards(nodes: Sequence[Node], options: Options, header: Header) -> int:
    """Choose the number of shards for the problem, up to what the nodes have room for.

    A shard takes a GPU, or else the `_usual_threads`, unless `threads` asks for another number.
    """
    on_gpu = options.device == "cuda"
    threads = options.threads or (1 if on_gpu else _usual_threads(nodes))
    memories: list[float] = []
    for node in nodes:
        if count := node.shards(threads):
            memories += [node.memory / count] * count
    if not memories:
        return 1
    least = options.memory_limit * GIB if options.memory_limit else min(memories)
    return suggested_shards(
        header, len(memories), int(least), THREADS_PER_GPU if on_gpu else threads
    )


def _usual_threads(nodes: Sequence[Node]) -> int:
    """The CPUs of the largest node in whose size equal shards leave few of all cores idle."""
    sizes = {node.cpus for node in nodes if node.cpus} or {1}
    used = {cpus: cpus * len(shard_nodes(nodes, cpus)) for cpus in sizes}
    return max(cpus for cpus in sizes if used[cpus] >= _ENOUGH_CORES * max(used.values()))
