"""The sliced format against SciPy."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse

from cluster_pdlp.kernels.cpu import Cpu
from cluster_pdlp.kernels.products.packing import KeptLines, Packer
from cluster_pdlp.kernels.products.sliced import multiply_tiles
from cluster_pdlp.kernels.products.sparse import Sparse


def ragged(rng):
    """Make a random matrix with empty, short and very long rows and columns."""
    shape = rng.choice([1, 9, 700, 6000], 2)
    entries = rng.choice([0, 40, 150_000])
    at = [(rng.random(entries) ** rng.choice([1, 8]) * size).astype(int) for size in shape]
    return scipy.sparse.csr_array((rng.normal(size=entries), at), shape=shape)


def random_kept_lines(rng, size):
    kept = rng.random(size) < rng.choice([0, 0.3, 1], p=[0.1, 0.45, 0.45])
    return KeptLines(rng.uniform(0.5, 2, size), kept, sorted(rng.integers(size + 1, size=2)))


@pytest.mark.parametrize(("dtype", "digits"), [(np.float32, 1e-5), (np.float64, 1e-13)])
@pytest.mark.parametrize("seed", range(30))
def test_products_of_a_packed_part(seed, dtype, digits):
    rng = np.random.default_rng(seed)
    A = ragged(rng)
    kept_lines = [random_kept_lines(rng, size) for size in A.shape]
    matrix = Sparse.of(A)
    with closing(Cpu(1 + seed % 5)) as cpu:
        rows, columns = Packer(cpu, matrix, *kept_lines).pack(dtype)

    for packing, (_, kept, breaks) in zip((rows, columns), kept_lines, strict=True):
        for edge in [*breaks, len(kept)]:
            assert sorted(packing.lines[: kept[:edge].sum()]) == list(np.flatnonzero(kept[:edge]))
    left, right = (scipy.sparse.diags_array(lines.scales) for lines in kept_lines)
    part = (left @ A @ right)[rows.lines][:, columns.lines]
    for packing, expected in [(rows, part), (columns, part.T)]:
        vector = rng.normal(size=expected.shape[1]).astype(dtype)
        for magnitudes in (False, True):
            out = np.full(expected.shape[0], np.nan, dtype)
            multiply_tiles(0, packing.matrix.tiles, magnitudes, packing.matrix, vector, out)
            error = out - (abs(expected) if magnitudes else expected) @ vector
            assert np.all(abs(error) <= digits * (abs(expected) @ abs(vector)))
