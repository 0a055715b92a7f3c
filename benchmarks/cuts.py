"""Our cut against METIS's cut of the whole graph of single lines."""

import numpy as np
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp import metis


def shuffled(p: cp.Problem, seed: int = 0) -> cp.Problem:
    """The same LP with its rows and columns in no order."""
    rows, columns = map(np.random.default_rng(seed).permutation, p.A.shape)
    bounds = p.row_lower[rows], p.row_upper[rows], p.col_lower[columns], p.col_upper[columns]
    return cp.Problem(p.c[columns], p.A[rows][:, columns], *bounds, p.offset, p.maximize)


def yardstick(A: scipy.sparse.csr_array, parts: int) -> int:
    """The values that the busiest shard sends if METIS cuts the graph of all lines."""
    entries, lines = A.tocoo(), sum(A.shape)
    ends = np.stack([entries.row, A.shape[0] + entries.col]).astype(np.int64)
    lengths = np.bincount(ends.ravel(), minlength=lines)[ends]
    carriers = np.where(lengths[0] <= lengths[1], *ends)
    graph = scipy.sparse.csr_array((np.maximum(1, 64 // lengths.max(0)), ends), (lines, lines))
    weights = 1 + np.bincount(carriers, minlength=lines)
    owners = metis.partition(graph + graph.T, weights, parts, 0.03)
    line, holder = np.divmod(np.unique(ends * parts + owners[carriers]), parts)
    ghosts = holder != owners[line]
    return int(np.bincount(np.r_[holder[ghosts], owners[line[ghosts]]], minlength=1).max())
