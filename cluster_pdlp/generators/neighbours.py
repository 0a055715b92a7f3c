"""Exact nearest neighbours in the Euclidean norm. Points are rows."""

import numpy as np
import scipy.spatial

from cluster_pdlp.model.arrays import Indices, Vector

# In more dimensions a k-d tree prunes so little that comparing all pairs is faster.
TREE_DIMENSIONS = 8
GROUP_SIZE = 256
QUERIES_AT_ONCE = 256


def nearest(points: Vector, queries: Vector, count: int) -> Indices:
    """Return for each query the indices of its `count` nearest points, in increasing order."""
    if points.shape[1] <= TREE_DIMENSIONS:
        _, found = scipy.spatial.KDTree(points).query(queries, range(1, count + 1), workers=-1)
    else:
        found = _compare_all(points, queries, count)
    return np.sort(found, axis=1)


def _compare_all(points: Vector, queries: Vector, count: int) -> Indices:
    """Find each query's `count` nearest points by brute force, over groups of points.

    The k nearest points lie in the k groups that come nearest, so only those are ranked.
    """
    # (b, ‖b‖²)·(−2a, 1) differs from ‖a − b‖² by a constant for each query a.
    lifted = np.column_stack([points, np.einsum("ij,ij->i", points, points)])
    groups = np.split(lifted, range(GROUP_SIZE, len(points), GROUP_SIZE))
    found = np.empty((len(queries), count), np.int64)
    for start in range(0, len(queries), QUERIES_AT_ONCE):
        some = queries[start : start + QUERIES_AT_ONCE]
        probes = np.vstack([-2 * some.T, np.ones(len(some))])
        closest = np.array([(group @ probes).min(axis=0) for group in groups])
        for i, by_group in enumerate(closest.T, start):
            members = GROUP_SIZE * _smallest(by_group, count)[:, None] + np.arange(GROUP_SIZE)
            members = members[members < len(points)]
            scores = lifted[members] @ probes[:, i - start]
            found[i] = members[_smallest(scores, count)]
    return found


def _smallest(values: Vector, count: int) -> Indices:
    return values.argpartition(min(count, len(values)) - 1)[:count]
