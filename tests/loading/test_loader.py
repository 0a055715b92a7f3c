"""Blocks built from entries in any order, against a dense matrix."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.loading.footprint import GIB, MemoryLimit
from cluster_pdlp.model.instance import Entries, Header, Slice
from cluster_pdlp.model.tuning import Tuning
from cluster_pdlp.shard.cuts import compute_cut
from cluster_pdlp.shard.shard import Shard
from cluster_pdlp.solver.group import Part


def values_of(matrix):
    return matrix.values[matrix.codes] if len(matrix.codes) else matrix.values


def shares(entries, shape, count):
    for rank in range(count):
        part = [array[rank::count] for array in entries]
        yield SimpleNamespace(
            rows=Slice(0, (np.zeros(shape[0]),) * 2).share(rank, count),
            columns=Slice(0, (np.zeros(shape[1]),) * 3).share(rank, count),
            entries=lambda *_, part=part, **__: (
                Entries(*(a[k::3] for a in part)) for k in range(3)
            ),
        )


def loaded(shards, header, parts, fine=False):
    """Load the shares `parts` as problem 0, and return its operator on the shards."""
    shards.scatter(Shard.begin_loading, [(0, header, share, Tuning()) for share in parts])
    if fine:
        shards.call(compute_cut, 0)
    shards.call(Shard.finish_loading, 0, MemoryLimit(GIB), fine)
    return Part(shards, (lambda shard: shard.blocks[0].operator,))


def product(operator, kind, vector):
    axis = operator.axis(kind)
    across = operator.across(axis)
    operand = np.full(across.size, np.nan)
    operand[: across.owned] = vector[across.numbering.owned_ids()]
    return axis.numbering.owned_ids(), operator.multiply(axis, operand, np.empty(axis.size))


@pytest.mark.parametrize(
    ("count", "fine"), [(1, False), (2, False), (5, False), (2, True), (6, True)]
)
@pytest.mark.parametrize("seed", range(6))
def test_shuffled_and_repeated_entries(seed, count, fine):
    rng = np.random.default_rng(seed)
    shape = tuple(int(size) for size in rng.choice([1, 3, 70, 900], 2))
    # Squaring crowds the first rows, so that some are long and have repeats.
    rows = (rng.random(3000) ** 2 * shape[0]).astype(int)
    entries = rows, rng.integers(shape[1], size=3000), rng.integers(-2, 3, 3000).astype(float)
    dense = np.zeros(shape)
    np.add.at(dense, entries[:2], entries[2])
    header = Header("test", *shape, 3000)
    with closing(LocalEngine(count, 1)) as shards:
        operators = loaded(shards, header, shares(entries, shape, count), fine)
        stored = sum(operators.call(lambda each: np.count_nonzero(values_of(each.matrix))))
        assert stored == np.count_nonzero(dense)
        for kind, matrix in [("row", dense), ("column", dense.T)]:
            vector = rng.normal(size=matrix.shape[1])
            parts = operators.call(product, kind, vector)
            ids, values = map(np.concatenate, zip(*parts, strict=True))
            assert sorted(ids) == list(range(len(matrix)))
            assert values == pytest.approx((matrix @ vector)[ids], abs=1e-9)


@pytest.mark.parametrize("second_pass", [[0, 0, 0], [0]])
def test_an_input_that_changes_between_the_passes_is_refused(second_pass):
    passes = iter([[0, 1], second_pass])

    def entries(*_, **__):
        rows = np.array(next(passes))
        return iter([Entries(rows, 0 * rows, np.ones(len(rows)))])

    (share,) = shares([], (2, 2), 1)
    share.entries = entries
    with closing(LocalEngine(1, 1)) as shards, pytest.raises(cp.InputError, match="changed while"):
        loaded(shards, Header("test", 2, 2, 2), [share])
