"""A sparse factorisation whose pattern is found once, and whose values change often."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.device import Spans
from cluster_pdlp.kernels.factorization.cholesky import (
    Triangle,
    factorize,
    rounded_entries,
    substitute,
)
from cluster_pdlp.kernels.factorization.elimination import count_fill, list_fill, share_subtrees
from cluster_pdlp.kernels.products.packing import KeptLines, Packer
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.kernels.products.tiling import Packing
from cluster_pdlp.model.arrays import Floats, Indices, Vector
from cluster_pdlp.model.work import WORK_PER_LINE

BYTES_PER_ENTRY = 80  # of L, at the peak

# The unknowns of a part should fit the second-level cache, and a thread should be worth waking.
MOST_PART_WORK, LEAST_PART_WORK = 1_500_000, 100_000
_TOP = 1 << 30  # the part of the nodes above all subtrees


class Tree(NamedTuple):
    """The elimination tree of a symmetric pattern, with its nodes in the order of elimination."""

    order: Indices  # the pattern's row for each node
    parents: Indices  # or −1 for a root
    counts: Indices  # of the entries below the diagonal in each column of L

    @classmethod
    def of(cls, graph: scipy.sparse.csr_array, order: Indices, limit: int) -> "Tree":
        """The tree for this `order`, which is unfinished if its counts exceed `limit` in all."""
        counts, parents, visits = np.zeros((3, len(order)), np.int64)
        count_fill(*_pattern(graph), order, _inverse(order), limit, counts, parents, visits)
        return cls(order, parents, counts)

    def renumbered(self, nodes: Indices) -> "Tree":
        """The same tree with these `nodes` in turn, of which each must come before its parent."""
        parents = np.append(_inverse(nodes), -1)[self.parents[nodes]]
        return Tree(self.order[nodes], parents, self.counts[nodes])


class Factor:
    """Solves with B W Bᵀ + S in single precision, for a fixed B and any positive diagonal W and S.

    Threads take parts made of whole subtrees, and one thread takes the top of the tree. Nodes of
    one height do not depend on each other, so substitution takes them in the sliced format.

    `order` has the row of B for each entry of `unknowns`, the vector in which `solve` works.
    """

    def __init__(
        self, cpu: Cpu, matrix: scipy.sparse.csr_array, graph: scipy.sparse.csr_array, tree: Tree
    ) -> None:
        self._cpu = cpu
        parts, levels = _parts_and_levels(tree, cpu.threads)
        nodes = np.argsort(parts, kind="stable")
        self._tree, parts, levels = tree.renumbered(nodes), parts[nodes], levels[nodes]
        *self._parts, self._top = _spans_for_threads(parts, cpu.threads)
        matrix = matrix[self._tree.order]
        self._matrix = Sparse.of(matrix), Sparse.of(matrix.T.tocsr())
        self._lower = _triangle(graph, self._tree)
        self._slice(parts * (levels.max(initial=0) + 1) + levels)

    @property
    def entries(self) -> int:
        return len(self._lower.row_columns)

    @property
    def multiplications(self) -> int:
        """How many `update` takes."""
        return int(np.square(self._tree.counts).sum()) // 2

    def update(self, weights: Vector, diagonal: Vector) -> None:
        """Factorise for W = `weights` and S = `diagonal`."""
        cpu, pivots = self._cpu, diagonal[self._tree.order]
        arguments = *self._matrix, weights, self._lower, pivots, np.zeros(len(pivots))
        cpu.run(factorize, self._parts, *arguments)
        cpu.run(factorize, [self._top], *arguments)
        for packing, positions in zip((self._rows, self._columns), self._positions, strict=True):
            copying = positions, self._lower.columns.values, packing.matrix.values
            cpu.run(rounded_entries, cpu.spans(0, len(positions)), *copying)
        self._inverse_pivots = (1 / pivots[self._column_nodes]).astype(np.float32)
        # Padding multiplies the first entry by zero, so no NaN may be left there.
        self._between[:1] = 0.0

    def solve(self) -> None:
        """Multiply `unknowns` by the inverse."""
        *parts, top = self._forward_tiles
        forward = self._rows.matrix, self.unknowns, self._ones, self._to_columns, self._between
        self._cpu.run(substitute, parts, *forward)
        self._cpu.run(substitute, [top], *forward)
        *parts, top = self._backward_tiles
        scaled = self._between, self._inverse_pivots
        backward = self._columns.matrix, *scaled, self._to_rows, self.unknowns
        self._cpu.run(substitute, [top], *backward)
        self._cpu.run(substitute, parts, *backward)

    def _slice(self, stages: Indices) -> None:
        """Lay out L by rows and by columns, so that no tile has nodes of two `stages`."""
        nodes, (_, starts, indices, positions) = np.argsort(stages, kind="stable"), self._lower
        size, breaks = len(nodes), np.flatnonzero(np.diff(stages[nodes])) + 1
        # Packing a matrix of positions shows where each value must go. Padding takes the first.
        by_stage = scipy.sparse.csr_array(
            (positions, _inverse(nodes)[indices], starts), (size, size)
        )
        everything = KeptLines(np.ones(size), np.ones(size, bool), breaks.tolist())
        packings = Packer(self._cpu, Sparse.of(by_stage[nodes]), everything, everything).pack(float)
        self._positions = [packing.matrix.values.astype(np.uint32) for packing in packings]
        self._rows, self._columns = rows, columns = [*map(_in_single_precision, packings)]
        self._to_columns, self._to_rows = columns.places[rows.lines], rows.places[columns.lines]
        self._column_nodes, self.order = nodes[columns.lines], self._tree.order[nodes[rows.lines]]
        self.unknowns: Floats = np.zeros(size, np.float32)
        self._between, self._ones = np.zeros(size, np.float32), np.ones(size, np.float32)

        def tiles(packing: Packing) -> list[list[int]]:
            return np.searchsorted(packing.matrix.tile_lines, [*self._parts, self._top]).tolist()

        self._forward_tiles = [(start, stop, 1) for start, stop in tiles(rows)]
        self._backward_tiles = [(stop - 1, start - 1, -1) for start, stop in tiles(columns)]


def _parts_and_levels(tree: Tree, threads: int) -> tuple[Indices, Indices]:
    """Each node's part, of which there are equally many for each thread, and its height."""
    work = tree.counts + 2 * WORK_PER_LINE
    total, (levels, parts) = int(work.sum()), np.zeros((2, len(work)), np.int64)
    count = threads * (1 + total // (threads * MOST_PART_WORK))
    share_subtrees(tree.parents, work, max(LEAST_PART_WORK, total // count + 1), levels, parts)
    return np.where(parts < 0, _TOP, parts), levels


def _spans_for_threads(parts: Indices, threads: int) -> Spans:
    """Cut the nodes, which are sorted by part, into a span for each thread and one for the top."""
    count = 1 + parts[parts < _TOP].max(initial=0)
    edges = np.searchsorted(parts, np.unique(count * np.arange(threads + 1) // threads))
    return list(pairwise([*edges.tolist(), len(parts)]))


def _triangle(graph: scipy.sparse.csr_array, tree: Tree) -> Triangle:
    """The pattern of L. Its first value belongs to no column, and stays zero."""
    size, starts = len(tree.order), np.cumsum(np.append(1, tree.counts))
    rows, visits = np.zeros(starts[-1], np.uint32), np.empty(size, np.int64)
    list_fill(
        *_pattern(graph[tree.order][:, tree.order]), tree.parents, visits, starts.copy(), rows
    )
    positions = np.arange(1, len(rows), dtype=np.uint32)
    by_row = scipy.sparse.csc_array((positions, rows[1:], starts - 1), (size, size)).tocsr()
    return Triangle(
        Sparse(starts, rows, np.zeros(len(rows))),
        by_row.indptr.astype(np.int64),
        by_row.indices.astype(np.uint32),
        by_row.data,
    )


def _in_single_precision(packing: Packing) -> Packing:
    values = np.zeros(len(packing.matrix.values), np.float32)
    return packing._replace(matrix=packing.matrix._replace(values=values))


def _pattern(graph: scipy.sparse.csr_array) -> tuple[Indices, Indices]:
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int64)


def _inverse(order: Indices) -> Indices:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places
