"""Which shard owns each chunk: a cut of the coarse graph that balances nonzeros."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cluster_pdlp.model.arrays import Indices, Mask
from cluster_pdlp.shard.chunks import Cells, Grid

# A whole row can make each of its columns shared; a split one costs a value for each shard.
_LONG_ROW_PER_SHARD = 8
# A chunk with more than this part of a shard's nonzeros is too coarse to balance with.
_HEAVY_CHUNK = 1 / 8
_IMBALANCE_PER_MILLE = 20
_VERTICES_PER_PART = 4  # with fewer, METIS leaves parts empty and complains on stdout


@dataclass(frozen=True)
class Partition:
    """By chunk. An entry lives with its row's owner or, in a split row, with its column's."""

    row_owners: Indices
    column_owners: Indices
    split: Mask

    def holders(self, row_chunks: Indices, column_chunks: Indices) -> Indices:
        by_row = self.row_owners[row_chunks]
        return np.where(self.split[row_chunks], self.column_owners[column_chunks], by_row)


def partition(grid: Grid, cells: Cells, shards: int) -> Partition:
    rows, columns = grid.rows.count, grid.columns.count
    if shards == 1:
        return Partition(np.zeros(rows, int), np.zeros(columns, int), np.zeros(rows, bool))

    row_lengths, column_lengths = grid.rows.lengths(), grid.columns.lengths()
    nonzeros = tally(cells.rows, cells.counts, rows)
    split = (nonzeros > _LONG_ROW_PER_SHARD * shards * row_lengths) | (
        nonzeros > _HEAVY_CHUNK * nonzeros.sum() / shards
    )
    # The vertices are the row chunks and then the column chunks. Each carries the entries that go
    # where it goes. An edge weighs about as many values as would travel if it were cut.
    carriers = np.where(split[cells.rows], rows + cells.columns, cells.rows)
    loads = tally(carriers, cells.counts, rows + columns)
    mirrored = np.where(split[cells.rows], row_lengths[cells.rows], column_lengths[cells.columns])
    edges = scipy.sparse.csr_array(
        (np.minimum(cells.counts, mirrored), (cells.rows, rows + cells.columns)),
        shape=(rows + columns, rows + columns),
    )
    owners = _cut(edges + edges.T, loads, np.concatenate([row_lengths, column_lengths]), shards)
    return Partition(owners[:rows], owners[rows:], split)


def tally(bins: Indices, counts: Indices, size: int) -> Indices:
    """The sum of `counts` in each bin."""
    totals = np.zeros(size, np.int64)
    np.add.at(totals, bins, counts)
    return totals


def _cut(graph: scipy.sparse.csr_array, loads: Indices, lengths: Indices, parts: int) -> Indices:
    import pymetis  # a single shard starts faster without it

    owners = np.full(len(loads), -1)
    weights = loads + lengths
    linked = np.flatnonzero(np.diff(graph.indptr))
    if np.count_nonzero(loads) >= _VERTICES_PER_PART * parts:
        graph = graph[linked][:, linked]
        owners[linked] = pymetis.part_graph(
            parts,
            pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64)),
            vweights=weights[linked],
            eweights=graph.data,
            recursive=False,
            options=pymetis.Options(seed=0, ufactor=_IMBALANCE_PER_MILLE),
        ).vertex_part

    # What is left goes to the lightest part, heaviest first.
    left = np.flatnonzero(owners < 0)
    totals = tally(owners[owners >= 0], weights[owners >= 0], parts)
    for vertex in left[np.argsort(-weights[left], kind="stable")]:
        owners[vertex] = lightest = totals.argmin()
        totals[lightest] += weights[vertex]
    return owners
