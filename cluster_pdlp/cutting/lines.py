"""The graph of a matrix, with a vertex for each row and column and an edge for each entry.

An entry lives with the shorter of its two lines, or with the row if they are equally long. So a
vertex weighs the work of its line and of the entries that live with it. Cutting an edge splits the
longer line, which costs about the same however many of its entries leave, so the edge's weight is
in inverse proportion to that line's length.
"""

from collections.abc import Iterator

import numpy as np

from cluster_pdlp.cutting.graph import Arrivals, Edges, Graph
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.id_table import scrambled
from cluster_pdlp.exchange.routing import deliver, rounds
from cluster_pdlp.jit import kernel, span
from cluster_pdlp.model.arrays import Indices
from cluster_pdlp.model.instance import MatrixShare
from cluster_pdlp.model.work import WORK_PER_LINE

# Stands for the length of a line with about this many entries or more. Such a line has no edges of
# its own, as they might not fit on its home, and is taken to lie on every shard. An entry of two
# such lines counts in no weight.
LONG = 0xFFFF
_SAMPLING = 256  # one entry in this many is counted to find the long lines

_NONE = np.empty(0, np.int64)


def graph_of_lines(homes: Homes, share: MatrixShare) -> tuple[Graph, Indices]:
    """Read the shards' shares into a graph, and return it with its local lines' lengths."""
    long_lines = _long_lines(homes, share)
    graph = Graph(homes, homes.ids(), _both_directions(homes, share, long_lines))
    lengths = np.diff(graph.edges.starts).clip(None, LONG - 1)
    lengths[graph.numbers(long_lines[homes.ranks(long_lines) == homes.transport.rank])] = LONG
    lengths = graph.with_ghosts(lengths)
    _weigh(graph.edges, lengths, graph.rows, graph.weights)
    return graph, lengths


def _entries(homes: Homes, share: MatrixShare) -> Iterator[tuple[Indices, Indices]]:
    """The ids of each entry's row and column, in equally many batches on every shard."""
    batches = ((rows, homes.rows + columns) for rows, columns, _ in share.entries(fields=2))
    return rounds(homes.transport, batches, (_NONE, _NONE))


def _long_lines(homes: Homes, share: MatrixShare) -> Indices:
    """The ids of all lines that are `LONG`, going by a sample of the entries."""
    transport, sample = homes.transport, [_NONE]
    for rows, columns in _entries(homes, share):
        chosen = np.flatnonzero(scrambled((rows << 24) ^ columns, 0) & (_SAMPLING - 1) == 0)
        ids = np.concatenate([rows[chosen], columns[chosen]])
        sample += deliver(transport, homes.ranks(ids), ids)
    ids, counts = np.unique(np.concatenate(sample), return_counts=True)
    return np.concatenate(transport.all_to_all([ids[counts * _SAMPLING > LONG]] * transport.size))


def _both_directions(homes: Homes, share: MatrixShare, long_lines: Indices) -> Iterator[Arrivals]:
    for rows, columns in _entries(homes, share):
        for ends in ((rows, columns), (columns, rows)):
            kept = np.isin(ends[0], long_lines, invert=True) if len(long_lines) else slice(None)
            sources, targets = (end[kept] for end in ends)
            sources, targets = deliver(homes.transport, homes.ranks(sources), sources, targets)
            yield Arrivals(sources, targets, np.zeros(len(targets), np.uint32))


@kernel
def _weigh(edges: Edges, lengths: Indices, rows: int, weights: Indices) -> None:
    """Weigh the edges and the owned vertices, of which the first `rows` are rows."""
    for v in range(len(weights)):
        weights[v] = WORK_PER_LINE
        for k in span(edges.starts[v], edges.starts[v + 1]):
            other = lengths[edges.neighbours[k]]
            weights[v] += lengths[v] < other + (v < rows)
            edges.weights[k] = np.uint32(LONG - 1) // np.uint32(max(lengths[v], other))
