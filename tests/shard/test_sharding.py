import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.model import in_memory, instance
from tests import lps
from tests.tunings import DOUBLE

SHAPES = {"square": (40, 40), "wide": (4, 300), "tall": (200, 5), "fewer rows": (2, 6)}


def large(seed=0, rows=30_000, columns=40_000):
    """Enough work for several threads, with a few long rows."""
    rng = np.random.default_rng(seed)
    short = scipy.sparse.random_array((rows, columns), density=1e-4, rng=rng)
    A = scipy.sparse.vstack([short, rng.random((2, columns))])
    return cp.Problem(rng.normal(size=columns), A, -np.inf, A @ rng.random(columns), 0, 1)


@pytest.mark.parametrize("shards", [2, 3, 5])
@pytest.mark.parametrize("shape", SHAPES)
def test_shard_counts_agree(shape, shards):
    problem = lps.solvable(7, *SHAPES[shape])
    one, many = (
        cp.solve(problem, tol=1e-300, iteration_limit=60, shards=n, tuning=DOUBLE)
        for n in (1, shards)
    )
    assert many.x == pytest.approx(one.x, rel=1e-7, abs=1e-9)
    assert many.y == pytest.approx(one.y, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("shards", [2, 3, 5])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_shard_count_finds_the_optimum(shape, shards):
    problem = lps.solvable(7, *SHAPES[shape])
    result = cp.solve(problem, shards=shards)
    lps.assert_optimal(problem, result, 1e-6)
    assert result.objective == pytest.approx(lps.highs(problem).objective, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_certificates_across_shards(seed):
    problem = lps.arbitrary(seed)
    result = cp.solve(problem, shards=3)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


@pytest.mark.parametrize(("shards", "threads"), [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_a_rerun_gives_the_same_bits(shards, threads):
    problem = large()
    first, second = (
        cp.solve(problem, shards=shards, threads=threads, iteration_limit=250) for _ in range(2)
    )
    assert lps.bits(first) == lps.bits(second)
    assert first.primal_residual == pytest.approx(lps.errors(problem, first, "componentwise")[0])


def test_thread_counts_agree():
    one, many = (cp.solve(large(), threads=n, iteration_limit=60, tuning=DOUBLE) for n in (1, 4))
    assert many.x == pytest.approx(one.x, rel=1e-7, abs=1e-9)


def test_the_batch_size_changes_no_bit(monkeypatch):
    problem = lps.solvable(2, 30, 50)
    expected = lps.bits(cp.solve(problem, shards=3, iteration_limit=50))
    for module in (in_memory, instance):
        monkeypatch.setattr(module, "BATCH_SIZE", 7)
    assert lps.bits(cp.solve(problem, shards=3, iteration_limit=50)) == expected


def threaded_solve(_):
    return lps.bits(cp.solve(large(), threads=2, iteration_limit=40))


def test_solves_can_run_on_several_threads_and_after_a_fork():
    expected = threaded_solve(None)
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(threaded_solve, range(3))) == [expected] * 3
    with multiprocessing.get_context("fork").Pool(1) as processes:
        assert processes.map(threaded_solve, [None]) == [expected]
