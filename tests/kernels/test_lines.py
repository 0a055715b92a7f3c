"""Each way to fold a block's columns, against dense formulas."""

import numpy as np
import pytest
import scipy.sparse

from cluster_pdlp.kernels import cpu
from cluster_pdlp.kernels.products.lines import ScatteredLines, StoredLines, columns_of
from cluster_pdlp.kernels.products.sparse import LARGEST, PRODUCT, SMALLEST, SUM, Sparse


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize(
    ("density", "threads", "kind"),
    [(0.5, 3, ScatteredLines), (0.03, 2, ScatteredLines), (0.03, 8, StoredLines)],
)
def test_folds_of_the_columns(monkeypatch, density, threads, kind, coded):
    monkeypatch.setattr(cpu, "WORK_PER_WAKE_UP", 1)
    rng = np.random.default_rng(0)
    dense = rng.choice([-2, 0.5, 3], (40, 600)) * (rng.random((40, 600)) < density)
    dense[3] = dense[4, 100:] = dense[5, :500] = dense[:, 7] = 0
    matrix, y = Sparse.of(scipy.sparse.csr_array(dense)), rng.random(40)
    if coded:
        values, codes = np.unique(matrix.values, return_inverse=True)
        matrix = matrix._replace(values=values, codes=codes.astype(np.uint32))
    columns, terms = columns_of(StoredLines(cpu.Cpu(threads), matrix), 600), abs(dense.T) * y
    assert isinstance(columns, kind)
    for mode, expected in {
        PRODUCT: dense.T @ y,
        SUM: terms.sum(axis=1),
        LARGEST: terms.max(axis=1),
        SMALLEST: terms.min(axis=1, where=terms > 0, initial=np.inf),
    }.items():
        columns.fold(mode, y, out := np.full(600, np.nan))
        assert out == pytest.approx(expected)
