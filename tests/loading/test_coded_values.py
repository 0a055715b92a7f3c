"""Matrices with few distinct values are stored as codes, which changes no result."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.loading.by_chunks import values as entry_values
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.tuning import Tuning
from tests import lps
from tests.loading.test_loader import loaded, shares, values_of

SHAPE, COUNT = (70, 300), 3000


def few_values(rng):
    """Entries in no order, at distinct places."""
    places = rng.choice(SHAPE[0] * SHAPE[1], COUNT, replace=False)
    return *np.unravel_index(places, SHAPE), rng.choice([-1, 1, 0.1, 1e-300, 2.0**70], COUNT)


def with_a_zero(rows, columns, values):
    values[7] = -0.0


def with_a_repeat(rows, columns, values):
    rows[0], columns[0] = rows[-1], columns[-1]


def with_many_values_in_the_last_batch(rows, columns, values):
    values[2::3] = np.arange(1, 1 + COUNT // 3)


@pytest.mark.parametrize(
    "change", [None, with_a_zero, with_a_repeat, with_many_values_in_the_last_batch]
)
def test_the_block_has_the_exact_values(monkeypatch, change):
    monkeypatch.setattr(entry_values, "BATCH_SIZE", 128)
    entries, dense = few_values(np.random.default_rng(0)), np.zeros(SHAPE)
    if change:
        change(*entries)
    np.add.at(dense, entries[:2], entries[2])
    with closing(LocalEngine(1, 1)) as shards:
        operators = loaded(shards, Header("", *SHAPE, COUNT), shares(entries, SHAPE, 1))
        (matrix,) = operators.call(lambda operator: operator.matrix)
    assert len(matrix.values) == (np.count_nonzero(dense) if change else 5)
    starts, indices, values = matrix.starts, matrix.indices, values_of(matrix)
    assert np.array_equal(scipy.sparse.csr_array((values, indices, starts), SHAPE).toarray(), dense)


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("method", ["halpern", "pdlp"])
def test_a_solve_has_the_same_bits_without_codes(shards, method):
    rng = np.random.default_rng(1)
    A = rng.choice([0, 0, 0, -1, 1, 0.3], (80, 200))
    sides = A @ rng.random(200)
    problem = cp.Problem(rng.normal(size=200), A, sides, sides, 0, 1)
    options = {"shards": shards, "method": method, "presolve": "off", "iteration_limit": 500}
    coded = cp.solve(problem, **options)
    assert lps.bits(cp.solve(problem, **options, tuning=Tuning(value_codes=False))) == lps.bits(
        coded
    )
