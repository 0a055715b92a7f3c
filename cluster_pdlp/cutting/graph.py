"""A weighted graph whose vertices are spread over the shards."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.id_table import IdTable
from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.routing import by_rank
from cluster_pdlp.exchange.transport import Array
from cluster_pdlp.jit import kernel, span
from cluster_pdlp.model.arrays import Indices, Numbers
from cluster_pdlp.model.instance import BATCH_SIZE

_HEAVIEST = 0xFFFFFFFF


class Edges(NamedTuple):
    """The edges that leave a shard's vertices, to local numbers."""

    starts: Indices  # vertex v has the edges starts[v] to starts[v + 1]
    neighbours: Numbers
    weights: Numbers


class Arrivals(NamedTuple):
    """A batch of edges at the home of their sources, by the ids of their ends."""

    sources: Indices
    targets: Indices
    weights: Numbers
    counts: Indices | None = None  # of the consecutive edges that leave each source, if not 1


class Graph:
    """This shard's vertices with their edges, and the ghosts of their neighbours elsewhere.

    A vertex has the id of a line, and lives at that line's home. A local vector has the `owned`
    vertices in order of id, and then the ghosts.
    """

    def __init__(self, homes: Homes, ids: Indices, batches: Iterable[Arrivals]) -> None:
        self.homes, self.transport, self.owned = homes, homes.transport, len(ids)
        self.rows = int(np.searchsorted(ids, homes.rows))  # the first vertices have rows' ids
        positions = homes.positions(ids)
        self._numbers = np.zeros(positions.max(initial=0) + 1, np.uint32)
        self._numbers[positions] = np.arange(len(ids))
        self.weights = np.zeros(len(ids), np.int64)  # of the owned vertices

        table, arrived = IdTable(ids), []
        for sources, targets, weights, counts in batches:
            numbers = self.numbers(sources)
            numbers = numbers if counts is None else numbers.repeat(counts)
            arrived.append((numbers, table.numbers(targets), weights))
        self.ids = table.ids.copy()
        del table
        self.edges = _assembled(arrived, len(ids), len(self.ids))
        self._halo = self._connect()

    def numbers(self, ids: Indices) -> Array:
        """The local number of each of these owned vertices."""
        return self._numbers.take(self.homes.positions(ids))

    def with_ghosts(self, owned: Array) -> Indices:
        """Extend a vector by the owners' values for the ghosts. All shards call this together."""
        vector: Array = np.empty(len(self.ids), np.int64)
        vector[: self.owned] = owned
        self._halo.broadcast(vector)
        return vector

    def total(self, term: int) -> int:
        """The sum of all shards' terms."""
        return int(self.transport.summed(np.array([term], np.int64))[0])

    def spans(self) -> Iterator[tuple[int, int]]:
        """Cut the owned vertices into spans with about a batch of edges each."""
        starts = self.edges.starts
        inner = np.searchsorted(starts, np.arange(BATCH_SIZE, starts[-1], BATCH_SIZE))
        return pairwise([0, *inner.tolist(), self.owned])

    def _connect(self) -> Halo:
        order, parts = by_rank(self.homes.ranks(self.ids[self.owned :]), self.transport.size)
        ghosts = [self.owned + order[part] for part in parts]
        mirrored = self.transport.all_to_all([self.ids.take(at) for at in ghosts])
        shared = {peer: self.numbers(ids).astype(np.int64) for peer, ids in enumerate(mirrored)}
        return Halo(self.transport, dict(enumerate(ghosts)), shared)


def _assembled(batches: list[tuple[Numbers, Numbers, Numbers]], owned: int, size: int) -> Edges:
    """Sort batches of local sources, targets and weights by source, and empty the list."""
    starts = np.zeros(owned + 2, np.int64)
    for sources, _, _ in batches:
        _count(sources, starts[2:])
    np.cumsum(starts, out=starts)
    edges = Edges(starts[:-1], np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint32))
    while batches:
        _place(*batches.pop(), starts[1:], edges)
    count = _merge_parallel(edges, np.full(size, -1))
    for array in edges[1:]:
        array.resize(count, refcheck=False)
    return edges


@kernel
def _count(sources: Numbers, counts: Indices) -> None:
    for source in sources:
        counts[source] += 1


@kernel
def _place(
    sources: Numbers, targets: Numbers, weights: Numbers, cursors: Indices, edges: Edges
) -> None:
    for k in range(len(sources)):
        at = np.uint64(cursors[sources[k]])
        edges.neighbours[at], edges.weights[at] = targets[k], weights[k]
        cursors[sources[k]] += 1


@kernel
def _merge_parallel(edges: Edges, places: Indices) -> int:
    """Add up edges with the same ends, in place, and return how many are left.

    `places` is scratch, filled with -1, for where the last edge to each vertex went.
    """
    starts, neighbours, weights = edges
    count = stop = 0
    for v in range(len(starts) - 1):
        start, stop, first = stop, starts[v + 1], count
        for k in span(start, stop):
            u = neighbours[k]
            if places[u] >= first:
                at = np.uint64(places[u])
                weights[at] = min(np.int64(weights[at]) + weights[k], _HEAVIEST)
            else:
                places[u], at = count, np.uint64(count)
                neighbours[at], weights[at] = u, weights[k]
                count += 1
        starts[v + 1] = count
    return count
