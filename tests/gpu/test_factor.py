"""The GPU's factor against SciPy."""

import numpy as np
import pytest
import scipy.sparse

from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.factorization.factor import Pattern
from cluster_pdlp.kernels.factorization.fronts import Shape
from cluster_pdlp.kernels.factorization.gpu_factor import GpuFactor
from cluster_pdlp.kernels.factorization.levels import tree_bytes
from cluster_pdlp.shard.halpern.metric.system import _BYTES_PER_EDGE
from tests.kernels.test_factor import assert_solves, grids_with_long_columns


def assert_solves_on_a_gpu(pattern, order, kept=0, graphs=True):
    gpu, shape = Gpu(0), Shape.of(graph := pattern.graph(), order, kept, 10**8)
    with gpu.active():
        assert_solves(gpu, GpuFactor(gpu, pattern, graph, shape, graphs), pattern, shape.order)
    return shape


@pytest.mark.parametrize(
    ("side", "copies", "kept", "graphs"),
    [(2, 1, 0, True), (2, 1, 6, True), (6, 9, 3, True), (30, 1, 0, True), (12, 1, 40, False)],
)
def test_grids(gpus, side, copies, kept, graphs):
    assert_solves_on_a_gpu(*grids_with_long_columns(side, copies), kept, graphs)


def test_a_dense_matrix_of_several_fronts(gpus):
    G = scipy.sparse.csr_array(np.random.default_rng(0).normal(size=(170, 200)))
    pattern = Pattern(G, scipy.sparse.csr_array((170, 170)))
    assert list(assert_solves_on_a_gpu(pattern, np.arange(170)).widths) == [128, 42, 0]


def test_the_estimate_covers_its_memory(machine):
    pattern, order = grids_with_long_columns(20, 1)
    before = machine.peak = machine.live
    estimate = tree_bytes(assert_solves_on_a_gpu(pattern, order))
    estimate += _BYTES_PER_EDGE * pattern.graph().nnz
    assert estimate / 2 < machine.peak - before < estimate
