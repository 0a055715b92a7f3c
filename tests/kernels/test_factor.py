"""The factor of G W Gᵀ + E + S against SciPy."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse

from cluster_pdlp import metis
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.factorization import fronts
from cluster_pdlp.kernels.factorization.factor import Factor, Pattern
from cluster_pdlp.kernels.factorization.fronts import Shape, elimination_tree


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


def grids_with_long_columns(side, copies):
    """A pattern whose last two rows have negative pivots, and an order for it."""
    rng = np.random.default_rng(side)
    G = grids(rng, side, copies)
    size = G.shape[0] + 2
    order = np.r_[metis.nested_dissection(graph_of(G)), size - 2, size - 1]
    long = scipy.sparse.random_array((size - 2, 2), density=0.5, rng=rng)
    G.resize(size, G.shape[1])
    return Pattern(G, scipy.sparse.block_array([[None, long], [long.T, None]], format="csr")), order


def assert_solves(device, factor, pattern, order):
    rng, G = np.random.default_rng(0), pattern.product

    def solve_kept(unknowns):
        unknowns[:] = np.linalg.solve(upper + np.triu(upper, 1).T, unknowns)

    for _ in range(2):
        W, S = (10 ** rng.uniform(-3, 1, length) for length in G.shape[::-1])
        S[-2:] *= -1
        M, right = (G * W) @ G.T + pattern.links + scipy.sparse.diags_array(S), rng.random(len(S))
        upper = np.triu(factor.update(device.upload(W), device.upload(S[order])))
        factor.unknowns[:] = device.upload(right[order])
        factor.solve(solve_kept)
        assert M[:, order] @ device.to_host(factor.unknowns) == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kept", [0, 3])
@pytest.mark.parametrize(("side", "copies"), [(2, 1), (9, 30), (150, 1)])
def test_it_solves_for_one_diagonal_after_another(monkeypatch, side, copies, kept, threads):
    monkeypatch.setattr(fronts, "WORK_PER_WAKE_UP", 100)
    pattern, order = grids_with_long_columns(side, copies)
    with closing(Cpu(threads)) as cpu:
        shape = Shape.of(graph := pattern.graph(), order, kept, 10**8)
        assert list(shape.order[len(order) - kept :]) == list(order[len(order) - kept :])
        assert_solves(cpu, Factor(cpu, pattern, graph, shape), pattern, shape.order)


def test_a_dense_matrix_is_cut_into_several_fronts():
    rng = np.random.default_rng(0)
    G, right = rng.normal(size=(301, 301)), rng.random(301)
    pattern = Pattern(scipy.sparse.csr_array(G), scipy.sparse.csr_array(G.shape))
    shape = Shape.of(graph := pattern.graph(), np.arange(301), 0, 10**6)
    with closing(Cpu(1)) as cpu:
        ours = Factor(cpu, pattern, graph, shape)
        ours.update(np.ones(301), np.ones(301))
        ours.unknowns[:] = right
        ours.solve(lambda kept: None)
    assert list(shape.widths) == [128, 128, 45, 0]
    assert ours.unknowns == pytest.approx(np.linalg.solve(G @ G.T + np.eye(301), right))


def test_the_fill_is_counted_before_it_is_made():
    B = grids(np.random.default_rng(0), 6, 2)
    order = np.random.default_rng(1).permutation(B.shape[0])
    M = (B @ B.T).toarray()[order][:, order] + np.eye(len(order))
    entries = np.count_nonzero(np.tril(np.linalg.cholesky(M), -1))
    assert elimination_tree(graph_of(B), order, entries)[1].sum() == entries
    assert entries // 2 < elimination_tree(graph_of(B), order, entries // 2)[1].sum() < entries
    assert Shape.of(graph_of(B), order, 0, entries)
    assert not Shape.of(graph_of(B), order, 0, entries - 1)
