"""Nested dissection on several cores."""

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.kernels.factorization.fronts import elimination_tree
from cluster_pdlp.metis import dissection
from tests import lps
from tests.kernels.test_factor import graph_of, grids


@pytest.mark.parametrize("seed", range(10))
def test_the_cover_is_as_small_as_the_linear_programs(seed):
    rng = np.random.default_rng(seed)
    graph = scipy.sparse.random_array((60, 60), density=0.01 * (1 + seed), rng=rng, format="csr")
    graph, right = (graph + graph.T).astype(bool), rng.random(60) < 0.5
    ends = np.array([(a, b) for a, b in zip(*graph.nonzero(), strict=True) if right[a] > right[b]])
    cover = dissection.least_cover(graph, right)
    assert cover[ends].any(axis=1).all()
    covering = cp.Problem(np.ones(60), np.eye(60)[ends].sum(axis=1), 1, None)
    assert cover.sum() == pytest.approx(lps.optimum(covering))


@pytest.mark.parametrize(("side", "copies", "cores"), [(60, 1, 2), (60, 1, 5), (20, 2, 4)])
def test_more_cores_make_little_more_fill(monkeypatch, side, copies, cores):
    monkeypatch.setattr(dissection, "_LEAST_TO_HALVE", 100)
    graph = graph_of(grids(np.random.default_rng(0), side, copies)).astype(bool)
    orders = dissection.order(graph, cores), dissection.order(graph, 1)
    assert sorted(orders[0]) == list(range(graph.shape[0]))
    shared, alone = (elimination_tree(graph, order, 10**8)[1].sum() for order in orders)
    assert shared < 1.2 * alone
