"""Which shard owns each chunk: a cut of the coarse graph that balances nonzeros."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.loading.by_chunks.chunks import Cells, Chunks, Grid
from cluster_pdlp.model.arrays import Indices, Mask
from cluster_pdlp.model.work import WORK_PER_EXCHANGE, WORK_PER_LINE

# A whole row can make each of its columns shared; a split one costs a value for each shard.
_LONG_ROW_PER_SHARD = 8
# A chunk with more than this part of a shard's nonzeros is too coarse to balance with.
_HEAVY_CHUNK = 1 / 8
_IMBALANCE = 0.01
_VERTICES_PER_PART = 4  # with fewer, METIS leaves parts empty
_WORK_WORTH_METIS = 100_000  # below this, its process takes longer to start than a solve


@dataclass(frozen=True)
class Partition:
    """Each chunk's owner. An entry lives with its row's owner, or its column's if `split`."""

    row_owners: Indices
    column_owners: Indices
    split: Mask  # by row chunk

    def holders(self, row_chunks: Indices, column_chunks: Indices) -> Indices:
        """The rank that holds the entries in each of these pairs of chunks."""
        holders = self.row_owners[row_chunks]
        split = self.split[row_chunks]
        return (
            np.where(split, self.column_owners[column_chunks], holders) if split.any() else holders
        )


@dataclass(frozen=True)
class AxisWorkload:
    """What a partition puts on each shard along one axis, as far as the counts can tell."""

    chunks: Chunks
    owners: Indices
    entries: Indices  # by shard and chunk

    @cached_property
    def ghosts(self) -> Indices:
        """An upper bound on each shard's ghosts in each chunk."""
        foreign = self.owners != np.arange(len(self.entries))[:, None]
        return np.minimum(self.entries, self.chunks.lengths()) * foreign

    @cached_property
    def shared(self) -> Indices:
        """For each chunk, 1 if a shard other than its owner holds entries in it, and else 0."""
        return np.sign(self.ghosts.sum(axis=0))

    def lines(self) -> Indices:
        """How many lines each shard owns."""
        return tally(self.owners, self.chunks.lengths(), len(self.entries))

    def traffic(self) -> Indices:
        """The values that each shard sends in an iteration, at most."""
        mirrored = tally(self.owners, self.ghosts.sum(axis=0), len(self.entries))
        return self.ghosts.sum(axis=1) + mirrored


@dataclass(frozen=True)
class Workload:
    """A partition, with the entries and the traffic that it gives each shard."""

    partition: Partition
    rows: AxisWorkload
    columns: AxisWorkload

    @classmethod
    def of(cls, partition: Partition, grid: Grid, cells: Cells, shards: int) -> "Workload":
        holders = partition.holders(cells.rows, cells.columns)

        def along(chunks: Chunks, owners: Indices, of_cells: Indices) -> AxisWorkload:
            entries = tally(holders * chunks.count + of_cells, cells.counts, shards * chunks.count)
            return AxisWorkload(chunks, owners, entries.reshape(shards, chunks.count))

        rows = along(grid.rows, partition.row_owners, cells.rows)
        return cls(partition, rows, along(grid.columns, partition.column_owners, cells.columns))

    def loads(self) -> Loads:
        rows, columns = self.rows, self.columns
        ghosts = rows.ghosts.sum(axis=1) + columns.ghosts.sum(axis=1)
        exact = not any(axis.ghosts.any() and axis.chunks.shift for axis in (rows, columns))
        sent = rows.traffic() + columns.traffic()
        return Loads(rows.entries.sum(axis=1), rows.lines(), columns.lines(), ghosts, sent, exact)

    def iteration_cost(self) -> int:
        """The modelled time of an iteration on the slowest shard, in units of one nonzero's."""
        exchanges = sum(bool(axis.ghosts.any()) for axis in (self.rows, self.columns))
        return self.loads().step_cost + WORK_PER_EXCHANGE * exchanges


def partition(grid: Grid, cells: Cells, shards: int) -> Workload:
    """Cut the matrix with whole rows, and with its long rows split, and return the cheaper cut."""
    rows, columns = grid.rows.count, grid.columns.count
    whole_rows = np.zeros(rows, bool)
    if shards == 1:
        trivial = Partition(np.zeros(rows, int), np.zeros(columns, int), whole_rows)
        return Workload.of(trivial, grid, cells, shards)
    nonzeros = tally(cells.rows, cells.counts, rows)
    long_rows = nonzeros > np.minimum(
        _LONG_ROW_PER_SHARD * shards * grid.rows.lengths(), _HEAVY_CHUNK * nonzeros.sum() / shards
    )
    splits = [whole_rows, long_rows] if long_rows.any() else [whole_rows]
    workloads = (
        Workload.of(_partition(grid, cells, shards, split), grid, cells, shards) for split in splits
    )
    return min(workloads, key=Workload.iteration_cost)


def tally(bins: Indices, counts: Indices, size: int) -> Indices:
    """The sum of `counts` in each bin."""
    totals = np.zeros(size, np.int64)
    np.add.at(totals, bins, counts)
    return totals


def _partition(grid: Grid, cells: Cells, shards: int, split: Mask) -> Partition:
    """Cut the graph whose vertices are the row chunks and then the column chunks.

    A vertex weighs as much as the entries that live with it. An edge weighs about as many values as
    would travel if it were cut.
    """
    rows, vertices = grid.rows.count, grid.rows.count + grid.columns.count
    lengths = np.concatenate([grid.rows.lengths(), grid.columns.lengths()])
    ends = cells.rows, rows + cells.columns
    carriers = np.where(split[cells.rows], ends[1], ends[0])
    mirrored = np.where(split[cells.rows], ends[0], ends[1])
    traffic = np.minimum(cells.counts, lengths[mirrored])
    edges = scipy.sparse.csr_array((traffic, ends), shape=(vertices, vertices))
    owners = _cut(edges + edges.T, tally(carriers, cells.counts, vertices), lengths, shards)
    return Partition(owners[:rows], owners[rows:], split)


def _cut(graph: scipy.sparse.csr_array, entries: Indices, lengths: Indices, parts: int) -> Indices:
    """The part of each vertex, with each weighing its entries and its lines."""
    owners = np.full(len(entries), -1)
    weights = entries + WORK_PER_LINE * lengths
    linked = np.flatnonzero(np.diff(graph.indptr))
    if np.count_nonzero(entries) >= _VERTICES_PER_PART * parts:
        owners[linked] = _cut_linked(graph[linked][:, linked], weights[linked], parts)

    # What is left goes to the lightest part, heaviest first.
    left = np.flatnonzero(owners < 0)
    totals = tally(owners[owners >= 0], weights[owners >= 0], parts)
    for vertex in left[np.argsort(-weights[left], kind="stable")]:
        owners[vertex] = lightest = totals.argmin()
        totals[lightest] += weights[vertex]
    return owners


def _cut_linked(graph: scipy.sparse.csr_array, weights: Indices, parts: int) -> Indices:
    """Cut by METIS or, if there is little work, into even runs of a breadth-first order."""
    if weights.sum() >= _WORK_WORTH_METIS:
        return metis.partition(graph, weights, parts, _IMBALANCE)
    return metis.breadth_first_runs(graph, weights, parts)
