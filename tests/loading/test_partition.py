import ctypes
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.engines.local import start_local
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.generators.in_memory import as_problem
from cluster_pdlp.loaded.problem import Loaded
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.tools.inspection import estimate_shards

STRUCTURED = {
    "supply-chain": FAMILIES["supply-chain"].of("small"),
    "heat-source": FAMILIES["heat-source"].of("small"),
    "design-match": FAMILIES["design-match"].of("small"),
}


@pytest.mark.parametrize(
    ("name", "most_sent"), [("supply-chain", 0.05), ("heat-source", 0.05), ("design-match", 0.3)]
)
def test_nonzeros_are_even_and_few_values_travel(name, most_sent):
    problem = as_problem(STRUCTURED[name])
    instance, options = MemoryInstance(problem), Options(shards=4)
    with start_local(options) as engine:
        blocks = Loaded(engine, instance, options, iterations=math.inf).blocks
        sent = blocks.call(lambda b: b.operator.rows.halo.traffic + b.operator.columns.halo.traffic)
    estimates = estimate_shards(instance, 4)
    assert max(sent) <= most_sent * sum(problem.A.shape)
    assert all(found <= shard.values_sent for found, shard in zip(sent, estimates, strict=True))
    assert [shard.nonzeros for shard in estimates] == pytest.approx(
        [problem.A.nnz / 4] * 4, rel=0.1
    )


def test_a_coupling_row_does_not_make_every_column_shared():
    size = 200_000
    A = scipy.sparse.vstack([scipy.sparse.eye_array(size), np.ones((1, size))])
    estimates = estimate_shards(MemoryInstance(cp.Problem(np.ones(size), A, 0, 1)), 4)
    assert max(shard.values_sent for shard in estimates) < 0.01 * size


@pytest.mark.parametrize("size", [100, 20_000])
def test_other_users_of_the_c_librarys_random_numbers_do_not_change_the_cut(size):
    A = scipy.sparse.random_array((size, size), density=4 / size, rng=0)
    instance, done = MemoryInstance(cp.Problem(np.ones(size), A, 0, 1)), threading.Event()
    expected = estimate_shards(instance, 3)
    with ThreadPoolExecutor() as threads:
        # A search that compares by `rand` draws a million numbers without the GIL.
        libc, letters = ctypes.CDLL(None), ctypes.create_string_buffer(1 << 20)
        length = ctypes.c_size_t(len(letters))

        def draw():
            while not done.is_set():
                libc.lfind(letters, letters, ctypes.byref(length), ctypes.c_size_t(1), libc.rand)

        threads.submit(draw)
        try:
            assert [estimate_shards(instance, 3) for _ in range(5)] == [expected] * 5
        finally:
            done.set()
