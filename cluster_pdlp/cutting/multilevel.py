"""Partitioning a graph: coarsen it until one process can cut it, and refine on the way back."""

import numpy as np
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.cutting.coarsening import cluster, contract, values_at
from cluster_pdlp.cutting.graph import Graph
from cluster_pdlp.cutting.refinement import refine
from cluster_pdlp.exchange.routing import ask, deliver
from cluster_pdlp.model.arrays import Indices

_VERTICES_PER_PART, _FEWEST_VERTICES = 400, 4000  # of the coarsest graph
_CLUSTER_SIZE = 12  # in mean weights of a vertex
_STAGNANT = 0.9  # coarsening ends when a level keeps this part of the vertices
_GATHERED_EDGES = 64  # the heaviest ones of each vertex, so that a dense graph fits one process
_IMBALANCE = 0.015


def partition(graph: Graph, parts: int) -> tuple[Indices, Indices]:
    """The part of each of this shard's vertices, and the number of its coarsest cluster."""
    enough = max(_VERTICES_PER_PART * parts, _FEWEST_VERTICES)
    weight, vertices = graph.total(int(graph.weights.sum())), graph.total(graph.owned)
    levels: list[tuple[Graph, Indices]] = []
    while vertices > enough:
        limit = max(1, min(_CLUSTER_SIZE * weight // vertices, 3 * weight // enough))
        levels.append((graph, cluster(graph, limit, len(levels))))
        graph = contract(*levels[-1])
        finer, vertices = vertices, graph.total(graph.owned)
        if vertices > _STAGNANT * finer:
            break
    clusters, owners = np.divmod(_cut_on_one_shard(graph, parts), parts)
    while levels:
        fine, leaders = levels.pop()
        clusters, owners = np.divmod(values_at(graph, clusters * parts + owners, leaders), parts)
        graph = fine
        if levels:  # moving single lines costs the most, and on real models adds traffic
            refine(graph, owners, parts)
    return owners, clusters


def _cut_on_one_shard(graph: Graph, parts: int) -> Indices:
    """Cut the graph on shard 0, and return each vertex's part plus `parts` times its number."""
    transport, (starts, neighbours, weights) = graph.transport, graph.edges
    sources, targets = np.repeat(graph.ids[: graph.owned], np.diff(starts)), graph.ids[neighbours]
    order = np.lexsort((targets, ~weights, sources))
    places = np.arange(len(order)) - np.repeat(starts[:-1], np.diff(starts))
    kept = order[(places < _GATHERED_EDGES) & (weights[order] > 0)]
    edges = deliver(transport, 0 * kept, sources[kept], targets[kept], weights[kept])

    def cut(ids: Indices, vertex_weights: Indices) -> Indices:
        if not len(ids):
            return ids
        order = np.argsort(ids)
        ends = tuple(np.searchsorted(ids[order], end) for end in edges[:2])
        matrix = scipy.sparse.csr_array((edges[2], ends), (len(ids), len(ids)))
        owners = np.empty_like(ids)
        symmetric = matrix.maximum(matrix.T)
        owners[order] = metis.partition(symmetric, vertex_weights[order], parts, _IMBALANCE)
        owners[order] += parts * np.arange(len(ids))
        return owners

    ids = graph.ids[: graph.owned]
    return ask(transport, 0 * ids, cut, ids, graph.weights)
