"""The first pass of loading: survey the matrix, cut it, and tell each shard what it will hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluster_pdlp.exchange.transport import Transport
from cluster_pdlp.kernels.assembly import count_cells
from cluster_pdlp.model.arrays import Indices, read_only
from cluster_pdlp.model.instance import Entries
from cluster_pdlp.shard.chunks import Cells, Grid
from cluster_pdlp.shard.partition import Partition, partition, tally


class AxisPlan(NamedTuple):
    """By chunk, as one shard sees it."""

    owners: Indices
    shared: Indices  # 1 where a shard other than the owner holds entries
    entries: Indices  # how many this shard holds


@dataclass(frozen=True)
class Plan:
    partition: Partition
    rows: AxisPlan
    columns: AxisPlan


def survey(grid: Grid, batches: Iterable[Entries]) -> Cells:
    table = np.zeros((grid.rows.count, grid.columns.count), np.int64)
    for rows, columns, _ in batches:
        count_cells(read_only(rows), read_only(columns), grid.rows.shift, grid.columns.shift, table)
    return _filled_cells(table)


def plans(grid: Grid, cells: Cells, shards: int) -> list[Plan]:
    cut = partition(grid, cells, shards)
    holders = cut.holders(cells.rows, cells.columns)

    def axis_plans(chunks: Indices, owners: Indices) -> list[AxisPlan]:
        shared = np.zeros_like(owners)
        shared[chunks[holders != owners[chunks]]] = 1
        entries = tally(holders * len(owners) + chunks, cells.counts, shards * len(owners))
        return [AxisPlan(owners, shared, held) for held in entries.reshape(shards, len(owners))]

    rows = axis_plans(cells.rows, cut.row_owners)
    columns = axis_plans(cells.columns, cut.column_owners)
    return [Plan(cut, *axes) for axes in zip(rows, columns, strict=True)]


def agree_on_plan(transport: Transport, grid: Grid, cells: Cells) -> Plan:
    """Shard 0 adds up everyone's cells and plans for all."""
    if transport.rank != 0:
        transport.send(0, np.stack(cells))
        rows, columns = (
            AxisPlan(*transport.receive(0, np.int64).reshape(3, chunks.count)) for chunks in grid
        )
        split = transport.receive(0, bool)
        return Plan(Partition(rows.owners, columns.owners, split), rows, columns)

    table = np.zeros((grid.rows.count, grid.columns.count), np.int64)
    table[cells.rows, cells.columns] = cells.counts
    for peer in transport.peers:
        theirs = Cells(*np.split(transport.receive(peer, np.int64), 3))
        table[theirs.rows, theirs.columns] += theirs.counts
    own, *others = plans(grid, _filled_cells(table), transport.size)
    for peer, plan in zip(transport.peers, others, strict=True):
        for message in (np.stack(plan.rows), np.stack(plan.columns), plan.partition.split):
            transport.send(peer, message)
    return own


def _filled_cells(table: Indices) -> Cells:
    rows, columns = np.nonzero(table)
    return Cells(rows, columns, table[rows, columns])
