"""The lean layout, the refusal of what cannot fit, and the default number of shards."""

import re

import pytest

import cluster_pdlp as cp
from cluster_pdlp.kernels.products.packing import Packer
from cluster_pdlp.loading import footprint, loader
from cluster_pdlp.loading.choice import suggested_shards
from cluster_pdlp.loading.footprint import GIB, cutting_bytes
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.work import THREADS_PER_GPU
from tests import instances, lps
from tests.tunings import DOUBLE, LEAN

PROBLEM = lps.solvable(4, 500, 900, density=0.9)


@pytest.fixture(autouse=True)
def small_buffers(monkeypatch):
    monkeypatch.setattr(footprint, "BYTES_PER_BATCH_ENTRY", 0)


@pytest.mark.parametrize(("shards", "threads"), [(1, 1), (1, 3), (2, 2)])
def test_short_memory_takes_one_copy_and_the_same_steps(monkeypatch, shards, threads):
    settings = {"shards": shards, "threads": threads, "iteration_limit": 60, "tuning": DOUBLE}
    roomy = cp.solve(PROBLEM, **settings)
    monkeypatch.setattr(Packer, "pack", None)
    limit = 22 * PROBLEM.A.nnz / shards / GIB
    lean, again = (cp.solve(PROBLEM, memory_limit=limit, **settings) for _ in range(2))
    assert lean.x == pytest.approx(roomy.x, rel=1e-7, abs=1e-9)
    assert lean.y == pytest.approx(roomy.y, rel=1e-7, abs=1e-9)
    assert lps.bits(lean) == lps.bits(again)


@pytest.mark.parametrize("seed", range(12))
def test_statuses_in_the_lean_layout(seed):
    problem = lps.arbitrary(seed)
    result = cp.solve(problem, shards=1 + seed % 2, tuning=LEAN)
    if lps.highs(problem).status == "Optimal":
        lps.assert_optimal(problem, result, 1e-6)
    else:
        lps.assert_certificate(problem, result)


@pytest.mark.parametrize("shards", [1, 2])
def test_checkpoints_change_no_bit_in_the_lean_layout(tmp_path, shards):
    problem, options = (
        lps.solvable(0, 40, 60),
        {"shards": shards, "presolve": "off", "tuning": LEAN},
    )
    saving = cp.solve(problem, out=tmp_path, checkpoint_every=1e-6, iteration_limit=300, **options)
    assert lps.bits(saving) == lps.bits(cp.solve(problem, iteration_limit=300, **options))


def test_what_cannot_fit_is_refused_unread_with_a_count_that_works(tmp_path, monkeypatch):
    settings = {"memory_limit": 2e6 / GIB, "threads": 1, "iteration_limit": 1}
    instances.save(PROBLEM, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(loader, "count_entries", None)
        with pytest.raises(cp.InputError, match="does not fit on 1 shard") as refusal:
            cp.solve(tmp_path, **settings)
    needed = int(re.search(r"at least (\d+) shards", str(refusal.value))[1])
    assert cp.solve(tmp_path, shards=needed, **settings).iterations == 1
    with pytest.raises(cp.InputError, match="does not fit"):
        cp.solve(tmp_path, shards=needed - 1, **settings)


def test_the_default_number_of_shards():
    def header(nonzeros, columns=None):
        return Header("", nonzeros // 100, columns or nonzeros // 10, nonzeros)

    def suggested(problem, threads, gib=64):
        return suggested_shards(problem, 16, gib * GIB, threads)

    assert suggested(header(10**5), 1) == 1
    assert suggested(header(10**10), 16) == suggested(header(10**10), 192, gib=2000) == 16
    middling = header(2 * 10**7)
    assert suggested(middling, 64) == 1 < suggested(middling, 16) < suggested(middling, 4) == 16
    assert suggested(header(2 * 10**7, columns=10**7), 16) > suggested(middling, 16)
    assert suggested(header(10**8), THREADS_PER_GPU) <= 2  # each has 50 million nonzeros or more
    tight = suggested(middling, 64, gib=0.5)
    assert cutting_bytes(middling, tight) <= GIB / 2 < cutting_bytes(middling, tight - 1)
