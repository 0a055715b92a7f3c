"""Nested dissection on several cores. METIS has one thread, so each half gets its own process."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.model.arrays import Indices, Mask

_LEAST_TO_HALVE = 30_000  # vertices, below which starting the processes would take the time saved
_IMBALANCE = 0.1


def order(graph: scipy.sparse.csr_array, cores: int) -> Indices:
    """The vertices of a symmetric boolean `graph`, in an order of elimination with little fill."""
    size = graph.shape[0]
    if not graph.nnz:
        return np.arange(size)
    if cores == 1 or size < _LEAST_TO_HALVE:
        return metis.nested_dissection(graph)

    def ordered(half: Indices, cores: int) -> Indices:
        return half[order(graph[half][:, half], cores)]

    right = metis.partition(graph, np.ones(size, int), 2, _IMBALANCE) == 1
    separator = least_cover(graph, right)
    halves = (np.flatnonzero(side & ~separator) for side in (~right, right))
    with ThreadPoolExecutor(2) as pool:
        orders = pool.map(ordered, halves, (cores // 2, cores - cores // 2))
        return np.concatenate([*orders, np.flatnonzero(separator)])


def least_cover(graph: scipy.sparse.csr_array, right: Mask) -> Mask:
    """Mark the fewest vertices that touch each edge between the `right` ones and the others.

    By Kőnig's theorem these are the left vertices that no alternating path reaches from an
    unmatched one, and the right vertices that one does.
    """
    from scipy.sparse.csgraph import dijkstra, maximum_bipartite_matching  # slow to import

    lefts, rights = (np.flatnonzero(side & (graph @ ~side)) for side in (~right, right))
    cover, across = np.zeros(len(right), bool), graph[lefts][:, rights]
    partners = maximum_bipartite_matching(across, perm_type="column")
    matched, reached = np.flatnonzero(partners >= 0), partners < 0
    if reached.any():
        back = np.ones(len(matched), bool), (partners[matched], matched)
        paths = across @ scipy.sparse.csr_array(back, across.shape[::-1])
        reached = np.isfinite(dijkstra(paths, indices=np.flatnonzero(reached), min_only=True))
    cover[lefts[~reached]] = cover[rights[across.T @ reached]] = True
    return cover
