"""The first pass of loading: count the entries, cut the matrix, and tell each shard its part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluster_pdlp.cutting.cost import Loads
from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.products.assembly import count_cells
from cluster_pdlp.loading.by_chunks.chunks import Cells, Grid, majority
from cluster_pdlp.loading.by_chunks.partition import AxisWorkload, Partition, Workload, partition
from cluster_pdlp.loading.footprint import Footprint
from cluster_pdlp.model.arrays import Indices, read_only
from cluster_pdlp.model.instance import Kind, MatrixShare


class AxisPlan(NamedTuple):
    """What one shard needs to know of each chunk of the rows, or of the columns."""

    owners: Indices
    shared: Indices  # 1 where a shard other than the owner holds entries
    entries: Indices  # how many this shard holds

    @classmethod
    def of(cls, workload: AxisWorkload, rank: int) -> "AxisPlan":
        return cls(workload.owners, workload.shared, workload.entries[rank])


@dataclass(frozen=True)
class Plan:
    """The partition, as the shard of this `rank` needs it for loading."""

    rank: int
    grid: Grid
    partition: Partition
    rows: AxisPlan
    columns: AxisPlan

    @classmethod
    def of(cls, grid: Grid, workload: Workload, rank: int) -> "Plan":
        axes = AxisPlan.of(workload.rows, rank), AxisPlan.of(workload.columns, rank)
        return cls(rank, grid, workload.partition, *axes)

    def footprint(self) -> Footprint:
        """What this shard will hold, with an upper bound for its ghosts."""
        owned, ghosts = [], 0
        for chunks, axis in zip(self.grid, (self.rows, self.columns), strict=True):
            mine, lengths = axis.owners == self.rank, chunks.lengths()
            owned.append(int(lengths[mine].sum()))
            ghosts += int(np.minimum(lengths, axis.entries)[~mine].sum())
        return Footprint(int(self.rows.entries.sum()), owned[0], owned[1], ghosts)

    def holders(self, rows: Indices, columns: Indices) -> Indices:
        """The rank of the shard that will hold the entry in each of these rows and columns."""
        return self.partition.holders(
            rows >> self.grid.rows.shift, columns >> self.grid.columns.shift
        )

    def locate_entries(self, ranges: Mapping[Kind, tuple[int, int]]) -> int | None:
        """The shard that will hold most entries in these ranges, if that can be told."""
        if "row" not in ranges:
            return None
        rows = self.grid.rows.covering(*ranges["row"])
        if not self.partition.split[rows].any():
            return majority(self.rows.owners[rows])
        if "column" not in ranges:
            return None
        return majority(self.columns.owners[self.grid.columns.covering(*ranges["column"])])


def count_entries(grid: Grid, share: MatrixShare) -> Cells:
    """Count the entries of `share` in each pair of a row chunk and a column chunk."""
    table = np.zeros((grid.rows.count, grid.columns.count), np.int64)
    rows_only = grid.columns.count == 1
    for rows, columns, _ in share.entries(fields=1 if rows_only else 2):
        columns = np.zeros_like(rows) if rows_only else columns
        count_cells(read_only(rows), read_only(columns), grid.rows.shift, grid.columns.shift, table)
    return _filled_cells(table)


def agree_on_plan(transport: Transport, grid: Grid, cells: Cells) -> tuple[Plan, Loads | None]:
    """Return this shard's plan, which shard 0 makes from all `cells`, and there also its loads."""
    cells = _added_up(transport, grid, cells)
    if transport.rank != 0:
        rows, columns = (
            AxisPlan(*transport.receive(0, np.int64).reshape(3, chunks.count)) for chunks in grid
        )
        cut = Partition(rows.owners, columns.owners, transport.receive(0, bool))
        return Plan(transport.rank, grid, cut, rows, columns), None

    workload = partition(grid, cells, transport.size)
    for peer in transport.peers:
        plan = Plan.of(grid, workload, peer)
        for message in (np.stack(plan.rows), np.stack(plan.columns), plan.partition.split):
            transport.send(peer, message)
    return Plan.of(grid, workload, 0), workload.loads()


def _added_up(transport: Transport, grid: Grid, cells: Cells) -> Cells:
    """Add up all shards' cells on shard 0, along a binary tree. A shard is sent one at a time."""
    rank, distance = transport.rank, 1
    while distance < transport.size and not rank & distance:
        if rank + distance < transport.size:
            transport.send(rank + distance, np.array([True]))
            theirs = Cells(*np.split(transport.receive(rank + distance, np.int64), 3))
            table = np.zeros((grid.rows.count, grid.columns.count), np.int64)
            table[cells.rows, cells.columns] = cells.counts
            table[theirs.rows, theirs.columns] += theirs.counts
            cells = _filled_cells(table)
        distance *= 2
    if rank:
        transport.receive(rank - distance, bool)
        transport.send(rank - distance, np.stack(cells))
    return cells


def _filled_cells(table: Indices) -> Cells:
    rows, columns = np.nonzero(table)
    return Cells(rows, columns, table[rows, columns])
