"""The owner of every single line, and the rule that tells which shard holds an entry."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.cutting.graph import Edges, Graph
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.id_table import scrambled
from cluster_pdlp.cutting.lines import LONG, graph_of_lines
from cluster_pdlp.cutting.multilevel import partition
from cluster_pdlp.exchange.routing import deliver
from cluster_pdlp.exchange.transport import Array, Transport
from cluster_pdlp.jit import inlined, kernel, span
from cluster_pdlp.model.arrays import Indices, Numbers
from cluster_pdlp.model.instance import Header, Kind, MatrixShare

_GOOD_ENOUGH = 1.1  # times the cost of a step without traffic, so that no grid is tried
_OWNER_BITS = 16  # a line's label has its owner in these, and its length above them
_OWNER_MASK = (1 << _OWNER_BITS) - 1


@dataclass(frozen=True)
class FineCut:
    """One shard's part of a partition: a label for each line whose home it is.

    With a `width`, the shards form a grid with that many in each row, and an entry lives in the
    grid row of its row's owner and in the grid column of its column's. With none, it lives with the
    owner of its shorter line. All shards call the methods together.
    """

    homes: Homes
    labels: Numbers
    clusters: Numbers  # lines with the same number here share many entries
    width: int

    def owners(self, kind: Kind, numbers: Indices) -> Array:
        """The rank that owns each of these rows or columns."""
        return self._labels_of(kind, numbers) & _OWNER_MASK

    def holders(self, rows: Indices, columns: Indices) -> Array:
        """The rank that holds the entry in each of these rows and columns."""
        labels = self._labels_of("row", rows), self._labels_of("column", columns)
        holders = np.empty(len(rows), np.uint16)
        _find_holders(*labels, self.width, holders)
        return holders

    def owned_here(self, kind: Kind) -> tuple[Indices, Numbers]:
        """The rows or the columns that this shard owns, in ascending order, and their clusters."""
        homes, ids = self.homes, self.homes.ids()
        rows = np.searchsorted(ids, homes.rows)
        chosen = slice(rows) if kind == "row" else slice(rows, None)
        owners = self.labels[chosen] & _OWNER_MASK
        owned, clusters = deliver(homes.transport, owners, ids[chosen], self.clusters[chosen])
        order = np.argsort(owned, kind="stable")  # which merges the senders' sorted runs
        return owned[order] - homes.first_id(kind), clusters[order]

    def _labels_of(self, kind: Kind, numbers: Indices) -> Numbers:
        return self.homes.look_up(self.labels, self.homes.first_id(kind) + numbers)


class Found(NamedTuple):
    """A fine cut, and what it gives each shard."""

    cut: FineCut
    loads: Loads


def find_cut(transport: Transport, header: Header, share: MatrixShare, parts: int) -> Found:
    """Cut the matrix in `parts` by its structure, or as a grid if that makes a step faster."""
    homes = Homes(transport, header)
    graph, lengths = graph_of_lines(homes, share)

    def judged(owners: Indices, clusters: Indices, width: int) -> Found:
        labels = (lengths << _OWNER_BITS | graph.with_ghosts(owners)).astype(np.uint32)
        cut = FineCut(homes, labels[: graph.owned].copy(), clusters.astype(np.uint32), width)
        return Found(cut, _loads(graph, labels, width, parts))

    found = judged(*partition(graph, parts), 0)
    if found.loads.step_cost <= _GOOD_ENOUGH * found.loads.work.mean():
        return found
    ids = graph.ids[: graph.owned]
    dealt = (ids + scrambled(ids // parts, 0)) % parts  # evenly, but in no pattern
    grid = judged(dealt, 0 * dealt, _grid_width(header, parts))
    return min(found, grid, key=lambda of: of.loads.step_cost)


def _grid_width(header: Header, parts: int) -> int:
    """The width of the grid of `parts` shards in which the fewest ghosts can arise."""
    widths = (width for width in range(1, parts + 1) if parts % width == 0)
    return min(widths, key=lambda width: header.rows * width + header.columns * (parts // width))


def _loads(graph: Graph, labels: Numbers, width: int, parts: int) -> Loads:
    counts, seen = np.zeros((5, parts), np.int64), np.full(parts, -1)
    _count_loads(graph.edges, labels, graph.rows, width, seen, *counts)
    nonzeros, owned_rows, columns, ghosts, mirrored = map(graph.transport.summed, counts)
    exact = not graph.transport.anyone(bool(np.any(labels >> _OWNER_BITS == LONG)))
    return Loads(nonzeros, owned_rows, columns, ghosts, ghosts + mirrored, exact)


@inlined
def _holder(row: int, column: int, width: int) -> np.int64:
    """The rank that holds the entry of a row and a column with these labels."""
    of_row, of_column = np.uint32(row & _OWNER_MASK), np.uint32(column & _OWNER_MASK)
    if width:
        return np.int64(of_row - of_row % np.uint32(width) + of_column % np.uint32(width))
    return np.int64(of_row if row >> _OWNER_BITS <= column >> _OWNER_BITS else of_column)


@kernel
def _find_holders(rows: Numbers, columns: Numbers, width: int, holders: Array) -> None:
    for k in range(len(holders)):
        holders[k] = _holder(rows[k], columns[k], width)


@kernel
def _count_loads(
    edges: Edges,
    labels: Numbers,
    rows: int,
    width: int,
    seen: Indices,
    nonzeros: Indices,
    owned_rows: Indices,
    owned_columns: Indices,
    ghosts: Indices,
    mirrored: Indices,
) -> None:
    """Count, by part, what the owned vertices put there. The first `rows` are rows.

    `mirrored` counts the ghosts that a part's own lines have. `seen` is scratch, filled with -1.
    """
    for v in range(len(edges.starts) - 1):
        owner = labels[v] & _OWNER_MASK
        (owned_rows if v < rows else owned_columns)[owner] += 1
        seen[owner] = v
        for k in span(edges.starts[v], edges.starts[v + 1]):
            other = labels[edges.neighbours[k]]
            row, column = (labels[v], other) if v < rows else (other, labels[v])
            holder = _holder(row, column, width)
            nonzeros[holder] += v < rows or row >> _OWNER_BITS == LONG
            if seen[holder] != v:
                seen[holder] = v
                ghosts[holder] += 1
                mirrored[owner] += 1
        if labels[v] >> _OWNER_BITS == LONG:
            for part in range(len(ghosts)):
                ghosts[part] += part != owner
            mirrored[owner] += len(ghosts) - 1
