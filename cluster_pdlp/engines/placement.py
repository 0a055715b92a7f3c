"""How many shards of how many threads a cluster's nodes should take."""

from collections.abc import Sequence
from typing import NamedTuple

from cluster_pdlp.engines.machine import available_cpus
from cluster_pdlp.loading.choice import suggested_shards
from cluster_pdlp.loading.footprint import GIB
from cluster_pdlp.model.errors import EngineError, InputError
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options

_THREADS_OF_A_GPU = 64  # that would have about its memory bandwidth


class Node(NamedTuple):
    """A Ray node or a Dask worker."""

    cpus: int
    memory: float
    gpus: int | None = None  # None unless each shard needs a GPU

    def shards(self, threads: int) -> int:
        """How many shards of `threads` threads this node has room for."""
        return self.cpus // threads if self.gpus is None else min(self.cpus // threads, self.gpus)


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


def embedded_cpus(options: Options) -> int:
    """How many CPUs to declare for a cluster that we start on this machine.

    It gets at least all that the options ask for, as its CPUs are only a count for scheduling.
    """
    return max(available_cpus(), (options.shards or 1) * (options.threads or 1))


def require_cluster_gpus(nodes: Sequence[Node], size: int, seconds: float) -> None:
    """Raise InputError if `nodes`, awaited for `seconds`, lack a GPU for each of `size` shards."""
    gpus = sum(node.gpus or 0 for node in nodes)
    if gpus < size:
        raise InputError(
            f"{size} shards need a GPU each, and after {seconds:g} s the cluster has {gpus}. Add "
            "GPUs, ask for fewer shards, or raise startup_timeout for an autoscaler"
        )


def not_placed(size: int, threads: int, seconds: float, cpus: float) -> EngineError:
    """Make the error for a cluster that found no room for the shards within `seconds`."""
    return EngineError(
        f"the cluster did not place {size} shards of {threads} CPUs within {seconds:g} s; it has "
        f"{cpus:g} CPUs free. Ask for fewer shards or threads, or raise startup_timeout"
    )


def _default_shards(nodes: Sequence[Node], options: Options, header: Header) -> int:
    """Choose the number of shards for the problem, up to what the nodes have room for.

    A shard takes a GPU, or else a whole node, unless `threads` asks for less.
    """
    memories: list[float] = []
    for node in nodes:
        if count := node.shards(options.threads or (1 if node.gpus else max(1, node.cpus))):
            memories += [node.memory / count] * count
    if not memories:  # an autoscaler may yet supply a node
        return 1
    least = options.memory_limit * GIB if options.memory_limit else min(memories)
    threads = _THREADS_OF_A_GPU if options.device == "cuda" else options.threads
    most = max(1, *(node.cpus for node in nodes))
    return suggested_shards(header, len(memories), int(least), threads or most)
