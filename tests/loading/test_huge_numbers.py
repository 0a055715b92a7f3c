"""Global numbers and counts beyond 32 bits, on samples of instances too large to build."""

import numpy as np
import pyarrow.parquet as pq
import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.parquet.files import Folder
from cluster_pdlp.formats.parquet.instance import ParquetShare
from cluster_pdlp.formats.parquet.parts import PartWriter
from cluster_pdlp.formats.parquet.tables import ParquetTable
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.kernels.products import assembly, sparse
from cluster_pdlp.loading.by_chunks.chunks import Grid
from cluster_pdlp.loading.by_chunks.numbering import ChunkNumbering
from cluster_pdlp.loading.by_chunks.partition import partition
from cluster_pdlp.loading.by_chunks.plan import Plan, count_entries
from cluster_pdlp.loading.footprint import GIB, Footprint, MemoryLimit, require_fit
from cluster_pdlp.model.arrays import read_only
from cluster_pdlp.model.instance import Entries, Header

HEADER = Header("huge", rows=5 * 2**31 + 3, columns=2**34 + 1, nonzeros=10**11)
SHARDS = 16


@pytest.fixture(scope="module")
def share(tmp_path_factory):
    """A sample of a banded matrix, stored as Parquet."""
    folder = tmp_path_factory.mktemp("matrix")
    rows = np.sort(np.random.default_rng(0).integers(HEADER.rows, size=50_000))
    rows[-1] = HEADER.rows - 1
    with PartWriter(StoragePath.of(folder), ["row", "col", "value"]) as writer:
        writer.write(rows, rows * 8 // 5 % HEADER.columns, np.ones(len(rows)))
    assert pq.read_table(folder)["row"][-1].as_py() == HEADER.rows - 1
    matrix = Folder.scan(StoragePath.of(folder), ["row", "col", "value"])
    unused = ParquetTable(matrix, "row", HEADER.rows, ())
    return ParquetShare(HEADER, matrix, unused, unused)


def test_entries_find_their_shard_and_their_32_bit_place(share):
    grid = Grid.of(HEADER, SHARDS)
    cells = count_entries(grid, share)
    (entries,) = share.entries()
    assert cells.counts.sum() == len(entries.rows)
    load = partition(grid, cells._replace(counts=cells.counts * 2_000_000), SHARDS)
    assert load.loads().nonzeros.sum() == HEADER.nonzeros
    assert load.loads().nonzeros.min() > 2**32
    assert load.loads().nonzeros == pytest.approx(HEADER.nonzeros / SHARDS, rel=0.1)

    for rank in range(SHARDS):
        plan = Plan.of(grid, load, rank)
        rows, columns, values = (array[plan.holders(*entries[:2]) == rank] for array in entries)
        assert len(rows) * 2_000_000 == plan.footprint().nonzeros
        row_numbering = ChunkNumbering("row", grid.rows, plan.rows, rank)
        column_numbering = ChunkNumbering("column", grid.columns, plan.columns, rank)
        assert np.array_equal(row_numbering.to_global(row_numbering.to_local(rows)), rows)

        counts = plan.rows.entries // 2_000_000
        stops = np.cumsum(counts)
        offsets, indices = np.empty((2, len(rows)), np.uint32)
        regions = assembly.Regions(stops - counts, stops, offsets, indices, np.empty(len(rows)))
        arrays, shifts = (
            map(read_only, (rows, columns, values)),
            (grid.rows.shift, grid.columns.shift),
        )
        assert assembly.place_entries(regions, Entries(*arrays), shifts, column_numbering.bases)
        assert np.array_equal(column_numbering.to_global(indices.astype(np.int64)), columns)
        chunks = np.repeat(np.arange(grid.rows.count), counts)
        assert np.array_equal((chunks << grid.rows.shift) + offsets, rows)


def test_one_shard_may_hold_more_than_2_to_the_32_entries(tmp_path):
    """The arrays are sparse files, of which one page is used."""
    first = 2**32 + 5

    def mapped(name, dtype):
        return np.asarray(np.memmap(tmp_path / name, dtype, "w+", shape=first + 3))

    arrays = mapped("offsets", np.uint16), mapped("indices", np.uint32), mapped("values", float)
    regions = assembly.Regions(np.array([first]), np.array([first + 3]), *arrays)
    entries = np.array([1, 0, 1]), np.array([0, 1, 2]), np.array([2.0, 3.0, 4.0])
    assert assembly.place_entries(regions, Entries(*map(read_only, entries)), (1, 2), np.array([0]))
    starts = np.array([first, 0, 0])
    assembly.sort_region(regions, first, starts, np.empty(3, np.int32))
    matrix, out = sparse.Sparse(starts, regions.indices, regions.values), np.empty(2)
    sparse.fold_lines(0, 2, matrix, sparse.PRODUCT, np.array([1.0, 10.0, 100.0]), out)
    assert list(out) == [30, 402]


def test_too_many_columns_for_one_shard_are_refused(share):
    grid = Grid.of(HEADER, 2)
    plan = Plan.of(grid, partition(grid, count_entries(grid, share), 2), 0)
    with pytest.raises(cp.InputError, match="use more shards"):
        ChunkNumbering("column", grid.columns, plan.columns, 0)


def test_the_refusal_counts_shards_for_10_to_the_11_nonzeros():
    with pytest.raises(cp.InputError, match=r"at least \d\d shards"):
        require_fit(HEADER, Footprint.even(HEADER, 2), 2, MemoryLimit(200 * GIB))
