"""A lone shard renumbers lines that are in no order, and the user sees nothing of that."""

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.products.sparse import Sparse
from cluster_pdlp.loading import reordering
from cluster_pdlp.loading.assembled import Assembled, Side
from cluster_pdlp.model.tuning import Tuning
from tests import lps

ALWAYS = Tuning(reordering="always")


def whole(A):
    return Assembled(Sparse.of(A), *(Side(None, None, size) for size in A.shape))


def band(size):
    return scipy.sparse.diags_array([1.0, 2.0, 3.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()


def test_a_shuffled_band_is_found_again_despite_a_long_row_and_a_long_column():
    size, rng = 140_000, np.random.default_rng(0)
    A = scipy.sparse.block_array([[band(size), np.ones((size, 1))], [np.ones((1, size)), None]])
    A = A.tocsr()[rng.permutation(size + 1)][:, rng.permutation(size + 1)]
    (starts, indices, values, _), rows, columns = reordering.reordered(Cpu(2), whole(A), Tuning())
    found = scipy.sparse.csr_array((values, indices, starts))
    assert found.has_sorted_indices
    assert (found != A[rows.numbering.owned_ids()][:, columns.numbering.owned_ids()]).nnz == 0
    assert np.abs(np.subtract(*found[:size, :size].nonzero())).max() < 10


def test_an_order_that_suits_the_cache_is_kept():
    given = whole(band(140_000))
    assert reordering.reordered(Cpu(1), given, Tuning()) is given


@pytest.mark.parametrize("seed", range(12))
def test_answers_are_in_the_users_order(seed):
    problem = lps.arbitrary(seed)
    result = cp.solve(problem, presolve="off", tuning=ALWAYS)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


def test_checkpoints_and_warm_starts_cross_between_the_orders(tmp_path):
    problem, options = lps.solvable(0, 60, 90, density=0.05), {"presolve": "off", "tuning": ALWAYS}
    expected = cp.solve(problem, **options)
    for folder, shards in (("same", 1), ("other", 2)):
        cp.solve(problem, out=tmp_path / folder, iteration_limit=100, **options)
        resumed = cp.solve(problem, out=tmp_path / folder, shards=shards, **options)
        lps.assert_optimal(problem, resumed, 1e-6)
        assert shards == 2 or lps.bits(resumed) == lps.bits(expected)
    assert cp.solve(problem, warm_start=resumed, tol=1e-5, **options).iterations == 0
