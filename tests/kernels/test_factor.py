"""The factor of B W Bᵀ + S against SciPy."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from cluster_pdlp import metis
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.factorization import factor
from cluster_pdlp.kernels.factorization.factor import Factor, Tree


def grids(rng, side, copies):
    """The incidence matrix of some separate square grids, with random values."""
    path, eye = scipy.sparse.eye_array(side, side - 1), scipy.sparse.eye_array(side)
    path = path + scipy.sparse.eye_array(side, side - 1, k=-1)
    grid = scipy.sparse.hstack([scipy.sparse.kron(path, eye), scipy.sparse.kron(eye, path)])
    B = scipy.sparse.csr_array(scipy.sparse.block_diag([grid] * copies))
    B.eliminate_zeros()
    B.data = rng.normal(size=B.nnz)
    return B


def graph_of(B):
    graph = abs(B) @ abs(B).T
    graph.setdiag(0)
    graph.eliminate_zeros()
    return graph


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("side", "copies"), [(2, 1), (9, 30), (70, 1)])
def test_it_solves_for_one_diagonal_after_another(monkeypatch, side, copies, threads):
    monkeypatch.setattr(factor, "LEAST_PART_WORK", 100)
    monkeypatch.setattr(factor, "MOST_PART_WORK", 20_000)
    rng = np.random.default_rng(side)
    B = grids(rng, side, copies)
    graph = graph_of(B)
    with closing(Cpu(threads)) as cpu:
        ours = Factor(cpu, B, graph, Tree.of(graph, metis.nested_dissection(graph), 10**7))
        for _ in range(2):
            W, S = (10 ** rng.uniform(-3, 1, size) for size in B.shape[::-1])
            M = (B * W) @ B.T + scipy.sparse.diags_array(S)
            right = rng.normal(size=len(S))
            ours.update(W, S)
            ours.unknowns[:] = right[ours.order]
            ours.solve()
            expected = scipy.sparse.linalg.spsolve(M.tocsc(), right)[ours.order]
            assert ours.unknowns == pytest.approx(expected, abs=1e-5 * abs(expected).max())


def test_the_fill_is_counted_before_it_is_made():
    B = grids(np.random.default_rng(0), 6, 2)
    order = np.random.default_rng(1).permutation(B.shape[0])
    M = (B @ B.T).toarray()[order][:, order] + np.eye(len(order))
    entries = np.count_nonzero(np.tril(np.linalg.cholesky(M), -1))
    assert Tree.of(graph_of(B), order, entries).counts.sum() == entries
    assert Tree.of(graph_of(B), order, entries - 1).counts.sum() > entries - 1
    assert entries // 2 < Tree.of(graph_of(B), order, entries // 2).counts.sum() < entries
