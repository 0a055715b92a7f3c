"""Merging a graph's vertices into clusters, which are the vertices of a smaller graph.

Each vertex points to the neighbour that it is most strongly tied to, as in Borůvka's algorithm.
That makes a forest, whose trees are cut into clusters of limited weight from the leaves up.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cluster_pdlp.cutting.graph import Arrivals, Edges, Graph
from cluster_pdlp.cutting.id_table import scrambled
from cluster_pdlp.exchange.routing import ask, by_rank, deliver, deliver_parts, rounds, slices
from cluster_pdlp.exchange.transport import Array
from cluster_pdlp.jit import kernel, span
from cluster_pdlp.model.arrays import Indices, Numbers, Vector

_TREE_HEIGHT = 3  # vertices that are further from the leaves join no other


def cluster(graph: Graph, limit: int, level: int) -> Indices:
    """The id of each owned vertex's leader, in clusters that weigh about `limit` at most."""
    homes, transport, ids = graph.homes, graph.transport, graph.ids[: graph.owned]
    parents, strengths = np.empty(graph.owned, np.int64), np.empty(graph.owned)
    weights, ties = graph.with_ghosts(graph.weights), scrambled(graph.ids, level)
    _strongest_neighbours(graph.edges, weights, ties, parents, strengths)
    parent_ids = graph.ids[parents]
    # Two vertices that point to each other are at the top of a tree, and the lower id is its root.
    mutual = graph.with_ghosts(parent_ids)[parents] == ids
    waiting = ~(mutual & (ids <= parent_ids))
    (arrived,) = deliver(transport, homes.ranks(parent_ids[waiting]), parent_ids[waiting])
    children = np.bincount(graph.numbers(arrived), minlength=graph.owned)

    leaders, loads, joined = ids.copy(), graph.weights.copy(), []
    adopt = partial(_adopt, graph, loads, children, limit)
    for _ in range(_TREE_HEIGHT):
        ready = np.flatnonzero(waiting & (children == 0))
        waiting[ready] = False
        offer = parent_ids[ready], ids[ready], loads[ready], strengths[ready]
        leaders[ready] = ask(transport, homes.ranks(offer[0]), adopt, *offer)
        joined.append(ready)

    # Vertices without edges are packed together, among those with similar ids.
    alone = np.flatnonzero(strengths == 0)
    bits = 8 + 4 * level
    offer = ids[alone] >> bits << bits, ids[alone], loads[alone], strengths[alone]
    leaders[alone] = ask(transport, homes.ranks(offer[0]), partial(_pack, limit, 2 * limit), *offer)

    for members in reversed(joined):
        wanted = leaders[members]
        leaders[members] = values_at(graph, leaders, wanted)
    return leaders


def contract(graph: Graph, leaders: Indices) -> Graph:
    """The graph of the clusters with these `leaders`, in which weights are added up."""
    ids, transport = graph.ids[: graph.owned], graph.transport
    coarse = Graph(graph.homes, ids[leaders == ids], _edges_between(graph, leaders))
    clusters, weights = deliver(transport, graph.homes.ranks(leaders), leaders, graph.weights)
    np.add.at(coarse.weights, coarse.numbers(clusters), weights)
    return coarse


def values_at(graph: Graph, values: Indices, ids: Indices) -> Indices:
    """Fetch the entries of `values`, a vector over each shard's vertices, for any vertices."""
    return ask(
        graph.transport, graph.homes.ranks(ids), lambda at: values.take(graph.numbers(at)), ids
    )


def _adopt(graph: Graph, loads: Indices, children: Indices, limit: int, *offer: Array) -> Indices:
    """Return the vertex that each child joins: its parent while that has room, or a sibling."""
    parent_ids, _, weights, _ = offer
    parents, leaders = graph.numbers(parent_ids), parent_ids.copy()
    np.subtract.at(children, parents, 1)
    before = loads[parents]
    np.add.at(loads, parents, weights)
    crowded = np.flatnonzero(loads[parents] > limit)
    leaders[crowded] = _pack(limit, before[crowded], *(field[crowded] for field in offer))
    refused = crowded[leaders[crowded] != parent_ids[crowded]]
    np.subtract.at(loads, parents[refused], weights[refused])
    return leaders


def _pack(
    limit: int,
    loads: Indices | int,
    groups: Indices,
    ids: Indices,
    weights: Indices,
    strengths: Vector,
) -> Indices:
    """Fill bins of `limit` with each group's vertices, strongest first, and return their leaders.

    A group's first bin begins with its entry of `loads`, and is led by the id in `groups`.
    """
    order = np.lexsort((ids, -strengths, groups))
    groups, ids, weights = groups[order], ids[order], weights[order]
    new_group = np.diff(groups, prepend=-1) != 0
    ends = np.cumsum(weights)
    ends += np.broadcast_to(loads, len(ids))[order] - _at_last(new_group, ends - weights)
    bins = (ends - 1) // limit
    firsts = _at_last(new_group | (np.diff(bins, prepend=-1) != 0), ids)
    leaders = np.empty_like(ids)
    leaders[order] = np.where(bins == 0, groups, firsts)
    return leaders


def _at_last(marks: Array, values: Indices) -> Indices:
    """For each place, the value at the last mark up to there."""
    return values[marks][np.cumsum(marks) - 1]


def _edges_between(graph: Graph, leaders: Indices) -> Iterator[Arrivals]:
    """Send the edges between clusters to their leaders' homes, and yield those that arrive."""
    transport, starts, labels = graph.transport, graph.edges.starts, graph.with_ghosts(leaders)
    for start, stop in rounds(transport, graph.spans(), (0, 0)):
        order, parts = by_rank(graph.homes.ranks(leaders[start:stop]), transport.size)
        members, counts = start + order, np.empty_like(order)
        targets = np.empty(starts[stop] - starts[start], np.int64)
        weights = np.empty(len(targets), np.uint32)
        _relabel(members, graph.edges, labels, counts, targets, weights)
        edge_parts = slices(np.cumsum([counts[part].sum() for part in parts]))
        sources, counts = deliver_parts(transport, parts, leaders.take(members), counts)
        targets, weights = deliver_parts(transport, edge_parts, targets, weights)
        yield Arrivals(sources, targets, weights, counts)


@kernel
def _relabel(
    members: Indices,
    edges: Edges,
    leaders: Indices,
    counts: Indices,
    targets: Indices,
    weights: Numbers,
) -> None:
    """List and count the edges by which each member leaves its cluster, to the others' leaders."""
    total = np.uint64(0)
    for at, v in enumerate(members):
        first, own = total, leaders[v]
        for k in span(edges.starts[v], edges.starts[v + 1]):
            target, weight = leaders[edges.neighbours[k]], edges.weights[k]
            targets[total], weights[total] = target, weight
            total += np.uint64((target != own) & (weight > 0))
        counts[at] = total - first


@kernel
def _strongest_neighbours(
    edges: Edges, weights: Indices, ties: Indices, parents: Indices, strengths: Vector
) -> None:
    """Find each owned vertex's strongest edge: that of most weight over its ends' weights.

    Both ends rank an edge alike, so the pointers have no long cycles. Without edges, a vertex
    points to itself.
    """
    for v in range(len(parents)):
        parent, best = v, (0.0, 1 << 62)
        for k in span(edges.starts[v], edges.starts[v + 1]):
            u = edges.neighbours[k]
            rank = edges.weights[k] / (float(weights[v]) * weights[u]), ties[v] ^ ties[u]
            if rank > best:
                parent, best = u, rank
        parents[v], strengths[v] = parent, best[0]
