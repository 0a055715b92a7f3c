"""A weighted graph whose vertices are spread over the shards."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.id_table import IdTable
from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.routing import by_rank, deliver
from cluster_pdlp.exchange.transport import Array
from cluster_pdlp.model.arrays import Indices, Numbers
from cluster_pdlp.model.instance import BATCH_SIZE


class Edges(NamedTuple):
    """The edges that leave a shard's vertices, to local numbers."""

    starts: Indices  # vertex v has the edges starts[v] to starts[v + 1]
    neighbours: Numbers
    weights: Numbers


class Graph:
    """This shard's vertices with their edges, and the ghosts of their neighbours elsewhere.

    A vertex has the id of a line, and lives at that line's home. A local vector has the `owned`
    vertices in order of id, and then the ghosts. `batches` are arrays of the edges' sources and
    targets, and perhaps weights, from any shard. All shards must give equally many.
    """

    def __init__(self, homes: Homes, ids: Indices, batches: Iterable[tuple[Array, ...]]) -> None:
        self.homes, self.transport, self.owned = homes, homes.transport, len(ids)
        self.rows = int(np.searchsorted(ids, homes.rows))  # the first vertices have rows' ids
        positions = homes.positions(ids)
        self._numbers = np.zeros(positions.max(initial=0) + 1, np.int32)
        self._numbers[positions] = np.arange(len(ids))
        self.weights = np.zeros(len(ids), np.int64)  # of the owned vertices

        table, arrived = IdTable(ids), []
        for batch in batches:
            sources, targets, *weights = deliver(self.transport, homes.ranks(batch[0]), *batch)
            arrived.append((self.numbers(sources), table.numbers(targets).view(np.int32), *weights))
        self.ids = table.ids.copy()
        del table
        self.edges = _merged(arrived, (len(ids), len(self.ids)))
        self._halo = self._connect()

    def numbers(self, ids: Indices) -> Array:
        """The local number of each of these owned vertices."""
        return self._numbers[self.homes.positions(ids)]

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
        places = np.arange(self.owned, len(self.ids))
        order, parts = by_rank(self.homes.ranks(self.ids[places]), self.transport.size)
        ordered = places[order]
        ghosts = [ordered[part] for part in parts]
        mirrored = self.transport.all_to_all([self.ids[at] for at in ghosts])
        shared = dict(enumerate(map(self.numbers, mirrored)))
        return Halo(self.transport, dict(enumerate(ghosts)), shared, np.int64)


def compressed(batches: list[tuple[Array, ...]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """Add up batches of rows, columns and values, and empty the list. No values means all true."""
    fields = [list(field) for field in zip(*batches, strict=True)]
    batches.clear()
    if not fields:
        return scipy.sparse.csr_array(shape)
    rows, columns, *values = (np.concatenate(fields.pop(0)) for _ in range(len(fields)))
    data = values[0] if values else np.ones(len(rows), bool)
    return scipy.sparse.csr_array((data, (rows, columns)), shape)


def _merged(batches: list[tuple[Array, ...]], shape: tuple[int, int]) -> Edges:
    matrix = compressed(batches, shape)
    weights = matrix.data.clip(None, np.uint32(0xFFFFFFFF)).astype(np.uint32)
    return Edges(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), weights)
