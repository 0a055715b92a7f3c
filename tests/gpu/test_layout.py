"""The sliced layout: that it holds the matrix, and how well warps can read it."""

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.generators.in_memory import as_problem
from cluster_pdlp.kernels.cuda import layout
from cluster_pdlp.kernels.cuda.gpu import Gpu
from cluster_pdlp.kernels.cuda.packing import KeptLines, upload_matrix
from cluster_pdlp.kernels.cuda.sliced import SlicedLines
from cluster_pdlp.kernels.products.sparse import PRODUCT, Sparse


def skewed(rng, height, width):
    """Rows and columns from empty to full, with few distinct values."""
    density = np.maximum(rng.random((height, 1)) ** 30, rng.random(width) ** 30)
    return rng.integers(1, 9, (height, width)) * (rng.random((height, width)) < density) / 4


def product(gpu, lines, vector):
    lines.fold(PRODUCT, gpu.upload(vector), out := gpu.xp.empty(lines.size, vector.dtype))
    return out.get()


@pytest.mark.parametrize("seed", range(6))
def test_a_matrix_its_transpose_and_any_part_multiply_as_dense_ones(gpus, monkeypatch, seed):
    monkeypatch.setattr(layout, "WINDOW", 200)
    rng, gpu, dtype = np.random.default_rng(seed), Gpu(0), [np.float32, np.float64][seed % 2]
    A = skewed(rng, *rng.permutation([1500, [1, 40, 1200][seed % 3]]))
    matrix = Sparse.of(scipy.sparse.csr_array(A))
    if seed > 2:
        values, codes = np.unique(matrix.values, return_inverse=True)
        matrix = matrix._replace(values=values, codes=codes.astype(np.uint32))
    scales = [rng.integers(0, 4, size) / 2 for size in A.shape]  # so that all sums are exact
    with gpu.active():
        whole, on_gpu = upload_matrix(gpu, matrix, A.shape[1]), [*map(gpu.upload, scales)]
        kept = [KeptLines.of(whole[n], on_gpu[n], on_gpu[1 - n], A.shape[n] // 2) for n in (0, 1)]
        for n, dense in enumerate([A, A.T]):
            x = rng.integers(-4, 5, dense.shape[1]).astype(float)
            assert np.array_equal(product(gpu, whole[n], x), dense @ x)
            lines, across = kept[n].lines.get(), kept[1 - n].lines.get()
            assert np.array_equal(np.sort(lines), np.flatnonzero(scales[n]))
            part = SlicedLines(gpu, kept[n].packed(kept[1 - n], dtype), len(lines))
            expected = scales[n] * (dense @ (scales[1 - n] * x))
            assert np.array_equal(product(gpu, part, x[across].astype(dtype)), expected[lines])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_narrow_slices_beside_wide_ones_multiply_as_scipy_does(gpus, dtype):
    """The entries of each run of 32 rows lie within a span, on either side of 16 bits."""
    rng, gpu, width = np.random.default_rng(0), Gpu(0), 80_000
    spans = np.repeat([2**16 - 1, 2**16, 9, width - 1, 300], 32)
    lengths = np.repeat([5, 4, 3, 2, 1], 32)
    rows, ranks = np.nonzero(np.arange(5) < lengths[:, None])
    columns = spans[rows] * (rows % 32) // 31 + ranks * (spans[rows] < width - 5)
    A = scipy.sparse.csr_array((rng.integers(1, 9, len(rows)) / 4, (rows, columns)), (160, width))
    x = rng.integers(-4, 5, width).astype(dtype)
    with gpu.active():
        whole, _ = upload_matrix(gpu, Sparse.of(A), width)
        matrix = whole.matrix._replace(
            values=whole.matrix.values.astype(dtype), partials=whole.matrix.partials.astype(dtype)
        ).narrowed(gpu)
        assert (matrix.slices.get()[:, 3] >> 8 & 1).tolist() == [1, 0, 1, 0, 1]
        assert np.array_equal(product(gpu, SlicedLines(gpu, matrix, 160), x), A @ x)


def one_long_row():
    A = scipy.sparse.vstack([scipy.sparse.eye_array(30_000), np.ones((1, 30_000))])
    return cp.Problem(np.ones(30_000), A, 0, 1)


SMALL = {
    "design-match": {"treated": 500, "controls": 2000},
    "heat-source": {"grid": 20},
    "production-inventory": {},
    "qap": {},
    "supply-chain": {"commodities": 10},
}


@pytest.mark.parametrize("name", [*SMALL, "one long row"])
def test_a_layout_keeps_its_lanes_busy_and_its_blocks_even(name):
    problem = as_problem(FAMILIES[name].of(**SMALL[name])) if name in SMALL else one_long_row()
    for A in (problem.A, problem.A.T.tocsr()):
        lengths = np.diff(A.indptr).astype(np.int64)
        laid_out = layout.Layout.of(np, lengths, np.arange(len(lengths)), len(lengths))
        assert A.nnz >= 0.8 * laid_out.size
        work = np.add.reduceat(laid_out.slices[:, 1] + 3, laid_out.block_starts[:-1])
        assert work.max() <= 4 * work.mean()
