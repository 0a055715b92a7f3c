"""Improving a partition by moving vertices to the parts that most of their neighbours are in."""

import numpy as np

from cluster_pdlp.cutting.graph import Edges, Graph
from cluster_pdlp.cutting.id_table import scrambled
from cluster_pdlp.jit import kernel, span
from cluster_pdlp.model.arrays import Indices

_MOST_LOAD = 1.02  # as a multiple of the mean
_GROUPS = 32
_SWEEPS = 4


def refine(graph: Graph, owners: Indices, parts: int) -> None:
    """Move vertices at the parts' borders, by changing `owners`, so that less weight is cut."""
    total, weights = graph.transport.summed, graph.weights
    loads = total(_sums(owners, weights, parts))
    limit, ties = int(_MOST_LOAD * loads.sum() / parts), np.zeros(parts, np.int64)
    local = graph.with_ghosts(owners)
    border = np.empty(graph.owned, np.int64)
    border = border[: _find_border(graph.edges, local, border)]
    for sweep in range(_SWEEPS):
        # Neighbours that moved at once could swap for ever, so half of the vertices wait.
        awake = border[scrambled(graph.ids[border], sweep // 2) & 1 == sweep % 2]
        targets = np.empty_like(awake)
        _best_parts(
            graph.edges, graph.with_ghosts(owners) if sweep else local, awake, ties, targets
        )
        moving = targets != owners[awake]
        movers, targets = awake[moving], targets[moving]
        # The movers are put in random groups, of which a part takes as many as it has room for.
        groups = targets * _GROUPS + scrambled(graph.ids[movers], _GROUPS + sweep) % _GROUPS
        offered = total(_sums(groups, weights[movers], parts * _GROUPS)).reshape(parts, _GROUPS)
        taken = (loads[:, None] + offered.cumsum(axis=1) <= limit).ravel()[groups]
        movers, targets = movers[taken], targets[taken]
        arrived, left = (_sums(part, weights[movers], parts) for part in (targets, owners[movers]))
        loads += total(arrived - left)
        owners[movers] = targets


def _sums(bins: Indices, weights: Indices, size: int) -> Indices:
    return np.bincount(bins, weights, size).astype(np.int64)


@kernel
def _find_border(edges: Edges, owners: Indices, border: Indices) -> int:
    """List the owned vertices that have a neighbour in another part, and return their count."""
    count = 0
    for v in range(len(border)):
        apart = False
        for k in span(edges.starts[v], edges.starts[v + 1]):
            apart |= owners[edges.neighbours[k]] != owners[v]
        border[count] = v
        count += apart
    return count


@kernel
def _best_parts(
    edges: Edges, owners: Indices, awake: Indices, ties: Indices, targets: Indices
) -> None:
    """Set each awake vertex's target to the part that it has the heaviest edges to."""
    for at, v in enumerate(awake):
        targets[at] = home = owners[v]
        its_edges = span(edges.starts[v], edges.starts[v + 1])
        for k in its_edges:
            ties[owners[edges.neighbours[k]]] += edges.weights[k]
        best = (ties[home], -1)
        for k in its_edges:
            part = owners[edges.neighbours[k]]
            if part != home and ties[part] > 0 and (ties[part], part) > best:
                targets[at], best = part, (ties[part], part)
        for k in its_edges:
            ties[owners[edges.neighbours[k]]] = 0
