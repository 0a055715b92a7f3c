"""The fine cut, against what its structure allows and against the blocks that it gives."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.cutting.fine_cut import find_cut
from cluster_pdlp.cutting.homes import Homes
from cluster_pdlp.cutting.id_table import IdTable
from cluster_pdlp.engines.local import LocalEngine
from cluster_pdlp.exchange.queues import QueueTransport
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.instance import Header
from tests import lps
from tests.loading.test_loader import loaded

SIDE = 150
GRID = lps.scattered_grid(SIDE).A


def instance_of(A):
    return MemoryInstance(cp.Problem(np.ones(A.shape[1]), A, 0, 1))


def cut(A, parts, shards=1):
    """The label of every line, the grid's width and the loads, as `shards` shards compute them."""
    instance = instance_of(A)

    def compute(shard, share):
        return find_cut(shard.transport, instance.header, share, parts)

    with closing(LocalEngine(shards, 1)) as engine:
        found = engine.scatter(compute, [(share,) for share in instance.shares(shards)])
    labels = np.empty(sum(A.shape), int)
    for part, *_ in found:
        labels[part.homes.ids()] = part.labels
    return labels, found[0].cut.width, found[0].loads


def random_matrix(rows, columns, per_row):
    return scipy.sparse.random_array((rows, columns), density=per_row / columns, rng=0)


def with_long_lines(size):
    ones = np.ones((1, size))
    return scipy.sparse.block_array([[scipy.sparse.eye_array(size), ones.T], [ones, None]])


@pytest.mark.parametrize("A", [GRID, random_matrix(3000, 4000, 10), with_long_lines(90_000)])
def test_the_cut_does_not_depend_on_who_computes_it(A):
    alone, *others = (cut(A, 7, shards)[0] for shards in (1, 2, 5))
    assert all(np.array_equal(alone, labels) for labels in others)


@pytest.mark.parametrize("parts", [4, 16])
def test_a_square_in_no_order_is_cut_about_as_well_as_into_smaller_squares(parts):
    *_, loads = cut(GRID, parts)
    sides = 2 if parts == 4 else 4
    squares = 2 * sides * SIDE / parts**0.5  # a ghost and a mirrored line for each border point
    assert loads.values_sent.max() <= 2 * squares
    assert loads.work.max() <= 1.05 * loads.work.mean()


def test_a_matrix_without_structure_is_cut_as_a_grid():
    _, width, loads = cut(random_matrix(4000, 4000, 100), 16)
    assert width == 4
    assert loads.values_sent.max() <= 1.05 * 2 * 8000 * (4 - 1) / 16
    assert loads.work.max() <= 1.05 * loads.work.mean()


def test_a_long_row_and_a_long_column_are_split_alike():
    *_, loads = cut(with_long_lines(90_000), 8)
    assert loads.values_sent.max() <= 2 * 8
    assert loads.work.max() <= 1.05 * loads.work.mean()
    assert not loads.exact


def test_separate_blocks_and_empty_lines_are_dealt_evenly():
    blocks = scipy.sparse.block_diag([np.ones((2, 3))] * 4000 + [np.zeros((9000, 500))], "csr")
    *_, loads = cut(blocks, 5, shards=2)
    assert loads.values_sent.max() == 0
    assert loads.work.max() <= 1.05 * loads.work.mean()


@pytest.mark.parametrize("A", [GRID, random_matrix(500, 700, 100), with_long_lines(90_000)])
def test_the_loads_are_those_of_the_loaded_blocks(A):
    instance = instance_of(A)

    def counts(operator):
        rows, columns = operator.rows, operator.columns
        sent = rows.halo.traffic + columns.halo.traffic
        return operator.matrix.nonzeros, rows.owned, columns.owned, sent

    with closing(LocalEngine(4, 1)) as shards:
        found = np.transpose(loaded(shards, instance.header, instance.shares(4), True).call(counts))
    *_, loads = cut(A, 4, shards=4)
    assert np.array_equal(found, [*loads[:3], loads.values_sent])


@pytest.mark.parametrize("shape", [(300, 2_000_000), (2_000_000, 300), (0, 77), (5, 3)])
def test_the_rows_and_the_columns_each_have_their_homes_on_all_shards(shape):
    homes = [
        Homes(transport, Header("test", *shape, 0)) for transport in QueueTransport.connected(7)
    ]
    for rank, home in enumerate(homes):
        ids = home.ids()
        assert np.all(home.ranks(ids) == rank)
        assert np.array_equal(home.positions(ids), np.arange(len(ids)))
        counts = np.count_nonzero(ids < shape[0]), np.count_nonzero(ids >= shape[0])
        assert counts == pytest.approx(np.divide(shape, 7), rel=0.01, abs=1)
    assert sum(len(home.ids()) for home in homes) == sum(shape)


def test_the_lines_of_a_block_in_no_order_come_to_lie_close_together():
    size, rng = 200_000, np.random.default_rng(0)
    blocks = scipy.sparse.kron(scipy.sparse.eye_array(size // 4), np.ones((4, 4)), "csr")
    instance = instance_of(blocks[rng.permutation(size)][:, rng.permutation(size)])
    with closing(LocalEngine(2, 1)) as shards:
        operators = loaded(shards, instance.header, instance.shares(2), fine=True)
        for starts, columns, *_ in operators.call(lambda operator: operator.matrix):
            rows = np.arange(len(starts) - 1).repeat(np.diff(starts))
            assert np.median(np.abs(rows - columns)) < size / 100


def test_ids_are_numbered_in_order_of_first_appearance():
    rng, first = np.random.default_rng(0), [2**40, 7]
    table, expected = IdTable(np.array(first)), {2**40: 0, 7: 1}
    for size in (0, 5, 3000, 20):
        ids = rng.integers(500, size=size) << rng.integers(40, size=size)
        numbers = [expected.setdefault(key, len(expected)) for key in ids.tolist()]
        assert table.numbers(ids).tolist() == numbers
    assert table.ids.tolist() == list(expected)
